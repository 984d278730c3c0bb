//! The log through its public API.

mod appending;
mod bytes;
mod ends;
mod fixtures;
mod large;
mod opening;
mod reading_ahead;
mod rig;

mod page_cache;
mod space;
mod watched;
