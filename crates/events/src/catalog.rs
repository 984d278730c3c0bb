//! The registry in memory: commits to it, snapshots of it, and the removal of files that no
//! snapshot needs any more.

use crate::Result;
use crate::error::During;
use crate::lsg::Footer;
use crate::registry::{self, Feature, Flushed, Registry, SegmentEntry, SegmentId};
use crate::resume::Cursor;
use crate::store::Environment;
use logstor_disk::OpenMode;
use logstor_disk::sync::{AtomicU64, Mutex, Ordering::Relaxed, RwLock};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

/// One state of one segment. While anyone holds it, its file and its object stay.
#[derive(Debug)]
pub(crate) struct Segment {
    pub entry: SegmentEntry,
    pub footer: OnceLock<Footer>,
}

#[derive(Clone, Debug)]
pub(crate) struct Snapshot {
    pub flushed: Flushed,
    pub segments: Vec<Arc<Segment>>,
}

#[derive(Debug)]
pub(crate) struct Catalog {
    environment: Arc<Environment>,
    pub store_id: String,
    next_segment: AtomicU64,
    /// Never held across I/O, so a search does not wait for a commit.
    current: RwLock<Snapshot>,
    books: Mutex<Books>,
}

#[derive(Debug)]
struct Books {
    registry: Registry,
    /// States that have left the registry, and that a search may still hold.
    retired: Vec<Arc<Segment>>,
    /// Names in the segment directory to remove, unless a segment has come to need them.
    doomed: BTreeSet<String>,
}

impl Catalog {
    /// `files` are the names in the segment directory. Those of ours that no segment needs go at the
    /// next sweep.
    pub fn new(environment: Arc<Environment>, registry: Registry, mut files: Vec<String>) -> Self {
        files.retain(|name| SegmentId::of_file(name).is_some_and(|id| id.0 < 1 << 62));
        let after_files =
            files.iter().filter_map(|name| SegmentId::of_file(name)).map(|id| id.0 + 1);
        let segments = registry.segments.iter().map(Segment::new).collect();
        Self {
            environment,
            store_id: registry.store_id.clone(),
            next_segment: AtomicU64::new(after_files.fold(registry.next_segment, u64::max)),
            current: RwLock::new(Snapshot { flushed: registry.flushed, segments }),
            books: Mutex::new(Books {
                registry,
                retired: Vec::new(),
                doomed: files.into_iter().collect(),
            }),
        }
    }

    pub fn snapshot(&self) -> Snapshot {
        self.current.read().clone()
    }

    pub fn flushed(&self) -> Flushed {
        self.current.read().flushed
    }

    pub fn cursors(&self) -> Vec<Cursor> {
        self.books.lock().registry.cursors.clone()
    }

    /// Makes the store one that a release without `feature` refuses.
    pub fn require(&self, feature: Feature) -> Result<()> {
        if self.books.lock().registry.features.contains(&feature) {
            return Ok(());
        }
        self.commit(|registry| _ = registry.features.insert(feature))
    }

    pub fn new_segment_id(&self) -> SegmentId {
        SegmentId(self.next_segment.fetch_add(1, Relaxed))
    }

    /// Changes the registry, durably and all at once. The files that it comes to name must be synced.
    pub fn commit(&self, change: impl FnOnce(&mut Registry)) -> Result<()> {
        let mut books = self.books.lock();
        self.environment.check_not_halted()?;
        let mut registry = books.registry.clone();
        change(&mut registry);
        if registry.segments.iter().any(|entry| !entry.contents.has_old_index()) {
            registry.features.insert(Feature::VisibleWords);
        }
        registry.next_segment = self.next_segment.load(Relaxed);
        registry.segments.sort_by_key(|entry| (entry.contents.span.first, entry.id));
        registry.stray_objects.extend(object_keys(&books.registry.segments).cloned());
        object_keys(&registry.segments).for_each(|key| _ = registry.stray_objects.remove(key));
        store(&self.environment, &registry)?;

        let old = self.snapshot().segments.into_iter().map(|segment| (segment.entry.id, segment));
        let mut old: BTreeMap<_, _> = old.collect();
        let keep_or_make = |entry: &SegmentEntry| match old.remove(&entry.id) {
            Some(segment) if segment.entry == *entry => segment,
            changed => {
                books.retired.extend(changed);
                Segment::new(entry)
            }
        };
        let segments = registry.segments.iter().map(keep_or_make).collect();
        *self.current.write() = Snapshot { flushed: registry.flushed, segments };
        books.retired.extend(old.into_values());
        books.registry = registry;
        Ok(())
    }

    /// Gives up a file that was made for a commit that may not have happened.
    pub fn abandon(&self, name: String) {
        self.books.lock().doomed.insert(name);
    }

    /// Takes back an abandoned name, before a file is written under it again.
    pub fn reclaim(&self, name: &str) {
        self.books.lock().doomed.remove(name);
    }

    /// Removes the files that neither the registry nor any search needs, unless a follower may.
    pub fn sweep(&self) -> Result<()> {
        let Books { registry, retired, doomed } = &mut *self.books.lock();
        // After a commit in doubt, the registry on the disk may be the old one or the new.
        self.environment.check_not_halted()?;
        // Every step ends here, and under this lock the registry is not being replaced.
        self.environment.check_present()?;
        let released = retired.extract_if(.., |segment| Arc::strong_count(segment) == 1);
        doomed.extend(released.map(|segment| segment.entry.file_name()));
        if !doomed.is_empty() {
            let needed =
                registry.segments.iter().chain(retired.iter().map(|segment| &segment.entry));
            needed.for_each(|entry| _ = doomed.remove(&entry.file_name()));
        }
        if doomed.is_empty() || self.environment.is_followed()? {
            return Ok(());
        }
        while let Some(name) = doomed.first() {
            self.environment.remove(&self.environment.segment_dir.join(name))?;
            doomed.pop_first();
        }
        Ok(())
    }

    /// An object that neither the registry nor any search needs.
    pub fn deletable_object(&self) -> Option<String> {
        let books = self.books.lock();
        let held = || books.retired.iter().filter(|segment| Arc::strong_count(segment) > 1);
        let is_held =
            |key| object_keys(held().map(|segment| &segment.entry)).any(|held| held == key);
        books.registry.stray_objects.iter().find(|&key| !is_held(key)).cloned()
    }
}

impl Segment {
    fn new(entry: &SegmentEntry) -> Arc<Self> {
        Arc::new(Self { entry: entry.clone(), footer: OnceLock::new() })
    }
}

fn object_keys<'a>(
    entries: impl IntoIterator<Item = &'a SegmentEntry>,
) -> impl Iterator<Item = &'a String> {
    entries.into_iter().filter_map(|entry| Some(&entry.remote.as_ref()?.key))
}

/// Replaces `meta.json`. A failure before the rename changes nothing, and may be tried again; from
/// the rename on, the outcome is unknown and the store halts.
pub(crate) fn store(environment: &Environment, registry: &Registry) -> Result<()> {
    let (disk, path) = (&environment.disk, environment.dir.join(registry::FILE_NAME));
    let temporary = path.with_extension("json.tmp");
    // A leftover holds a valid registry, which a lost write to the same file would bring back.
    environment.remove(&temporary)?;
    let file = disk.open(&temporary, OpenMode::Create).during("create", &temporary)?;
    file.write_all_at(0, &registry.encode()).during("write", &temporary)?;
    environment.sync_file(&*file, &temporary)?;
    drop(file);
    environment.or_halt(disk.rename(&temporary, &path).during("replace", &path))?;
    environment.sync_dir(&environment.dir)
}
