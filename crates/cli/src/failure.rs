//! Why a command stopped, and the exit status that says so.

use crate::output;
use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::ExitCode;

pub type Result<T = (), E = Failure> = std::result::Result<T, E>;

/// The exit statuses. Scripts rely on the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Whoever read our output has had enough, which is no failure and gets no message.
    PipeClosed = 0,
    NotFound = 1,
    /// Wrong usage or input.
    Usage = 2,
    Damaged = 3,
    /// An I/O failure, or the store is in use.
    Io = 4,
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub status: Status,
    pub message: String,
}

impl Failure {
    pub fn new(status: Status, message: impl Display) -> Self {
        Self { status, message: message.to_string() }
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new(Status::Usage, message)
    }

    /// A file that the user named cannot be read. A wrong name is wrong usage.
    pub fn unreadable(path: &Path, error: &io::Error) -> Self {
        let status = match error.kind() {
            ErrorKind::NotFound | ErrorKind::IsADirectory | ErrorKind::NotADirectory => {
                Status::Usage
            }
            _ => Status::Io,
        };
        Self::new(status, format_args!("cannot read {}: {error}", path.display()))
    }

    /// Prints the message, with control characters escaped.
    pub fn report(self) -> ExitCode {
        if self.status != Status::PipeClosed {
            output::note(&self.message);
        }
        ExitCode::from(self.status as u8)
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}

/// For writing the output, or reading a stored value. Input files take [`Failure::unreadable`].
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.downcast::<logstor::Error>() {
            Ok(error) => error.into(),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                Self::new(Status::PipeClosed, error)
            }
            Err(error) => Self::new(Status::Io, format_args!("cannot write the output: {error}")),
        }
    }
}

impl From<logstor::Error> for Failure {
    fn from(error: logstor::Error) -> Self {
        use logstor::Error::*;
        let status = match &error {
            NoStore(_) | NoTable(_) | NoRecord(_) => Status::NotFound,
            Damaged(_) | NoManifest(_) | Incomplete(_) => Status::Damaged,
            AlreadyExists(_) | MissingFeature(_) | Invalid(_) | ReadOnly => Status::Usage,
            TableExists(_) | WrongTable { .. } | TooLarge { .. } => Status::Usage,
            NewerFormat { .. } | UnknownFeature(_) => Status::Usage,
            Io(cause) if cause.io().kind() == ErrorKind::NotADirectory => Status::Usage,
            _ => Status::Io,
        };
        Self::new(status, error)
    }
}
