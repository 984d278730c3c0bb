//! The `.lsg` segment format; docs/events-format.md gives the bytes.
//!
//! A segment is a header, row groups and a footer. A row group stands alone, with its own term
//! index and bloom filter, so groups are encoded in parallel, in bounded memory, and compaction can
//! copy one as it is. A group's rows lie in pages, the unit that a search decompresses; a page has
//! one checksummed block for each column.

mod block;
mod columns;
mod file;
mod footer;
mod group;
mod index;
mod integers;
mod lines;
mod page;
mod reader;
mod summary;
mod writer;

#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use block::IGNORE_CHECKSUMS;
pub(crate) use file::SegmentFile;
pub(crate) use footer::{Footer, GroupEntry, Identity};
pub(crate) use group::{EncodedGroup, Layout, MAX_GROUP_ROWS, PageEntry};
pub(crate) use index::{all_rows, is_indexed_whole};
pub(crate) use page::Page;
pub(crate) use reader::GroupReader;
pub(crate) use summary::{Summary, encode_summary};
pub(crate) use writer::SegmentWriter;
