//! The JSON of a problem file: its keys and their values, before any is held against another.

use std::fmt::{self, Formatter};

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

use super::{Flaw, quoted};

/// The newest version of the format. A file without the key is of version 1.
const VERSION: f64 = 1.0;

const KEYS: [&str; 10] = [
    "hessian",
    "gradient",
    "radius",
    "metric",
    "sphere",
    "constraint_hessian",
    "constraint_gradient",
    "lower",
    "upper",
    "version",
];

/// The symbols of the manual, and other names that are too far from their key to be matched by spelling.
const SYNONYMS: [(&str, &[&str]); 7] = [
    ("hessian", &["A", "H", "Q", "matrix"]),
    ("gradient", &["a", "g", "linear"]),
    ("radius", &["delta", "Delta", "r"]),
    ("metric", &["M", "scaling"]),
    ("constraint_hessian", &["B"]),
    ("constraint_gradient", &["b"]),
    ("sphere", &["equality"]),
];

/// A key whose value is `null` counts as absent.
#[derive(Debug, Default)]
pub(super) struct Keys {
    pub(super) hessian: Option<Data>,
    pub(super) gradient: Option<Data>,
    pub(super) radius: Option<f64>,
    pub(super) metric: Option<Data>,
    pub(super) sphere: Option<bool>,
    pub(super) constraint_hessian: Option<Data>,
    pub(super) constraint_gradient: Option<Data>,
    pub(super) lower: Option<f64>,
    pub(super) upper: Option<f64>,
}

/// A matrix or a vector.
#[derive(Debug)]
pub(super) enum Data {
    File(String),
    /// Rows of equal length. A flat array is one row, and so is a bare number, as MATLAB writes an array of one.
    Rows(Vec<Vec<f64>>),
}

impl Keys {
    pub(super) fn parse(text: &str) -> Result<Self, Flaw> {
        #[derive(serde::Deserialize)]
        struct Versioned {
            version: Option<f64>,
        }
        // First of all, since a later version may have keys that this one does not know.
        if let Ok(Versioned { version: Some(version) }) = serde_json::from_str(text)
            && version != VERSION
            && text.trim_start().starts_with('{')
        {
            let message = format!("`version` is {version}, but this program reads version {VERSION}: update trustopt");
            return Err(Flaw { line: line_of(text, "version"), message });
        }
        serde_json::from_str(text).map_err(|error| {
            let (line, column) = (error.line(), error.column());
            let message = error.to_string();
            let message = message.trim_end_matches(&format!(" at line {line} column {column}"));
            let found = text.lines().nth(line.saturating_sub(1)).and_then(|text| text.get(column.saturating_sub(1)..));
            let hint = match found {
                _ if error.is_data() => "",
                Some(found) if found.starts_with(['I', 'N']) => {
                    "; JSON has no Infinity or NaN, so leave out a bound that does not apply"
                }
                Some(found) if found.starts_with("%%") => "; give a problem file in JSON that names this matrix file",
                _ if message == "invalid escape" => "; write a path with `/`",
                Some(found) if found.starts_with(['/', '#']) => "; JSON has no comments",
                _ => "; this is not valid JSON",
            };
            Flaw::at(line.max(1), format!("{} (column {column}){hint}", message.replace("f64", "a number")))
        })
    }
}

/// The line on which a key stands.
pub(super) fn line_of(text: &str, key: &str) -> Option<usize> {
    let key = format!("\"{key}\"");
    let (at, _) = text.match_indices(&key).find(|(at, _)| text[at + key.len()..].trim_start().starts_with(':'))?;
    Some(1 + text[..at].matches('\n').count())
}

fn unknown_key(key: &str) -> String {
    let spelling: String = key.to_lowercase().chars().take(64).collect();
    let by_spelling = || {
        let scores = KEYS.into_iter().map(|known| (known, strsim::jaro_winkler(known, &spelling)));
        scores.filter(|(_, score)| *score > 0.75).max_by(|a, b| a.1.total_cmp(&b.1)).map(|(known, _)| known)
    };
    match SYNONYMS.into_iter().find(|(_, names)| names.contains(&key)).map(|(known, _)| known).or_else(by_spelling) {
        Some(known) => format!("unknown key {}: did you mean `{known}`?", quoted(key)),
        None => format!("unknown key {}: the keys are {}", quoted(key), KEYS.join(", ")),
    }
}

impl<'de> Deserialize<'de> for Keys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Keys {
    type Value = Self;

    fn expecting(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("an object with the keys `hessian` and `gradient`, and those of a constraint")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        let mut seen = Vec::new();
        while let Some(key) = map.next_key::<String>()? {
            if seen.contains(&key) {
                return Err(A::Error::custom(format!("`{key}` is given twice: keep one")));
            }
            match key.as_str() {
                "hessian" => self.hessian = map.next_value()?,
                "gradient" => self.gradient = map.next_value()?,
                "radius" => self.radius = map.next_value()?,
                "metric" => self.metric = map.next_value()?,
                "sphere" => self.sphere = map.next_value()?,
                "constraint_hessian" => self.constraint_hessian = map.next_value()?,
                "constraint_gradient" => self.constraint_gradient = map.next_value()?,
                "lower" => self.lower = map.next_value()?,
                "upper" => self.upper = map.next_value()?,
                "version" => _ = map.next_value::<Option<f64>>()?,
                _ => return Err(A::Error::custom(unknown_key(&key))),
            }
            seen.push(key);
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Data {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(DataVisitor)
    }
}

struct DataVisitor;

impl<'de> Visitor<'de> for DataVisitor {
    type Value = Data;

    fn expecting(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("numbers in an array, or the name of a Matrix Market file")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<Data, E> {
        Ok(Data::File(name.to_owned()))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<Data, E> {
        Ok(Data::Rows(vec![vec![number]]))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Data, E> {
        self.visit_f64(number as f64)
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Data, E> {
        self.visit_f64(number as f64)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Data, A::Error> {
        #[derive(serde::Deserialize)]
        #[serde(untagged, expecting = "an array must hold numbers without quotes, or rows of them")]
        enum First {
            Number(f64),
            Row(Vec<f64>),
        }
        match items.next_element()? {
            None => Err(A::Error::custom("an array is empty: a problem needs at least one variable")),
            Some(First::Number(first)) => {
                let mut row = vec![first];
                while let Some(number) = items.next_element()? {
                    row.push(number);
                }
                Ok(Data::Rows(vec![row]))
            }
            Some(First::Row(first)) => {
                let (width, mut rows) = (first.len(), vec![first]);
                while let Some(row) = items.next_element::<Vec<f64>>()? {
                    if row.len() != width {
                        let (number, length) = (rows.len() + 1, row.len());
                        let message =
                            format!("row {number} has length {length}, but row 1 has {width}: give full rows");
                        return Err(A::Error::custom(message));
                    }
                    rows.push(row);
                }
                Ok(Data::Rows(rows))
            }
        }
    }
}
