//! What an open store holds in memory, and the read and write paths over it.
//!
//! Nothing here calls maintenance: a commit that cannot go ahead says what it lacks. Start with
//! `commit` for writes and `read` for reads. docs/architecture.md has the terms and the lock order.

pub mod accounts;
pub mod backlog;
mod blob_reader;
pub mod blobs;
pub mod books;
pub mod catalog;
pub mod change;
pub mod clock;
pub mod commit;
pub mod cursor;
pub mod deleted_range;
pub mod footprint;
mod former;
pub mod group_commit;
mod held;
pub mod ladder;
pub mod large_commit;
pub mod last_commit;
pub mod layer;
pub mod merge;
mod names;
mod padded;
mod parts;
mod piece_reader;
pub mod piece_writer;
pub mod pieces;
pub mod put;
pub mod read;
pub mod release;
pub mod reserves;
pub mod shard;
pub mod slices;
pub mod snapshots;
pub mod spool;
pub mod status;
mod supersede;
pub mod table;
pub mod table_change;
mod unmerged;
pub mod value_reader;
pub mod version;
pub mod view;
pub mod writer;

pub use parts::StoreState;
