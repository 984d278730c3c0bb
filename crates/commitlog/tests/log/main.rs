//! The log through its public API.

mod appending;
mod bytes;
#[cfg(unix)]
mod directory;
mod ends;
mod fixtures;
mod groups;
mod growth;
mod large;
mod opening;
mod page_cache;
mod reading_ahead;
mod rig;
mod space;
mod watched;
