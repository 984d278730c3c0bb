//! What an open store holds in memory, and the read and write paths over it.
//!
//! Nothing here calls maintenance: a commit that cannot go ahead says what it lacks. Start with
//! `commit` for writes and `read` for reads. docs/architecture.md has the terms and the lock order.

pub mod accounts;
mod blob_reader;
pub mod blobs;
pub mod books;
pub mod catalog;
pub mod change;
pub mod clock;
pub mod commit;
pub mod cursor;
pub mod footprint;
pub mod group_commit;
mod held;
mod padded;
mod parts;
pub mod put;
pub mod read;
pub mod reserves;
pub mod snapshots;
pub mod status;
pub mod table;
pub mod table_change;
pub mod value_reader;
pub mod view;
pub mod writer;

pub use parts::StoreState;
