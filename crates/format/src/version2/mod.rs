//! What version 2 adds. The types of version 1 are public and cannot grow, so these stand beside them.

mod piece;
mod range;
mod saved_values;
mod statement;

pub use crate::record::PieceFront;
pub use piece::{PieceKey, PiecedRef, ValueId};
pub use range::RangeBounds;
pub use saved_values::{SavedHeads, SavedPieces};
pub use statement::{FEATURES, Statement};

use crate::{Compression, Content};

/// A kind of record that version 1 lacks. Each is an older kind with one more bit set, and is
/// counted and moved as that kind is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extension {
    /// Part of a value. Its key is a [`PieceKey`].
    Piece(Compression),
    /// A key whose value is in pieces. Its payload is a [`PiecedRef`].
    Head,
    /// A deleted range. Its key is the range's first token, and its payload the [`RangeBounds`].
    Range,
}

impl Extension {
    /// The older kind.
    pub fn content(self) -> Content {
        match self {
            Self::Piece(compression) => Content::Value(compression),
            Self::Head => Content::Blob,
            Self::Range => Content::Tombstone,
        }
    }

    #[inline]
    pub(crate) fn of(content: Content) -> Option<Self> {
        match content {
            Content::Value(compression) => Some(Self::Piece(compression)),
            Content::Blob => Some(Self::Head),
            Content::Tombstone => Some(Self::Range),
            _ => None,
        }
    }
}
