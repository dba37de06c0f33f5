//! The first lines of a Matrix Market file, and the limits on what they may announce.

use super::super::{Flaw, number, quoted};
use super::Lines;

const DIMENSION_LIMIT: usize = 100_000_000;
const ENTRY_LIMIT: usize = 1_000_000_000;
/// A square array of 16,384 rows, which takes 2 GiB.
const ARRAY_LIMIT: usize = 1 << 28;

const EXAMPLE: &str = "`%%MatrixMarket matrix coordinate real symmetric`";

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Field {
    Real,
    Integer,
    Pattern,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Header {
    pub(super) coordinate: bool,
    pub(super) field: Field,
    pub(super) symmetric: bool,
    pub(super) rows: usize,
    pub(super) columns: usize,
    /// The number of entries that the file holds.
    pub(super) entries: usize,
    pub(super) banner_line: usize,
    pub(super) size_line: usize,
}

impl Header {
    pub(super) fn parse(lines: &mut Lines<'_>) -> Result<Self, Flaw> {
        let (banner_line, banner) = banner(lines)?;
        let (coordinate, field, symmetric) = kind(&banner).map_err(|message| Flaw::at(banner_line, message))?;
        let wanted = if coordinate { "`rows columns entries`" } else { "`rows columns`" };
        let (size_line, text) = lines
            .next()
            .ok_or_else(|| Flaw::at(lines.number, format!("the file ends before its size line, {wanted}")))?;
        let flaw = |message| Flaw::at(size_line, message);
        let sizes: Vec<usize> =
            text.split_whitespace().take(4).map(number::whole).collect::<Result<_, _>>().map_err(|message| {
                flaw(format!("{message}: the size line is {wanted}, and a comment begins with `%`"))
            })?;
        let (rows, columns, entries) = match sizes[..] {
            [rows, columns, entries] if coordinate => (rows, columns, entries),
            [rows, columns] if !coordinate && symmetric => {
                (rows, columns, rows.saturating_mul(rows.saturating_add(1)) / 2)
            }
            [rows, columns] if !coordinate => (rows, columns, rows.saturating_mul(columns)),
            _ => return Err(flaw(format!("the size line is {}, but this format needs {wanted}", quoted(text)))),
        };
        let header = Self { coordinate, field, symmetric, rows, columns, entries, banner_line, size_line };
        match header.objection(lines.rest.len()) {
            Some(objection) => Err(flaw(format!("the size line is {}, but {objection}", quoted(text)))),
            None => Ok(header),
        }
    }

    fn objection(&self, bytes_left: usize) -> Option<String> {
        let Self { rows, columns, entries, .. } = *self;
        Some(if rows.max(columns) > DIMENSION_LIMIT {
            format!("the limit is {DIMENSION_LIMIT} rows or columns")
        } else if self.coordinate && entries > ENTRY_LIMIT {
            format!("the limit is {ENTRY_LIMIT} entries")
        } else if !self.coordinate && rows.saturating_mul(columns) > ARRAY_LIMIT {
            format!("the limit for an array is {ARRAY_LIMIT} entries: use the coordinate format")
        } else if rows.min(columns) == 0 {
            "a problem needs at least one variable".to_owned()
        } else if self.symmetric && rows != columns {
            "a `symmetric` matrix is square: write `general` in the header of a vector".to_owned()
        } else if entries > bytes_left.div_ceil(2) {
            format!("the {bytes_left} bytes after it cannot hold {entries} entries: is the file cut short?")
        } else {
            return None;
        })
    }
}

/// The banner's line, and its words after `%%MatrixMarket` in lower case.
fn banner(lines: &mut Lines<'_>) -> Result<(usize, String), Flaw> {
    while let Some(text) = lines.next_raw().map(str::trim) {
        let words = text.trim_start_matches('%').trim_start();
        match words.split_at_checked("matrixmarket".len()) {
            Some((word, rest)) if word.eq_ignore_ascii_case("matrixmarket") => {
                return Ok((lines.number, Lines::without_comment(rest).to_lowercase()));
            }
            _ if Lines::without_comment(text).is_empty() => {}
            _ => {
                let message = format!("found {} where a Matrix Market header should be, as {EXAMPLE}", quoted(text));
                return Err(Flaw::at(lines.number, message));
            }
        }
    }
    Err(Flaw::at(lines.number.max(1), format!("the file ends without a Matrix Market header, as {EXAMPLE}")))
}

fn kind(banner: &str) -> Result<(bool, Field, bool), String> {
    let ["matrix", format, field, symmetry] = banner.split_whitespace().take(5).collect::<Vec<_>>()[..] else {
        return Err(format!(
            "the header says {}, but needs a format, a field and a symmetry, as {EXAMPLE}",
            quoted(banner)
        ));
    };
    let coordinate = match format {
        "coordinate" => true,
        "array" => false,
        _ => return Err(format!("the format is {}: it must be `coordinate` or `array`", quoted(format))),
    };
    let field = match field {
        "real" | "double" => Field::Real,
        "integer" | "unsigned-integer" => Field::Integer,
        "pattern" if coordinate => Field::Pattern,
        _ => {
            let choices = "`real`, `integer` or, with `coordinate`, `pattern`";
            return Err(format!("the field is {}: it must be {choices}", quoted(field)));
        }
    };
    match symmetry {
        "general" => Ok((coordinate, field, false)),
        // A real Hermitian matrix is symmetric.
        "symmetric" | "hermitian" => Ok((coordinate, field, true)),
        _ => Err(format!("the symmetry is {}: it must be `general` or `symmetric`", quoted(symmetry))),
    }
}
