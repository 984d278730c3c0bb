//! Reading, from the file up: `window` and `ahead` read it, `content` checks its blocks, `chunks`
//! decodes records up to a fault, and `segment` judges that, with evidence from `survey`. `replay`
//! goes from file to file, and `fragments` puts large entries together.

mod ahead;
mod chunks;
mod content;
mod entry;
mod fragments;
mod lookahead;
mod replay;
mod segment;
mod shared;
mod source;
mod stretch;
mod survey;
#[cfg(test)]
mod tests;
mod upcoming;
mod window;

pub use entry::{Entry, Payload};
pub use replay::Replay;
pub(crate) use segment::{Expect, SegmentReader, Step};
pub(crate) use source::{Pin, Source};
