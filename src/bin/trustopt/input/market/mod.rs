//! Matrix Market files.

mod assemble;
mod header;

use header::{Field, Header};

use super::{Flaw, number, quoted};

/// The lines that hold data, trimmed, with their numbers.
#[derive(Debug, Clone)]
struct Lines<'a> {
    rest: &'a str,
    number: usize,
}

impl<'a> Lines<'a> {
    fn next_raw(&mut self) -> Option<&'a str> {
        if self.rest.is_empty() {
            return None;
        }
        let line;
        (line, self.rest) = self.rest.split_once('\n').unwrap_or((self.rest, ""));
        self.number += 1;
        Some(line)
    }

    fn without_comment(line: &str) -> &str {
        line[..line.bytes().position(|byte| matches!(byte, b'%' | b'#')).unwrap_or(line.len())].trim()
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = (usize, &'a str);

    fn next(&mut self) -> Option<Self::Item> {
        let data = std::iter::from_fn(|| self.next_raw()).map(Self::without_comment).find(|data| !data.is_empty())?;
        Some((self.number, data))
    }
}

/// An entry as it stands in the file, with indices from 0.
#[derive(Debug, Clone, Copy)]
struct Entry {
    line: usize,
    row: usize,
    column: usize,
    value: f64,
}

/// A file whose header has been read and checked. Nothing is allocated until its entries are asked for.
#[derive(Debug)]
pub(super) struct Market<'a> {
    header: Header,
    body: Lines<'a>,
}

impl<'a> Market<'a> {
    pub(super) fn open(text: &'a str) -> Result<Self, Flaw> {
        let mut body = Lines { rest: text, number: 0 };
        Ok(Self { header: Header::parse(&mut body)?, body })
    }

    /// Rows and columns.
    pub(super) fn shape(&self) -> (usize, usize) {
        (self.header.rows, self.header.columns)
    }

    /// An objection to what the size line says.
    pub(super) fn size_flaw(&self, message: String) -> Flaw {
        Flaw::at(self.header.size_line, message)
    }

    /// Visits exactly the entries that the header announces, all within its shape.
    fn for_each_entry(&self, mut visit: impl FnMut(Entry)) -> Result<(), Flaw> {
        let Header { coordinate, symmetric, rows, entries, size_line, .. } = self.header;
        let (mut lines, mut count) = (self.body.clone(), 0);
        let (mut row, mut column) = (0, 0);
        for (line, text) in &mut lines {
            let flaw = |message| Flaw::at(line, message);
            let mut take = |row, column, value| {
                count += 1;
                if count > entries {
                    return Err(flaw(format!("more entries than the {entries} that line {size_line} announces")));
                }
                visit(Entry { line, row, column, value });
                Ok(())
            };
            if coordinate {
                let (row, column, value) = self.triplet(text).map_err(flaw)?;
                take(row, column, value)?;
                continue;
            }
            for (place, word) in text.split_ascii_whitespace().enumerate() {
                if symmetric && place > 0 {
                    let remedy = "write one number a line, down the columns of the lower triangle";
                    return Err(flaw(format!("several numbers in a line leave the triangle's order open: {remedy}")));
                }
                take(row, column, self.value(word).map_err(flaw)?)?;
                row += 1;
                if row == rows {
                    column += 1;
                    row = if symmetric { column } else { 0 };
                }
            }
        }
        if count < entries {
            let message =
                format!("the file ends after {count} of the {entries} entries that line {size_line} announces");
            return Err(Flaw::at(lines.number, message));
        }
        Ok(())
    }

    fn triplet(&self, text: &str) -> Result<(usize, usize, f64), String> {
        let pattern = self.header.field == Field::Pattern;
        let mut words = text.split_ascii_whitespace();
        let (row, column, value) = match [words.next(), words.next(), words.next(), words.next()] {
            [Some(row), Some(column), Some(value), None] if !pattern => (row, column, self.value(value)?),
            [Some(row), Some(column), None, None] if pattern => (row, column, 1.0),
            _ => {
                let wanted = if pattern { "`row column`" } else { "`row column value`" };
                return Err(format!("found {} where {wanted} should be, with spaces between", quoted(text)));
            }
        };
        let index = |word: &str, name: &str, size: usize| match number::whole(word)? {
            index if (1..=size).contains(&index) => Ok(index - 1),
            _ => Err(format!("{name} {} is outside the matrix: indices run from 1 to {size}", quoted(word))),
        };
        Ok((index(row, "row", self.header.rows)?, index(column, "column", self.header.columns)?, value))
    }

    fn value(&self, word: &str) -> Result<f64, String> {
        let value = number::real(word)?;
        if self.header.field == Field::Integer && value.fract() != 0.0 {
            return Err(format!("{} is not an integer: write `real` in the header", quoted(word)));
        }
        Ok(value)
    }
}
