//! The data files, addressed by segment.

use crate::data_file::{DataFile, Handle, Handles, Inode, MAX_OPEN_FILES, Slot};
use crate::staging::Staging;
use crate::{Damage, Directory, Error, Name};
use arc_swap::ArcSwap;
use logstor_disk::sync::{Ordering, thread::yield_now};
use logstor_disk::{Mapping, OpenMode};
use logstor_format::{FileId, Geometry, Salt, SegmentId, SegmentUse, StoreId};
use std::sync::{Arc, OnceLock};

/// How the data files are opened.
#[derive(Clone, Copy, Debug, Default)]
pub struct Access {
    /// Change no byte.
    pub read_only: bool,
    /// Map the files, if the disk can.
    pub mapped: bool,
}

/// The data files of a store.
#[derive(Debug)]
pub struct DataFiles {
    directory: Arc<Directory>,
    store: StoreId,
    geometry: Geometry,
    access: Access,
    pub(crate) files: ArcSwap<Vec<Arc<DataFile>>>,
    handles: Handles,
    pub(crate) staging: Staging,
    /// The header that a crash kept from the last buffer, where it may not be written.
    pub(crate) missing_header: OnceLock<(SegmentId, u32, [u8; 16])>,
}

impl DataFiles {
    /// Starts with no files.
    pub fn new(
        directory: Arc<Directory>,
        store: StoreId,
        geometry: Geometry,
        access: Access,
    ) -> Self {
        Self {
            directory,
            store,
            geometry,
            access,
            files: ArcSwap::default(),
            handles: Handles::default(),
            staging: Staging::default(),
            missing_header: OnceLock::new(),
        }
    }

    /// Their directory.
    #[inline]
    pub fn directory(&self) -> &Arc<Directory> {
        &self.directory
    }

    /// Their store.
    pub fn store(&self) -> StoreId {
        self.store
    }

    /// Their sizes.
    #[inline]
    pub fn geometry(&self) -> Geometry {
        self.geometry
    }

    /// How many there are.
    pub fn count(&self) -> u32 {
        self.files.load().len() as u32
    }

    /// How many segments they have.
    #[doc(hidden)]
    pub fn segment_count(&self) -> u32 {
        let (files, per_file) = (self.files.load(), self.geometry.segments_per_file());
        files.last().map_or(0, |last| last.inode.id.0 * per_file + last.segments)
    }

    /// Takes up the files that the ledger lists, unmapped. Each that is missing or of the wrong size
    /// goes to `on_damage`, which may let it pass.
    pub fn attach(
        &self,
        count: u32,
        on_damage: impl FnMut(Damage) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.attach_with(count, None, on_damage)
    }

    /// Like [`DataFiles::attach`], where the last file may be short.
    #[doc(hidden)]
    pub fn attach_with(
        &self,
        count: u32,
        short_segments: Option<u32>,
        mut on_damage: impl FnMut(Damage) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut files = Vec::new();
        for id in (0..count).map(FileId) {
            let short = short_segments.filter(|_| id.0 + 1 == count);
            let segments = short.unwrap_or(self.geometry.segments_per_file());
            files.push(Arc::new(match self.open(id, segments, false) {
                Err(Error::Damaged(damage)) => {
                    on_damage(damage)?;
                    self.data_file(id, segments, None)
                }
                other => other?,
            }));
        }
        self.files.store(Arc::new(files));
        Ok(())
    }

    /// Makes the attached files ready for use: mapped, if that is the access asked for, and with a
    /// handle open. No segment may be in use yet.
    pub fn map_all(&self) -> Result<(), Error> {
        if self.access.mapped || !self.access.read_only {
            let attached = self.files.load_full();
            let files =
                attached.iter().map(|it| self.open(it.inode.id, it.segments, true).map(Arc::new));
            self.files.store(Arc::new(files.collect::<Result<_, _>>()?));
            self.handles.close_from(FileId(0));
            self.files
                .load()
                .iter()
                .take(MAX_OPEN_FILES)
                .try_for_each(|file| self.handle(file).map(drop))?;
        }
        Ok(())
    }

    fn open(&self, id: FileId, segments: u32, for_use: bool) -> Result<DataFile, Error> {
        let path = self.directory.path(Name::Data(id));
        let mode = if self.access.read_only { OpenMode::Read } else { OpenMode::Write };
        let file = self.directory.open(Name::Data(id), mode)?;
        let size = file.size().map_err(Error::io("read", &path))?;
        if size < self.size_bytes(segments) {
            return Err(Damage::new(&path, size, "file is cut short").into());
        }
        // Copying a store can turn its unwritten room into holes. A mapped write to one on a full disk
        // would be SIGBUS, so a file whose holes cannot be filled stays unmapped.
        let backed = for_use && (self.access.read_only || file.allocate(size).is_ok());
        // So does one that cannot be mapped, as when the address space is limited.
        let mapping = (backed && self.access.mapped).then(|| file.map().ok()?).flatten();
        Ok(self.data_file(id, segments, mapping))
    }

