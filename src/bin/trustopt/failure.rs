//! Why the command ends without an answer, and its exit codes.

use std::process::ExitCode;

use trustopt::Error;

use crate::input::InputError;

pub(crate) const EXIT_CODES: &str = "\
Exit codes:
  0  an answer was given, whatever its status
  1  failure: the solver gave no answer, or the result could not be written
  2  bad input: an argument, a file, or a problem that the chosen solver does not take";

#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error("{0}")]
    BadInput(String),
    #[error("{0}")]
    NoAnswer(String),
}

impl Failure {
    pub(crate) fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::NoAnswer(_) => 1,
            Self::BadInput(_) => 2,
        })
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::BadInput(error.to_string())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Failed { .. } => Self::NoAnswer(error.to_string()),
            _ => Self::BadInput(error.to_string()),
        }
    }
}
