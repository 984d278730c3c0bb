//! Checkpoints: the one gate through which segments, blobs and data files are freed.
//!
//! A checkpoint syncs the log and the moved records, then writes to the ledger. Only after that
//! are retired segments reused and dead blobs removed: whatever made them dead is then durable.

mod gate;
mod request;

pub use gate::Checkpoints;
pub use request::Request;