    fn data_file(&self, id: FileId, segments: u32, mapping: Option<Box<dyn Mapping>>) -> DataFile {
        let inode = Inode::new(id, self.directory.path(Name::Data(id)), mapping.is_some());
        let slots = (0..self.geometry.segments_per_file()).map(|_| Slot::default()).collect();
        DataFile { mapping, segments, slots, inode: Arc::new(inode) }
    }

    fn size_bytes(&self, segments: u32) -> u64 {
        u64::from(segments) * u64::from(self.geometry.segment_size_bytes())
    }

    /// Creates the next file, durably and full of zeros. Not to be called concurrently.
    pub fn add_file(&self) -> Result<(), Error> {
        self.create(self.geometry.segments_per_file())
    }

    /// Like [`DataFiles::add_file`], to have this many segments in all: a short file is extended,
    /// or else one is added, which may be short.
    #[doc(hidden)]
    pub fn grow_to(&self, segments: u32) -> Result<(), Error> {
        let more = segments - self.segment_count();
        match self.short_file() {
            Some(file) => self.extend(&file, file.segments + more),
            None => self.create(more),
        }
    }

    fn short_file(&self) -> Option<Arc<DataFile>> {
        let files = self.files.load();
        files.last().filter(|file| file.segments < self.geometry.segments_per_file()).cloned()
    }

    fn create(&self, segments: u32) -> Result<(), Error> {
        let mut files = Vec::clone(&self.files.load());
        let id = FileId(files.len() as u32);
        let (name, directory) = (Name::Data(id), &self.directory);
        let created = directory.create(name).and_then(|file| {
            directory.allocate(&*file, name, self.size_bytes(segments))?;
            directory.sync(&*file, name)?;
            directory.sync_dir(directory.root())?;
            let file = Arc::new(self.open(id, segments, true)?);
            self.handle(&file).map(|_| file)
        });
        // On a full disk the part that was allocated is room that others need.
        files.push(created.inspect_err(|_| drop(directory.remove(name)))?);
        self.files.store(Arc::new(files));
        Ok(())
    }

    fn extend(&self, file: &Arc<DataFile>, segments: u32) -> Result<(), Error> {
        // What an earlier size left beyond the end may lack its room.
        self.trim()?;
        let handle = self.handle(file)?;
        if let Err(error) = handle.extend(self.size_bytes(segments)) {
            // The next opening, or the next try, deals with a part that stays.
            let _ = self.trim();
            return Err(Error::io("allocate", &file.inode.path)(error));
        }
        file.sync(&self.directory, &**handle)?;
        self.resize_last(file, segments);
        Ok(())
    }

    /// From now on readers find the last file at this size.
    fn resize_last(&self, old: &Arc<DataFile>, segments: u32) {
        let map = |_| self.handle(old).ok()?.map().ok()?;
        let mapping = old.mapping.as_ref().and_then(map);
        old.inode.is_mapped.store(mapping.is_some(), Ordering::Relaxed);
        let file =
            DataFile { mapping, segments, slots: old.slots.clone(), inode: old.inode.clone() };
        let mut files = Vec::clone(&self.files.load());
        files[old.inode.id.0 as usize] = Arc::new(file);
        self.files.store(Arc::new(files));
    }

    /// Lets go of all segments but the first `count`. [`DataFiles::trim`] then cuts a short file.
    #[doc(hidden)]
    pub fn shrink_to(&self, count: u32) -> Result<(), Error> {
        self.detach(count.div_ceil(self.geometry.segments_per_file()));
        if count < self.segment_count() {
            let (last, segments) = self.geometry.slot(SegmentId(count));
            self.resize_last(&self.file(last)?, segments);
        }
        Ok(())
    }

    /// Cuts off what a short file has beyond its segments.
    #[doc(hidden)]
    pub fn trim(&self) -> Result<(), Error> {
        let Some(file) = self.short_file() else { return Ok(()) };
        let (handle, size_bytes) = (self.handle(&file)?, self.size_bytes(file.segments));
        let cut = |size| if size > size_bytes { handle.set_size(size_bytes) } else { Ok(()) };
        handle.size().and_then(cut).map_err(Error::io("cut", &file.inode.path))
    }

    /// Lets go of all files but the first `count`.
    pub fn detach(&self, count: u32) {
        let kept = self.files.load().iter().take(count as usize).cloned().collect();
        self.files.store(Arc::new(kept));
        self.handles.close_from(FileId(count));
    }

