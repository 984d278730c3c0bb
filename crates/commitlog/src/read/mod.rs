//! Reading: `replay` walks the files, `segment` walks one file's chunks and judges what stops it,
//! with evidence from `survey`, and `fragments` puts large entries together.

mod chunk;
mod entry;
mod fragments;
mod lookahead;
mod replay;
mod segment;
mod source;
mod survey;
#[cfg(test)]
mod tests;
mod window;

pub(crate) use chunk::Chunk;
pub use entry::{Entry, Payload};
pub use replay::Replay;
pub(crate) use segment::{Expect, SegmentReader, Step};
pub(crate) use source::{Pin, Source};
