//! Writing: `log` is the API, `commit` decides who writes and syncs when, `writer` places records
//! in the `active` segment, `growth` sizes its file, `directory` keeps the files, and `recovery`
//! opens them after a crash.

mod active;
mod commit;
mod directory;
mod group;
mod growth;
mod log;
mod recovery;
mod writer;

pub use log::Commitlog;
pub(crate) use recovery::{LOCK_NAME_PREFIX, settle};
pub use writer::Stats;
