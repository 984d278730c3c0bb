//! The log through its public API.

mod appending;
mod bytes;
mod ends;
mod fixtures;
mod groups;
mod large;
mod opening;
mod page_cache;
mod reading_ahead;
mod rig;
mod space;
mod watched;
