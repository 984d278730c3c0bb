//! A `Directory` that is held, and the calls on a `Place`: a name in such a directory, or any path.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub(super) use unix::{Directory, Place};
#[cfg(windows)]
pub(super) use windows::{Directory, Place};
