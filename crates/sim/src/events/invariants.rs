//! What must hold of segments, files and objects, seen from outside the store.

use super::objects::Bucket;
use super::require;
use crate::SimDisk;
use crate::runner::Failure;
use logstor_events::{Level, ObjectStore, SegmentStats, Settings, Stats, Tier};
use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

pub(super) const DIR: &str = "store";

/// Holds between any two operations. `latest` is the furthest that the clock has been.
pub(super) fn always(
    stats: &Stats,
    settings: &Settings,
    bucket: &Bucket,
    latest: Duration,
) -> Result<(), Failure> {
    for level in [Level::L1, Level::L2] {
        let is_peer = |segment: &&SegmentStats| segment.level == level && segment.tier == Tier::Hot;
        let peers: Vec<_> = stats.segments.iter().filter(is_peer).collect();
        let is_apart = peers.windows(2).all(|pair| pair[0].last_time <= pair[1].first_time);
        require(is_apart, "segments of a level overlap", || format!("{peers:?}"))?;
    }
    for segment in &stats.segments {
        let (key, describe) =
            (segment.object_key.as_deref().unwrap_or_default(), || format!("{segment:?}"));
        let age = latest.saturating_sub(Duration::from_nanos(segment.last_time.as_nanos() as u64));
        let due = [Some(Duration::ZERO), Some(settings.warm_after), settings.cold_after]
            [segment.tier as usize];
        require(due.is_some_and(|due| age >= due), "tiered too early", describe)?;
        if !segment.is_local {
            require(
                bucket.objects.size(key).ok() == Some(segment.size_bytes),
                "only copy is missing",
                describe,
            )?;
            let class = (segment.tier == Tier::Cold).then(|| settings.cold_storage_class.clone());
            require(bucket.objects.storage_class(key) == class, "wrong storage class", describe)?;
            let name = key.rsplit('/').next().unwrap_or_default();
            let state = bucket.state.lock();
            require(!state.spoiled.contains(key), "only copy is garbled", describe)?;
            let first_put =
                state.put_at.iter().filter(|(key, _)| key.ends_with(name)).map(|put| *put.1).min();
            let has_waited =
                first_put.is_some_and(|put| latest >= put + settings.local_grace_period);
            require(has_waited, "evicted within the grace period", describe)?;
        }
    }
    Ok(())
}

/// Holds of the cache as it is on the disk.
pub(super) fn cache_is_bounded(disk: &SimDisk, settings: &Settings) -> Result<(), Failure> {
    let copies = files_in(disk, "cache").into_iter().filter(|(name, _)| name.ends_with(".lsg"));
    let size_bytes: u64 = copies.map(|(_, size_bytes)| size_bytes).sum();
    require(size_bytes <= settings.cache_max_bytes, "cache is over its size", || {
        size_bytes.to_string()
    })
}

/// Holds whenever no job and no search is under way.
pub(super) fn no_orphan_files(disk: &SimDisk, stats: &Stats) -> Result<(), Failure> {
    let name = |segment: &SegmentStats| {
        format!("{:010}.{}", segment.id, if segment.is_local { "lsg" } else { "lsf" })
    };
    let expected: BTreeSet<_> = stats.segments.iter().map(name).collect();
    let found: BTreeSet<_> = files_in(disk, "segments").into_iter().map(|(name, _)| name).collect();
    require(found == expected, "files differ from the registry", || {
        format!("{found:?}, not {expected:?}")
    })
}

/// Holds once faults have stopped and background work has ended.
pub(super) fn no_debts(stats: &Stats, settings: &Settings) -> Result<(), Failure> {
    let count = |level| {
        stats.segments.iter().filter(|it| it.level == level && it.tier == Tier::Hot).count()
    };
    let is_paid = stats.memtable_bytes < settings.flush_threshold
        && count(Level::L0) < settings.l0_threshold
        && count(Level::L1) < settings.l1_threshold;
    require(is_paid, "debts left unpaid", || format!("{stats:?}"))
}

/// Holds once faults have stopped and tiering has nothing to do.
pub(super) fn no_orphan_objects(stats: &Stats, bucket: &Bucket) -> Result<(), Failure> {
    let expected: BTreeSet<_> =
        stats.segments.iter().filter_map(|segment| segment.object_key.clone()).collect();
    let found = BTreeSet::from_iter(bucket.objects.keys());
    require(found == expected, "objects differ from the registry", || {
        format!("{found:?}, not {expected:?}")
    })
}

/// Holds once faults have stopped and everything has been flushed, compacted and tiered.
pub(super) fn at_rest(disk: &SimDisk, stats: &Stats, bucket: &Bucket) -> Result<(), Failure> {
    no_orphan_files(disk, stats)?;
    no_orphan_objects(stats, bucket)?;
    let is_done = |segment: &SegmentStats| segment.level == Level::L2 || segment.tier != Tier::Hot;
    require(stats.segments.iter().all(is_done), "compaction left work undone", || {
        format!("{stats:?}")
    })?;
    let wal = files_in(disk, "wal");
    let is_empty =
        stats.memtable_events == 0 && !wal.iter().any(|(name, _)| name.ends_with(".log"));
    require(is_empty, "WAL outlived the flush", || format!("{wal:?}"))
}

pub(super) fn files_in(disk: &SimDisk, subdir: &str) -> Vec<(String, u64)> {
    let dir = Path::new(DIR).join(subdir);
    let inside = |(path, size): (std::path::PathBuf, u64)| {
        Some((path.strip_prefix(&dir).ok()?.display().to_string(), size))
    };
    disk.files().into_iter().filter_map(inside).collect()
}
