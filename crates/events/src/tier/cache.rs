//! Downloaded segments on the local disk; the least recently used goes first.
//!
//! Nothing here is synced. A copy that power loss tears fails its checksums when it is read, and is
//! fetched again.

use super::transfer;
use crate::error::During;
use crate::lsg::SegmentFile;
use crate::registry::SegmentEntry;
use crate::store::Environment;
use crate::{Error, Result};
use logstor_disk::sync::{AtomicU64, Mutex, Ordering::Relaxed, is_scheduled, thread};
use logstor_disk::{OpenMode, read_file};
use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) const DIR_NAME: &str = "cache";

/// The names of the copies, one a line, the least recently used first.
const ORDER_NAME: &str = "order";

#[derive(Debug)]
pub(crate) struct Cache {
    environment: Arc<Environment>,
    dir: PathBuf,
    /// Names and sizes, the least recently used first.
    copies: Mutex<Vec<(String, u64)>>,
    /// One download at a time, so that two searches never fetch one segment twice.
    download: Mutex<()>,
}

impl Cache {
    pub fn open(environment: Arc<Environment>, segments: &[SegmentEntry]) -> Result<Self> {
        let dir = environment.dir.join(DIR_NAME);
        let cache = Self { environment, dir, copies: Mutex::default(), download: Mutex::default() };
        let (disk, is_writer) = (&*cache.environment.disk, !cache.environment.is_read_only);
        let remote = segments.iter().filter(|entry| entry.remote.is_some());
        let sizes: BTreeMap<_, _> =
            remote.map(|entry| (name_of(entry), entry.contents.size_bytes)).collect();
        let mut copies = Vec::new();
        for name in cache.environment.list(&cache.dir)? {
            match sizes.get(&name) {
                Some(&size_bytes) => copies.push((name, size_bytes)),
                None if is_writer && name.contains(".lsg") => cache.remove(&name)?,
                None => {}
            }
        }
        if copies.len() > 1 {
            let order = read_file(disk, &cache.dir.join(ORDER_NAME), 64 << 20).unwrap_or_default();
            let ranks: BTreeMap<_, _> = order.split(|&byte| byte == b'\n').zip(0u32..).collect();
            copies.sort_by_key(|(name, _)| ranks.get(name.as_bytes()).copied());
        }
        *cache.copies.lock() = copies;
        if is_writer {
            cache.make_room(0)?;
        }
        Ok(cache)
    }

    /// A copy of a segment that has been uploaded. It stays readable even if it is evicted.
    pub fn fetch(&self, entry: &SegmentEntry) -> Result<SegmentFile> {
        let name = name_of(entry);
        if let Some(file) = self.reuse(&name)? {
            return Ok(file);
        }
        let _one_at_a_time = self.download.lock();
        self.reuse(&name)?.map_or_else(|| self.download(entry, name), Ok)
    }

    /// Removes the copy of a segment, if there is one.
    pub fn forget(&self, entry: &SegmentEntry) -> Result<()> {
        let (name, mut copies) = (name_of(entry), self.copies.lock());
        if let Some(index) = copies.iter().position(|copy| copy.0 == name) {
            self.remove(&name)?;
            copies.remove(index);
        }
        Ok(())
    }

    pub fn size_bytes(&self) -> u64 {
        self.copies.lock().iter().map(|copy| copy.1).sum()
    }

    fn reuse(&self, name: &str) -> Result<Option<SegmentFile>> {
        let mut copies = self.copies.lock();
        let Some(index) = copies.iter().position(|copy| copy.0 == name) else { return Ok(None) };
        let file = match SegmentFile::open(&*self.environment.disk, &self.dir.join(name)) {
            Err(missing) if missing.is_damage() => {
                copies.remove(index);
                return Ok(None);
            }
            other => other?,
        };
        if index + 1 < copies.len() {
            copies[index..].rotate_left(1);
            self.save_order(&copies);
        }
        self.environment.count(|counters| counters.cache_hits += 1);
        Ok(Some(file))
    }

    fn download(&self, entry: &SegmentEntry, name: String) -> Result<SegmentFile> {
        let (environment, size_bytes) = (&self.environment, entry.contents.size_bytes);
        let (Some(objects), Some(remote)) = (&environment.objects, &entry.remote) else {
            let problem = format!("segment {} is in an object store; set s3_bucket", entry.id.0);
            return Err(Error::settings(problem));
        };
        match environment.disk.create_dir(&self.dir) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            other => other.during("create", &self.dir)?,
        }
        // A segment larger than the whole cache is read from a file that has no name.
        let is_kept = size_bytes <= environment.settings.cache_max_bytes;
        let (temporary, path) = (self.temporary_name(&name), self.dir.join(&name));
        let partial = self.dir.join(&temporary);
        let file = environment.disk.open(&partial, OpenMode::Create).during("create", &partial)?;
        let mut downloaded =
            transfer::download(&**objects, &remote.key, &entry.contents, |offset, bytes| {
                // Not before the first bytes come: an outage must not empty the cache.
                if offset == 0 && is_kept {
                    self.make_room(size_bytes)?;
                }
                file.write_all_at(offset, bytes).during("write", &partial)
            });
        if is_kept {
            downloaded = downloaded
                .and_then(|()| environment.disk.rename(&partial, &path).during("rename", &partial));
        }
        if is_kept && downloaded.is_ok() {
            let mut copies = self.copies.lock();
            copies.push((name, size_bytes));
            self.save_order(&copies);
        } else {
            downloaded.and(self.remove(&temporary))?;
        }
        environment.count(|counters| counters.downloads += 1);
        SegmentFile::new(file, &path)
    }

    /// Readers share the directory, so each needs a name of its own.
    fn temporary_name(&self, name: &str) -> String {
        static DOWNLOADS: AtomicU64 = AtomicU64::new(0);
        match self.environment.is_read_only {
            // A simulation is the same in every process, and whatever ran before it.
            true if is_scheduled() => format!("{name}.{}.tmp", thread::number()),
            true => {
                format!("{name}.{}-{}.tmp", std::process::id(), DOWNLOADS.fetch_add(1, Relaxed))
            }
            false => "download.lsg.tmp".into(),
        }
    }

    fn make_room(&self, size_bytes: u64) -> Result<()> {
        let mut copies = self.copies.lock();
        let mut total_bytes = size_bytes + copies.iter().map(|copy| copy.1).sum::<u64>();
        while total_bytes > self.environment.settings.cache_max_bytes && !copies.is_empty() {
            self.remove(&copies[0].0)?;
            total_bytes -= copies.remove(0).1;
            self.environment.count(|counters| counters.cache_evictions += 1);
        }
        Ok(())
    }

    /// The order is only a hint, so failing to save it fails nothing.
    fn save_order(&self, copies: &[(String, u64)]) {
        let names: Vec<&str> = copies.iter().map(|copy| &*copy.0).collect();
        let file = self.environment.disk.open(&self.dir.join(ORDER_NAME), OpenMode::Create);
        if let Err(error) = file.and_then(|file| file.write_all_at(0, names.join("\n").as_bytes()))
        {
            tracing::debug!(%error, "cannot save the order of the cache");
        }
    }

    fn remove(&self, name: &str) -> Result<()> {
        self.environment.remove(&self.dir.join(name))
    }
}

pub(super) fn name_of(entry: &SegmentEntry) -> String {
    format!("{:010}-{:08x}.lsg", entry.id.0, entry.contents.checksum)
}
