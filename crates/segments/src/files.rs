//! The data files, addressed by segment.

use crate::data_file::{DataFile, Handle, Handles, MAX_OPEN_FILES};

use crate::staging::Staging;
use crate::{Damage, Directory, Error, Name};
use arc_swap::ArcSwap;
use logstor_disk::OpenMode;
use logstor_disk::sync::{Ordering, thread::yield_now};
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

    /// Takes up the files that the ledger lists, unmapped. Each that is missing or of the wrong size
    /// goes to `on_damage`, which may let it pass.
    pub fn attach(
        &self,
        count: u32,
        mut on_damage: impl FnMut(Damage) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut files = Vec::new();
        for id in (0..count).map(FileId) {
            files.push(Arc::new(match self.open(id, false) {
                Err(Error::Damaged(damage)) => {
                    let path = damage.path.clone();
                    on_damage(damage)?;
                    DataFile::new(id, path, None, self.geometry.segments_per_file())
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
            let files = (0..self.count()).map(|id| self.open(FileId(id), true).map(Arc::new));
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

    fn open(&self, id: FileId, for_use: bool) -> Result<DataFile, Error> {
        let path = self.directory.path(Name::Data(id));
        let mode = if self.access.read_only { OpenMode::Read } else { OpenMode::Write };
        let file = self.directory.open(Name::Data(id), mode)?;
        let size = file.size().map_err(Error::io("read", &path))?;
        if size < self.geometry.file_size_bytes() {
            return Err(Damage::new(&path, size, "file is cut short").into());
        }
        // Copying a store can turn its unwritten room into holes. A mapped write to one on a full disk
        // would be SIGBUS, so a file whose holes cannot be filled stays unmapped.
        let backed = for_use && (self.access.read_only || file.allocate(size).is_ok());
        // So does one that cannot be mapped, as when the address space is limited.
        let mapping = (backed && self.access.mapped).then(|| file.map().ok()?).flatten();
        Ok(DataFile::new(id, path, mapping, self.geometry.segments_per_file()))
    }

    /// Creates the next file, durably and full of zeros. Not to be called concurrently.
    pub fn add_file(&self) -> Result<(), Error> {
        let mut files = Vec::clone(&self.files.load());
        let id = FileId(files.len() as u32);
        let (name, directory) = (Name::Data(id), &self.directory);
        let created = directory.create(name).and_then(|file| {
            directory.allocate(&*file, name, self.geometry.file_size_bytes())?;
            directory.sync(&*file, name)?;
            directory.sync_dir(directory.root())?;
            let file = Arc::new(self.open(id, true)?);
            self.handle(&file).map(|_| file)
        });
        // On a full disk the part that was allocated is room that others need.
        files.push(created.inspect_err(|_| drop(directory.remove(name)))?);
        self.files.store(Arc::new(files));
        Ok(())
    }

    /// Lets go of all files but the first `count`.
    pub fn detach(&self, count: u32) {
        let kept = self.files.load().iter().take(count as usize).cloned().collect();
        self.files.store(Arc::new(kept));
        self.handles.close_from(FileId(count));
    }

    pub(crate) fn file(&self, id: FileId) -> Result<Arc<DataFile>, Error> {
        self.files.load().get(id.0 as usize).cloned().ok_or(Error::Closed)
    }

    pub(crate) fn handle(&self, file: &Arc<DataFile>) -> Result<Handle, Error> {
        self.handles.get(file, &self.directory, self.access)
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
            return Err(Error::reading(&file.path, size)(error));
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
        evicted.map_err(Error::io("read", &file.path))
    }

    /// Writes to a segment with a system call.
    pub fn write(&self, segment: SegmentId, offset: u32, bytes: &[u8]) -> Result<(), Error> {
        self.directory.check()?;
        let (file, offset) = self.geometry.place(segment, offset);
        let file = self.file(file)?;
        self.handle(&file)?.write_all_at(offset, bytes).map_err(Error::io("write", &file.path))?;
        file.written.store(true, Ordering::Relaxed);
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