    /// Lets go of all files, and waits for the reads that still have one mapped: the next
    /// opening may cut it, which would kill them.
    #[doc(hidden)]
    pub fn close(&self) {
        let mapped =
            |file: &Arc<DataFile>| file.mapping.as_ref().map(|_| Arc::downgrade(&file.slots));
        let slots = Vec::from_iter(self.files.load().iter().filter_map(mapped));
        self.detach(0);
        while slots.iter().any(|slots| slots.strong_count() > 0) {
            yield_now();
        }
    }

    pub(crate) fn file(&self, id: FileId) -> Result<Arc<DataFile>, Error> {
        self.files.load().get(id.0 as usize).cloned().ok_or(Error::Closed)
    }

    pub(crate) fn handle(&self, file: &Arc<DataFile>) -> Result<Handle, Error> {
        self.handles.get(&file.inode, &self.directory, self.access)
    }

    /// The salt of one use of a segment.
    pub fn salt(&self, segment: SegmentId, usage: SegmentUse) -> Salt {
        Salt::new(self.store, segment, usage)
    }

    /// Tells readers which use of a segment its records belong to from now on.
    pub fn begin_use(&self, segment: SegmentId, usage: SegmentUse) -> Result<Salt, Error> {
        let (file, slot) = self.geometry.slot(segment);
        let salt = self.salt(segment, usage);
        self.file(file)?.slots[slot as usize].salt.store(salt.0, Ordering::Release);
        Ok(salt)
    }

    /// Waits until nobody reads a segment that the index no longer points into. A pin lasts for
    /// one read, so this is brief.
    pub fn await_readers(&self, segment: SegmentId) -> Result<(), Error> {
        let (file, slot) = self.geometry.slot(segment);
        let file = self.file(file)?;
        while file.slots[slot as usize].readers.load(Ordering::Acquire) > 0 {
            yield_now();
        }
        Ok(())
    }

    /// Damage at an offset in a segment.
    pub fn damage(&self, segment: SegmentId, offset: u32, cause: impl std::fmt::Display) -> Damage {
        let (file, offset) = self.geometry.place(segment, offset);
        Damage::new(&self.directory.path(Name::Data(file)), offset, cause)
    }

    /// Replaces `into` with the first `size_bytes` of a segment, in one read. If the file ends
    /// early, `into` has what there was.
    pub fn read_segment(
        &self,
        segment: SegmentId,
        size_bytes: u32,
        into: &mut Vec<u8>,
    ) -> Result<(), Error> {
        self.flush()?;
        let (file, offset) = self.geometry.place(segment, 0);
        let file = self.file(file)?;
        let handle = self.handle(&file).inspect_err(|_| into.clear())?;
        into.resize(size_bytes as usize, 0);
        if let Err(error) = handle.read_exact_at(offset, into) {
            let size = handle.size().unwrap_or(0);
            into.truncate(size.saturating_sub(offset).min(size_bytes.into()) as usize);
            return Err(Error::reading(&file.inode.path, size)(error));
        }
        if let Some(&(patched, at, header)) = self.missing_header.get()
            && patched == segment
            && let Some(place) = into.get_mut(at as usize..at as usize + header.len())
        {
            place.copy_from_slice(&header);
        }
        Ok(())
    }

    /// Whether a crash cut a segment's last buffer short, and no writer has ended it since.
    pub fn is_unfinished(&self, segment: SegmentId) -> bool {
        self.missing_header.get().is_some_and(|&(unfinished, ..)| unfinished == segment)
    }

    /// Hints that a segment will be read soon.
    pub fn prefetch_segment(&self, segment: SegmentId) {
        let (file, offset) = self.geometry.place(segment, 0);
        if let Ok(handle) = self.file(file).and_then(|file| self.handle(&file)) {
            handle.prefetch(offset, self.geometry.segment_size_bytes().into());
        }
    }

    /// Makes reads of a synced segment show what the device holds, not what the cache does.
    pub(crate) fn evict(&self, segment: SegmentId) -> Result<(), Error> {
        let (file, offset) = self.geometry.place(segment, 0);
        let file = self.file(file)?;
        let evicted = self.handle(&file)?.evict(offset, self.geometry.segment_size_bytes().into());
        evicted.map_err(Error::io("read", &file.inode.path))
    }

    /// Writes to a segment with a system call.
    pub fn write(&self, segment: SegmentId, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        self.directory.check()?;
        let (file, offset) = self.geometry.place(segment, offset);
        let file = self.file(file)?;
        self.handle(&file)?
            .write_all_at(offset, bytes)
            .map_err(Error::io("write", &file.inode.path))?;
        file.inode.written.store(true, Ordering::Relaxed);
        Ok(())
    }

    /// Syncs files. A failure is final.
    pub fn sync(&self, ids: impl IntoIterator<Item = FileId>) -> Result<(), Error> {
        ids.into_iter().try_for_each(|id| {
            let file = self.file(id)?;
            let handle = self.handle(&file).map_err(|error| self.directory.escalate(error))?;
            file.sync(&self.directory, &**handle)
        })
    }
}
