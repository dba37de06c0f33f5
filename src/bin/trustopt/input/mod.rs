//! Reads problem files and the Matrix Market files that they name.

mod keys;
mod market;
mod number;
mod problem;
pub(crate) mod text;

use std::fmt::{self, Display, Formatter};
use std::path::{Path, PathBuf};

pub(crate) use problem::Problem;

/// What is wrong with a text, and on which line.
#[derive(Debug)]
pub(crate) struct Flaw {
    line: Option<usize>,
    message: String,
}

impl Flaw {
    fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    fn new(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }

    fn in_file(self, file: &Path) -> InputError {
        InputError { file: file.to_owned(), flaw: self }
    }
}

/// A [`Flaw`] with the name of its file.
#[derive(Debug)]
pub(crate) struct InputError {
    file: PathBuf,
    flaw: Flaw,
}

impl Display for InputError {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.file.display())?;
        self.flaw.line.map_or(Ok(()), |line| write!(f, ", line {line}"))?;
        write!(f, ": {}", self.flaw.message)
    }
}

/// A piece of a file as it is quoted in a message: short, and without control characters.
fn quoted(text: &str) -> String {
    const SHOWN: usize = 48;
    let shown: String =
        text.chars().take(SHOWN).map(|c| if c.is_control() && c != '\t' { '\u{fffd}' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(SHOWN).is_some() { "..." } else { "" })
}
