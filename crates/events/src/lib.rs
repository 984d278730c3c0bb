#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

// What users call.
mod error;
mod event;
mod input;
mod settings;
mod store;
mod timestamp;

// For the command and the simulator. Not part of the API.
#[doc(hidden)]
pub mod resume;

// The write path: a batch goes to the WAL and the memtable.
mod batch;
mod intake;
mod memtable;
mod wal;

// The read path.
mod query;
mod search;

// Which segments the store holds: `registry` on the disk, `catalog` in memory.
mod catalog;
mod registry;

// Background work. Flushes and compactions both write through `rewrite`.
mod compaction;
mod rewrite;
mod tier;

// Bytes: `.lsg` segment files, and the encodings that they share with the WAL.
mod fields;
mod lsg;
mod rows;
mod wire;
mod words;

#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;

pub use batch::{Batch, MAX_BATCH_BYTES, MAX_EVENT_BYTES};
pub use error::{Error, Result};
pub use event::{Event, Value};
pub use input::{Doubt, InputCounts, InputOptions, LineReader};
pub use logstor_disk::{self as disk, Durability};
pub use query::{Comparison, Query};
pub use registry::{Level, Tier};
pub use search::{Bookmark, Context, ContextLine, Events, Search};
pub use settings::{Compression, Secret, Settings, WalSync};
pub use store::{Counters, Options, SegmentStats, Stats, Step, Store, Task};
pub use tier::{MemoryObjectStore, ObjectStore};
pub use timestamp::{Timestamp, Zone};
