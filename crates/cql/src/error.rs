//! The one error type.

use std::fmt::{self, Display};

/// The result of parsing or running a statement.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What failed, and where. A statement that is refused has changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not a statement.
    #[error("{place}: syntax error: {cause}")]
    #[non_exhaustive]
    Syntax {
        /// Where it stops being one.
        place: Place,
        /// What was expected there.
        cause: String,
    },

    /// The statement is CQL, but not of the part that is implemented.
    #[error("{place}: not supported: {what}")]
    #[non_exhaustive]
    Unsupported {
        /// Where it leaves that part.
        place: Place,
        /// What it asks for.
        what: String,
    },

    /// The statement does not fit the table, or makes no sense.
    #[error("{place}: {cause}")]
    #[non_exhaustive]
    Invalid {
        /// The name or value at fault.
        place: Place,
        /// What is wrong with it.
        cause: String,
    },

    /// No table has this name.
    #[error("{place}: there is no table {name}")]
    #[non_exhaustive]
    NoTable {
        /// Where it is named.
        place: Place,
        /// The name, with its keyspace.
        name: String,
    },

    /// No keyspace of this name was created, and no table is in one.
    #[error("{place}: there is no keyspace {name}")]
    #[non_exhaustive]
    NoKeyspace {
        /// Where it is named.
        place: Place,
        /// The name.
        name: String,
    },

    /// The row with this key was written by other means than CQL, and does not fit the columns.
    #[error("table {table}, key \"{}\": the stored bytes do not fit the columns", .key.escape_ascii())]
    #[non_exhaustive]
    ForeignRow {
        /// The table's name.
        table: String,
        /// The row's key in the store.
        key: Vec<u8>,
    },

    /// The store failed.
    #[error(transparent)]
    Store(#[from] logstor::Error),
}

impl Error {
    /// Where in the text the cause is, if it is there.
    pub fn place(&self) -> Option<Place> {
        match *self {
            Self::Syntax { place, .. }
            | Self::Unsupported { place, .. }
            | Self::Invalid { place, .. }
            | Self::NoTable { place, .. }
            | Self::NoKeyspace { place, .. } => Some(place),
            Self::ForeignRow { .. } | Self::Store(_) => None,
        }
    }
}

/// A place in the text that was parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Place {
    /// From one.
    pub line: usize,
    /// In characters, from one.
    pub column: usize,
}

impl Place {
    pub(crate) const START: Self = Self { line: 1, column: 1 };

    pub(crate) fn syntax(self, cause: impl Display) -> Error {
        Error::Syntax { place: self, cause: cause.to_string() }
    }

    pub(crate) fn unsupported(self, what: impl Display) -> Error {
        Error::Unsupported { place: self, what: what.to_string() }
    }

    pub(crate) fn invalid(self, cause: impl Display) -> Error {
        Error::Invalid { place: self, cause: cause.to_string() }
    }
}

impl Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

/// The start of some input, for a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
