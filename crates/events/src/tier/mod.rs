//! Moves segments from hot to warm to cold as they age, and deletes them at the end of retention.
//!
//! An object's key is in the registry, as a stray, before the object exists, and goes back to being
//! one when its segment leaves it. So no crash leaks an object, and the bucket is never listed.

mod cache;
mod objects;
#[cfg(feature = "s3")]
mod s3;
mod transfer;
#[cfg(feature = "s3")]
mod upload;

pub(crate) use cache::Cache;
pub use objects::{MemoryObjectStore, ObjectStore};

use crate::catalog::Segment;
use crate::error::During;
use crate::lsg::encode_summary;
use crate::registry::{Remote, SegmentEntry, SegmentId};
use crate::search::OpenSegment;
use crate::store::Library;
use crate::{Error, Level, Result, Settings, Step, Tier, Timestamp};
use logstor_disk::OpenMode;
use logstor_disk::sync::Mutex;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

/// The object store that the settings name, if any. Nothing is sent yet.
pub(crate) fn connect(settings: &Settings) -> Result<Option<Arc<dyn ObjectStore>>> {
    match &settings.s3_bucket {
        None => Ok(None),
        #[cfg(feature = "s3")]
        Some(bucket) => Ok(Some(Arc::new(s3::S3::new(bucket, settings)?))),
        #[cfg(not(feature = "s3"))]
        Some(_) => Err(Error::settings("s3_bucket needs a build with the \"s3\" feature")),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Action {
    Expire,
    Evict,
    Upload(Tier),
}

#[derive(Debug)]
pub(crate) struct Tierer {
    library: Arc<Library>,
    /// Held through each step. The segment whose last action failed waits for the others.
    last_failed: Mutex<Option<SegmentId>>,
}

impl Tierer {
    pub fn new(library: Arc<Library>) -> Self {
        Self { library, last_failed: Mutex::default() }
    }

    /// Does the next thing that is due, to one segment or one stray object.
    pub fn step(&self) -> Result<Step> {
        let mut last_failed = self.last_failed.lock();
        let Library { environment, catalog, claims, .. } = &*self.library;
        let mut free = claims.lock();
        let due = catalog.snapshot().segments.into_iter().filter_map(|segment| {
            let action = self.action_for(&segment.entry)?;
            let is_fit = action == Action::Expire || !free.is_set_aside(&segment);
            (is_fit && free.is_free(&segment)).then_some((action, segment))
        });
        let chosen = due.min_by_key(|(action, segment)| {
            (*action != Action::Expire, Some(segment.entry.id) <= *last_failed, segment.entry.id)
        });
        let Some((action, segment)) = chosen else {
            drop(free);
            return self.delete_stray();
        };
        let _claim = free.claim([&segment]);
        drop(free);

        let done = match (action, &environment.objects) {
            (Action::Upload(tier), Some(objects)) => self.upload(&**objects, &segment, tier),
            (Action::Evict, Some(objects)) => self.evict(&**objects, &segment),
            _ => self.expire(&segment.entry),
        };
        if let Err(error) = &done {
            *last_failed = Some(segment.entry.id);
            if error.is_damage() || is_object_lost(&segment.entry, error) {
                claims.set_aside(segment.entry.id);
            }
        }
        done.map(|()| Step::Worked)
    }

    fn action_for(&self, entry: &SegmentEntry) -> Option<Action> {
        let environment = &self.library.environment;
        let (settings, now) = (&environment.settings, environment.now());
        let has_passed =
            |time: i64, wait: Duration| Timestamp::from_nanos(time) <= now.before(wait);
        let is_older = |age: Duration| has_passed(entry.contents.span.last.time, age);
        if settings.retention.is_some_and(is_older) {
            return Some(Action::Expire);
        }
        environment.objects.as_ref()?;
        let tier = match settings.cold_after.is_some_and(is_older) {
            true => Tier::Cold,
            false if is_older(settings.warm_after) => Tier::Warm,
            false => Tier::Hot,
        };
        if tier > entry.tier() {
            return Some(Action::Upload(tier));
        }
        let verified_at = entry.remote.as_ref()?.verified_at;
        (entry.local && has_passed(verified_at, settings.local_grace_period))
            .then_some(Action::Evict)
    }

    /// Each tier has a key of its own, so an upload never touches the only copy.
    fn upload(&self, objects: &dyn ObjectStore, segment: &Arc<Segment>, tier: Tier) -> Result<()> {
        let (Library { environment, catalog, .. }, entry) = (&*self.library, &segment.entry);
        let prefix = environment.settings.s3_prefix.iter().flat_map(|prefix| prefix.split('/'));
        let prefix: String =
            prefix.filter(|part| !part.is_empty()).flat_map(|part| [part, "/"]).collect();
        let key = format!("{prefix}{}/{tier}/{}", catalog.store_id, cache::name_of(entry));
        let class = (tier == Tier::Cold).then_some(&*environment.settings.cold_storage_class);
        catalog.commit(|registry| _ = registry.stray_objects.insert(key.clone()))?;
        let send = |file: &_| transfer::upload(objects, &key, class, file, &entry.contents);
        OpenSegment::new(segment.clone()).read(&self.library, send)?;
        match transfer::download(objects, &key, &entry.contents, |_, _| Ok(())) {
            // Nothing is damaged yet: the upload failed, and may be tried again.
            Err(error) if error.is_damage() => {
                Err(io::Error::other("it reads back changed")).during_request("verify", &key)
            }
            other => other,
        }?;
        let remote = Remote { key, tier, verified_at: environment.now().as_nanos() };
        self.replace(SegmentEntry { remote: Some(remote), ..entry.clone() })?;
        environment.count(|counters| {
            counters.uploads += 1;
            counters.uploaded_bytes += entry.contents.size_bytes;
        });
        Ok(())
    }

    /// Trades the local copy for its summary.
    fn evict(&self, objects: &dyn ObjectStore, segment: &Arc<Segment>) -> Result<()> {
        let (Library { environment, catalog, .. }, entry) = (&*self.library, &segment.entry);
        let key = &entry.remote.as_ref().expect("only what was uploaded is evicted").key;
        let size_bytes = match objects.size(key) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            other => Some(other.during_request("find", key)?),
        };
        if size_bytes != Some(entry.contents.size_bytes) {
            tracing::warn!(key, "an object vanished during the grace period; uploading it again");
            // Back to hot, so that an upload which fails cannot pass for this one. And to L0, since
            // its level may have filled the gap that it left.
            self.library.cache.forget(entry)?;
            return self.replace(SegmentEntry { remote: None, level: Level::L0, ..entry.clone() });
        }
        let (open, name) = (OpenSegment::new(segment.clone()), entry.id.summary_name());
        let (footer, path) = (open.footer(&self.library)?, environment.segment_dir.join(&name));
        catalog.reclaim(&name);
        let written = open.read(&self.library, |source| {
            let file = environment.disk.open(&path, OpenMode::Create).during("create", &path)?;
            let mut end = 0;
            encode_summary(source, footer, |bytes| {
                end += bytes.len() as u64;
                file.write_all_at(end - bytes.len() as u64, bytes).during("write", &path)
            })?;
            environment.sync_file(&*file, &path)?;
            environment.sync_dir(&environment.segment_dir)
        });
        let done =
            written.and_then(|()| self.replace(SegmentEntry { local: false, ..entry.clone() }));
        done.inspect_err(|_| catalog.abandon(name))?;
        environment.count(|counters| counters.evictions += 1);
        Ok(())
    }

    fn expire(&self, entry: &SegmentEntry) -> Result<()> {
        self.library
            .catalog
            .commit(|registry| registry.segments.retain(|other| other.id != entry.id))?;
        self.library.environment.count(|counters| counters.expired_events += entry.contents.events);
        self.library.cache.forget(entry)
    }

    fn delete_stray(&self) -> Result<Step> {
        let Library { environment, catalog, .. } = &*self.library;
        let (Some(objects), Some(key)) = (&environment.objects, catalog.deletable_object()) else {
            return Ok(Step::Idle);
        };
        if environment.is_followed()? {
            return Ok(Step::Idle);
        }
        // After a commit in doubt, the registry on the disk may need the object.
        environment.check_not_halted()?;
        objects.delete(&key).during_request("delete", &key)?;
        catalog.commit(|registry| _ = registry.stray_objects.remove(&key))?;
        Ok(Step::Worked)
    }

    fn replace(&self, entry: SegmentEntry) -> Result<()> {
        self.library.catalog.commit(|registry| {
            registry.segments.retain(|other| other.id != entry.id);
            registry.segments.push(entry);
        })
    }
}

/// Whether `error` says that the only copy of a segment is gone, which no retry will mend.
fn is_object_lost(entry: &SegmentEntry, error: &Error) -> bool {
    let Error::ObjectStore { key, source, .. } = error else { return false };
    let is_own = entry.remote.as_ref().is_some_and(|remote| remote.key == *key);
    !entry.local && is_own && source.kind() == ErrorKind::NotFound
}
