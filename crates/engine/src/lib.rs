#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

// The parts, from the top down. Each imports only those below it.

// Work on a whole store or range: verify, repair, backup, transfer, inspection.
mod tools;

#[cfg(feature = "simulation")]
#[doc(hidden)]
pub mod simulation;

// Tables of Rust types.
mod typed;

// What users call.
mod api;

// Threads, time, the retry of a commit that lacks room, and closing.
mod runtime;

// The stages of opening.
mod open;

// The separator, compaction, expiry and the saved index, and the policy that picks among them.
mod maintenance;

// The ledger: the one gate that frees segments, blobs and files.
mod checkpoint;

// Tables, the log and snapshots; the read path and the write path.
mod state;

// What all parts speak of.
mod chunks;
mod error;
mod expiry;
pub mod limits;
mod options;
mod record_id;
mod signal;
mod spans;
mod value;

pub use api::batch::Batch;
pub use api::durable::Durable;
pub use api::records::RecordTable;
pub use api::scan::Scan;
pub use api::snapshot::Snapshot;
pub use api::stats::{Stats, TableStats};
pub use api::store::Store;
pub use api::table::Table;
pub use api::table_options::TableOptions;
pub use api::transaction::Transaction;
pub use api::value_writer::ValueWriter;
pub use api::write_options::WriteOptions;
pub use error::{Error, Limit, Result};
pub use expiry::Expiry;
pub use logstor_disk::{self as disk, Durability};
pub use logstor_format::{Compression, TableKind, Token};
pub use logstor_segments::{Damage, IoError};
pub use options::{IoPath, Options, Progress, Task};
pub use record_id::RecordId;
pub use state::value_reader::ValueReader;
pub use tools::copy::CopyReport;
pub use tools::inspect::{BufferInfo, RecordInfo, RecordKind, SegmentInfo, SegmentState};
pub use tools::verify::VerifyReport;
pub use typed::{PrefixOf, ReadContext, StoredAs, TypedScan, TypedTable, WriteContext};
pub use value::Value;
