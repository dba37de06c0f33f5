//! Tables, as aligned text and as CSV.

use std::fmt::{self, Display, Formatter};

#[derive(Debug, Clone)]
pub(super) enum Cell {
    Text(String),
    Count(u64),
    /// Printed with this many decimals, but written to CSV in full.
    Fixed(Option<f64>, usize),
    /// The same, with an exponent.
    Scientific(Option<f64>, usize),
}

impl Cell {
    pub(super) fn text(text: impl Display) -> Self {
        Self::Text(text.to_string())
    }

    fn printed(&self) -> String {
        match self {
            Self::Text(text) => printable(text),
            Self::Count(count) => count.to_string(),
            Self::Fixed(Some(number), decimals) => format!("{number:.decimals$}"),
            Self::Scientific(Some(number), decimals) => format!("{number:.decimals$e}"),
            Self::Fixed(None, _) | Self::Scientific(None, _) => "-".to_owned(),
        }
    }

    fn csv(&self) -> String {
        match self {
            Self::Text(text) => {
                // A spreadsheet would run such a cell as a formula. The apostrophe makes it text.
                let formula = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
                let text = format!("{}{text}", if formula { "'" } else { "" });
                let quoted = text.contains([',', ';', '"', '\t', '\n', '\r']);
                if quoted { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
            }
            Self::Count(count) => count.to_string(),
            Self::Fixed(number, _) | Self::Scientific(number, _) => number.map_or(String::new(), |x| format!("{x:?}")),
        }
    }
}

/// A user's text on one line, without the characters that steer a terminal or are illegal in XML.
pub(super) fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

/// Rows of cells, each with the name of its column.
#[derive(Debug)]
pub(super) struct Table(pub(super) Vec<Vec<(&'static str, Cell)>>);

impl Table {
    fn columns(&self) -> &[(&'static str, Cell)] {
        self.0.first().map_or(&[], Vec::as_slice)
    }

    fn lines(&self, show: fn(&Cell) -> String) -> Vec<Vec<String>> {
        let names = self.columns().iter().map(|(name, _)| (*name).to_owned()).collect();
        std::iter::once(names)
            .chain(self.0.iter().map(|row| row.iter().map(|(_, cell)| show(cell)).collect()))
            .collect()
    }

    pub(super) fn to_csv(&self) -> String {
        self.lines(Cell::csv).iter().map(|line| line.join(",") + "\n").collect()
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let lines = self.lines(Cell::printed);
        let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
        let widths: Vec<usize> = (0..self.columns().len()).map(width).collect();
        for (number, line) in lines.iter().enumerate() {
            let padded = line.iter().zip(self.columns()).zip(&widths).map(|((text, (_, kind)), width)| {
                let padding = " ".repeat(width - text.chars().count());
                if matches!(kind, Cell::Text(_)) { format!("{text}{padding}") } else { format!("{padding}{text}") }
            });
            write!(f, "{}{}", if number > 0 { "\n" } else { "" }, padded.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

pub(super) fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

pub(super) fn geometric_mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    mean(values.map(f64::ln)).map(f64::exp)
}
