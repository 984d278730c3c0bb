//! The log through its public API.

mod appending;
mod bytes;
mod ends;
mod fixtures;
mod large;
mod opening;
mod rig;
mod space;
