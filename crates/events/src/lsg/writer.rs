//! Writes row groups to a segment file, holding nothing but the footer in memory.

use super::footer::{HEADER_BYTES, VERSION};
use super::{EncodedGroup, Footer, GroupEntry, Identity};
use crate::rows::Span;
use crc32fast::Hasher;
use logstor_disk::File;
use std::io;

#[derive(Debug)]
pub(crate) struct SegmentWriter {
    file: Box<dyn File>,
    footer: Footer,
    size_bytes: u64,
    /// Of everything after the header.
    checksum: Hasher,
}

impl SegmentWriter {
    /// `file` is empty.
    pub fn new(file: Box<dyn File>) -> Self {
        let size_bytes = HEADER_BYTES as u64;
        Self { file, footer: Footer::default(), size_bytes, checksum: Hasher::new() }
    }

    pub fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    /// Groups must come in order.
    pub fn push(&mut self, group: &EncodedGroup) -> io::Result<()> {
        assert!(!group.entry.has_old_index, "an old group is encoded anew");
        self.file.write_all_at(self.size_bytes, &group.bytes)?;
        let size_bytes = group.bytes.len() as u64;
        self.checksum.combine(&Hasher::new_with_initial_len(group.entry.checksum, size_bytes));
        self.footer.groups.push(GroupEntry { offset: self.size_bytes, ..group.entry });
        self.size_bytes += size_bytes;
        Ok(())
    }

    /// Writes the footer and the header, after at least one group. The file is not yet synced.
    pub fn finish(mut self) -> io::Result<(Identity, Box<dyn File>)> {
        let (footer, groups) = (self.footer.encode(), || self.footer.groups.iter());
        let mut identity = Identity {
            span: groups().map(|group| group.span).reduce(Span::join).expect("a segment has rows"),
            events: groups().map(|group| group.row_count as u64).sum(),
            raw_bytes: groups().map(|group| group.raw_bytes).sum(),
            column_bytes: groups().map(|group| group.sections.terms as u64).sum(),
            size_bytes: self.size_bytes + footer.len() as u64,
            checksum: 0,
            version: VERSION,
        };
        let (header, mut whole) = (identity.encode_header(), Hasher::new());
        self.checksum.update(&footer);
        whole.update(&header);
        whole.combine(&self.checksum);
        identity.checksum = whole.finalize();
        self.file.write_all_at(self.size_bytes, &footer)?;
        self.file.write_all_at(0, &header)?;
        Ok((identity, self.file))
    }
}
