//! Finds a sound copy of a segment to read: the local file, the cache, or a fresh download.

use crate::Result;
use crate::catalog::Segment;
use crate::lsg::{Footer, SegmentFile};
use crate::store::Library;
use logstor_disk::sync::Mutex;
use std::sync::Arc;

#[derive(Debug)]
pub(crate) struct OpenSegment {
    pub segment: Arc<Segment>,
    /// Held, so that the cache may evict it mid-search. A local file is opened for each read
    /// instead, so that any number of overlapping segments needs no descriptors.
    fetched: Mutex<Option<SegmentFile>>,
}

impl OpenSegment {
    pub fn new(segment: Arc<Segment>) -> Self {
        Self { segment, fetched: Mutex::default() }
    }

    /// Runs `read`, and again on another copy if one proves damaged.
    pub fn read<T>(
        &self,
        library: &Library,
        mut read: impl FnMut(&SegmentFile) -> Result<T>,
    ) -> Result<T> {
        let (entry, environment) = (&self.segment.entry, &library.environment);
        let mut fetched = self.fetched.lock();
        if entry.local && fetched.is_none() {
            let path = environment.segment_dir.join(entry.file_name());
            match SegmentFile::open(&*environment.disk, &path).and_then(|file| read(&file)) {
                Err(error)
                    if error.is_damage()
                        && entry.remote.is_some()
                        && environment.objects.is_some() =>
                {
                    environment.note_bypassed(&error);
                }
                other => return other,
            }
        }
        let file = match &mut *fetched {
            Some(file) => file,
            none => none.insert(library.cache.fetch(entry)?),
        };
        match read(file) {
            Err(error) if error.is_damage() => {
                environment.note_bypassed(&error);
                library.cache.forget(entry)?;
                read(fetched.insert(library.cache.fetch(entry)?))
            }
            other => other,
        }
    }

    pub fn footer(&self, library: &Library) -> Result<&Footer> {
        if let Some(footer) = self.segment.footer.get() {
            return Ok(footer);
        }
        let footer = self.read(library, |file| Footer::read(file, &self.segment.entry.contents))?;
        Ok(self.segment.footer.get_or_init(|| footer))
    }
}
