//! What a checkpoint does besides freeing.

use crate::state::books::Shrink;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// Leave the log's open segment, so that it can be emptied.
    pub close_head: bool,
    pub shrink: Option<Shrink>,
    /// Nothing will follow it.
    pub closing: bool,
}

impl Request {
    pub const PLAIN: Self = Self { close_head: false, shrink: None, closing: false };
    pub const CLOSE_HEAD: Self = Self { close_head: true, ..Self::PLAIN };
}
