#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

// What users call.
mod api;
// Commits, reads, snapshots and blobs.
mod engine;
mod error;
pub mod limits;
// The separator, compaction, checkpoints, expiry and the saved index.
mod maintenance;
// Opening.
mod recovery;
#[cfg(feature = "simulation")]
#[doc(hidden)]
pub mod simulation;
// Work on a whole store or range: verify, repair, backup, transfer, inspection.
mod tools;
// Tables of Rust types.
mod typed;

pub use api::batch::Batch;
pub use api::durable::Durable;
pub use api::options::{IoPath, Options, Progress, Task};
pub use api::records::{RecordId, RecordTable};
pub use api::scan::Scan;
pub use api::snapshot::Snapshot;
pub use api::stats::{Stats, TableStats};
pub use api::store::Store;
pub use api::table::Table;
pub use api::table_options::TableOptions;
pub use api::transaction::Transaction;
pub use api::value::{Value, ValueReader};
pub use api::write_options::{Expiry, WriteOptions};
pub use error::{Error, Result};
pub use limits::Limit;
pub use logstor_disk::{self as disk, Durability};
pub use logstor_format::{Compression, TableKind, Token};
pub use logstor_segments::{Damage, IoError};
pub use tools::copy::CopyReport;
pub use tools::inspect::{BufferInfo, RecordInfo, RecordKind, SegmentInfo, SegmentState};
pub use tools::verify::VerifyReport;
pub use typed::{PrefixOf, ReadContext, StoredAs, TypedScan, TypedTable, WriteContext};
