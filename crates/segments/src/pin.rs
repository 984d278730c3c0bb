//! Reading one record.

use crate::data_file::{DataFile, Handle, Slot};
use crate::marks::{Mark, reached};
use crate::{DataFiles, Error};
use arc_swap::Guard;
use logstor_disk::Mapping;
use logstor_disk::sync::Ordering;
use logstor_format::{BLOCK_BYTES, Location, Malformed, Record, Salt};
use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::Arc;

/// Keeps a record's segment from being reused. Take it while the index still points at the record,
/// then let go of the index: no lock is held while the disk is read.
#[derive(Debug)]
pub struct Pin<'a> {
    owner: &'a DataFiles,
    files: Guard<Arc<Vec<Arc<DataFile>>>>,
    file: usize,
    slot: usize,
    location: Location,
}

impl DataFiles {
    /// Pins a record.
    #[inline]
    pub fn pin(&self, location: Location) -> Result<Pin<'_>, Error> {
        let (file, slot) = self.geometry().slot(location.segment());
        let (files, file, slot) = (self.files.load(), file.0 as usize, slot as usize);
        let data_file = files.get(file).ok_or(Error::Closed)?;
        self.touch_in(data_file, location);
        // The index's lock orders this before any move, and so before `await_readers`.
        data_file.slots[slot].readers.fetch_add(1, Ordering::Relaxed);
        Ok(Pin { owner: self, files, file, slot, location })
    }

    /// Starts fetching records into the processor's cache, all at once.
    pub fn touch(&self, locations: impl Iterator<Item = Location>) {
        let files = self.files.load();
        for location in locations {
            if let Some(file) = files.get(self.geometry().slot(location.segment()).0.0 as usize) {
                self.touch_in(file, location);
            }
        }
    }

    #[inline(always)]
    fn touch_in(&self, file: &DataFile, location: Location) {
        if let Some(mapping) = &file.mapping {
            let (_, offset) = self.geometry().place(location.segment(), location.offset());
            mapping.touch(offset, location.size_bytes().into());
        }
    }
}

impl Pin<'_> {
    #[inline]
    fn slot(&self) -> &Slot {
        &self.files[self.file].slots[self.slot]
    }

    #[inline]
    fn file_offset(&self) -> u64 {
        let segment_size = u64::from(self.owner.geometry().segment_size_bytes());
        self.slot as u64 * segment_size + u64::from(self.location.offset())
    }

    /// The record's bytes, not yet checked.
    #[inline]
    #[allow(clippy::slow_vector_initialization, reason = "calloc skips the allocator's fast path")]
    pub fn read(&self) -> Result<Vec<u8>, Error> {
        let (location, staging) = (self.location, &self.owner.staging);
        let (file, size) = (&self.files[self.file], location.size_bytes() as usize);
        let mut bytes = Vec::with_capacity(size);
        if staging.is_occupied() && staging.read(location, &mut bytes) {
            reached(Mark::ReadFromWriteBuffer);
        } else if let Some(mapping) = &file.mapping
            // A cold mapping would fault in a large record one page at a time.
            && location.size_bytes() <= BLOCK_BYTES
        {
            bytes.resize(size, 0);
            let offset = self.file_offset();
            mapping.read(offset, &mut bytes).map_err(Error::reading(&file.inode.path, offset))?;
        } else {
            self.read_from_file(location.size_bytes(), &mut bytes)?;
        }
        Ok(bytes)
    }

    fn read_from_file(&self, size_bytes: u32, out: &mut Vec<u8>) -> Result<(), Error> {
        let (file, offset) = (&self.files[self.file], self.file_offset());
        let read = self.owner.handle(file)?.read_exact_onto(offset, size_bytes as usize, out);
        read.map_err(Error::reading(&file.inode.path, offset))
    }

    /// Checks and decodes what [`Pin::read`] gave.
    #[inline]
    pub fn decode<'b>(&self, bytes: &'b [u8]) -> Result<Record<'b>, Error> {
        Record::decode(bytes, self.salt(), self.location.offset())
            .map_err(|cause| self.damaged(cause))
    }

    /// An error that names this record's place.
    #[cold]
    pub fn damaged(&self, cause: Malformed) -> Error {
        self.owner.damage(self.location.segment(), self.location.offset(), cause).into()
    }

    /// Starts the disk on this record without waiting for it.
    pub fn prefetch(&self) {
        let (file, size) = (&self.files[self.file], self.location.size_bytes().into());
        match &file.mapping {
            Some(mapping) => mapping.prefetch(self.file_offset(), size),
            None => {
                if let Ok(handle) = self.owner.handle(file) {
                    handle.prefetch(self.file_offset(), size);
                }
            }
        }
    }
}

/// For records that lie side by side.
#[doc(hidden)]
impl Pin<'_> {
    /// Where the record is.
    pub fn location(&self) -> Location {
        self.location
    }

    /// What its segment's checksums depend on.
    #[inline]
    pub fn salt(&self) -> Salt {
        Salt(self.slot().salt.load(Ordering::Acquire))
    }

    /// Appends the record and those that follow it within `size_bytes`, or the record alone if some
    /// of them may still be in the write buffer.
    pub fn read_onward(&self, size_bytes: u32, out: &mut Vec<u8>) -> Result<(), Error> {
        if self.may_be_staged() {
            return self.read().map(|bytes| out.extend_from_slice(&bytes));
        }
        self.read_from_file(size_bytes, out)
    }

    /// The mapping and the record's offset in it, if this many bytes can be read there without
    /// waiting for the device.
    pub fn cached(&self, size_bytes: u32) -> Option<(&dyn Mapping, u64)> {
        let (mapping, offset) = (self.files[self.file].mapping.as_deref()?, self.file_offset());
        (!self.may_be_staged() && mapping.is_cached(offset, size_bytes.into()))
            .then_some((mapping, offset))
    }

    fn may_be_staged(&self) -> bool {
        let staging = &self.owner.staging;
        staging.is_occupied() && staging.has_some_of(self.location.segment())
    }
}

impl DataFiles {
    /// A way to each of these records that outlives the files' closing, with one handle for each file.
    #[doc(hidden)]
    pub fn keepsakes(&self) -> impl FnMut(Location) -> Result<Keepsake, Error> {
        let mut handles = BTreeMap::<usize, Handle>::new();
        move |location| {
            let pin = self.pin(location)?;
            let handle = match handles.entry(pin.file) {
                Entry::Occupied(known) => known.get().clone(),
                Entry::Vacant(new) => new.insert(self.handle(&pin.files[pin.file])?).clone(),
            };
            Ok(Keepsake { location, salt: pin.salt(), handle, offset: pin.file_offset() })
        }
    }
}

/// A record in a file that is held open. Nothing keeps its segment from being reused.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Keepsake {
    /// Where the record was.
    pub location: Location,
    /// What its checksum depends on.
    pub salt: Salt,
    handle: Handle,
    offset: u64,
}

impl Keepsake {
    /// Appends the bytes that are there now.
    pub fn read(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        let size = self.location.size_bytes() as usize;
        self.handle.read_exact_onto(self.offset, size, out).map_err(|_| Error::Closed)
    }
}

impl Drop for Pin<'_> {
    #[inline]
    fn drop(&mut self) {
        self.slot().readers.fetch_sub(1, Ordering::Release);
    }
}
