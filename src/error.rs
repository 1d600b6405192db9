//! The one error type, and the exit status that each kind of error maps to.

use std::fmt::{self, Display};
use std::path::Path;

use serde::{Deserialize, Serialize};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure with a message for the user: what is wrong, where, and how to fix it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    message: String,
    bad_input: bool,
    is_known_to_all: bool,
}

impl Error {
    /// Something that the user gave is wrong. The program exits with status 2.
    pub fn input(message: impl Display) -> Self {
        Self {
            message: message.to_string(),
            bad_input: true,
            is_known_to_all: false,
        }
    }

    /// Something went wrong although the input was accepted. The program exits with status 1.
    pub fn failure(message: impl Display) -> Self {
        Self {
            message: message.to_string(),
            bad_input: false,
            is_known_to_all: false,
        }
    }

    /// The input, which `what` names, needs a Cargo feature that this build lacks.
    #[allow(dead_code, reason = "a build may have every feature")]
    pub(crate) fn missing_feature(what: impl Display, feature: &str) -> Self {
        Self::input(format!(
            "{what} needs the Cargo feature `{feature}`, which this program was built without; \
             build it with `--features {feature}`"
        ))
    }

    /// Bad input that concerns a whole file.
    pub(crate) fn in_file(path: &Path, problem: impl Display) -> Self {
        Self::input(format!("{}: {problem}", path.display()))
    }

    /// Bad input at a line of a file, counted from 1.
    pub(crate) fn at_line(path: &Path, line: usize, problem: impl Display) -> Self {
        Self::input(format!("{}, line {line}: {problem}", path.display()))
    }

    /// The same error with `context` in front of its message.
    pub(crate) fn within(self, context: impl Display) -> Self {
        Self {
            message: format!("{context}: {}", self.message),
            ..self
        }
    }

    /// Whether the user's input is at fault, as opposed to the machine or the run.
    pub fn is_bad_input(&self) -> bool {
        self.bad_input
    }

    /// Whether every node of the job has this error, as after a refused start. The job can then
    /// end in good order, or start another run. Otherwise the other nodes are waiting for this one.
    pub fn is_known_to_all(&self) -> bool {
        self.is_known_to_all
    }

    pub(crate) fn known_to_all(self) -> Self {
        Self {
            is_known_to_all: true,
            ..self
        }
    }

    pub(crate) fn exit_status(&self) -> u8 {
        if self.bad_input { 2 } else { 1 }
    }
}

/// Makes any failure one of bad input in a file.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: Display> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|problem| Error::in_file(path, problem))
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
