#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod blob;
mod buffer;
mod catalog;
mod chunk;
mod compression;
mod control;
mod cursor;
mod geometry;
mod ids;
mod ledger;
mod location;
mod malformed;
mod manifest;
mod record;
mod saved_index;
mod scan;
mod serial;
mod summary;
mod token;
mod transfer;
#[doc(hidden)]
pub mod version2;

pub use blob::{BLOB_CHUNK_BYTES, BlobId, BlobRef};
pub use buffer::{BufferHeader, SegmentHeader, SegmentKind};
pub use catalog::{CatalogChange, TableEntry, TableKind, TableSettings};
pub use chunk::{ChunkHeader, ChunkStream};
pub use compression::Compression;
pub use control::{Opening, Seal};
pub use geometry::{BLOCK_BYTES, Geometry, RECORD_ALIGNMENT_BYTES, align_to_block};
pub use ids::{
    FileId, Generation, SegmentGeneration, SegmentId, SegmentUse, StoreId, TableId, Timestamp,
};
pub use ledger::{Checkpoint, Counters, Frame, LedgerState, Occupant, SegmentEntry};
pub use location::Location;
pub use malformed::Malformed;
pub use manifest::{FORMAT_VERSION, Manifest};
pub use record::{Body, Content, Record, RecordBytes, Salt, Stamp};
pub use saved_index::{EntryReader, EntryWriter, SavedHeader, SavedSegment};
pub use scan::{Fault, Salvage, SegmentScan};
pub use serial::{
    MAX_NESTING, SerdeError, decode_key, decode_value, encode_key, encode_key_checked,
    encode_value, from_bytes, to_bytes,
};
pub use summary::{Owner, Summary};
pub use token::{KeyOrder, Token};
pub use transfer::TransferHeader;
