//! Opens a log's directory, and seals the segment that a crash left open.
//!
//! A segment is sealed before the next is created, so only the newest can be torn. It is never
//! appended to again: positions are not reused, and what is cut off here cannot come back.

use super::active::SegmentFile;
use super::directory::{Directory, StoredFile};
use crate::error::Context;
use crate::format::Encoder;
use crate::read::{Expect, Source, Step};
use crate::state::{State, StateFile};
use crate::{Error, Finding, FindingKind, Options, Result, SegmentId, SegmentName};
use logstor_disk::{File, Lock, LockMode, OpenMode, create_dir_durably, hold};
use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::Path;

pub(crate) const LOCK_NAME_PREFIX: &str = "lock-";

/// Makes reads show what the device holds. After a process crash the cache is ahead of it, and
/// after a failed sync the cache has bytes that will never reach it.
pub(crate) fn settle(file: &dyn File, path: &Path) -> Result<()> {
    file.sync().context("sync", path)?;
    file.evict(0, file.size().context("measure", path)?).context("evict", path)
}

pub(super) struct Recovered {
    pub directory: Directory,
    pub lock: Box<dyn Lock>,
    pub findings: Vec<Finding>,
}

pub(super) fn recover(mut options: Options, path: &Path) -> Result<Recovered> {
    create_dir_durably(&*options.disk, path).context("create", path)?;
    options.disk = hold(&options.disk, path).context("open", path)?;
    let disk = &*options.disk;
    let lock = take_lock(&options, path)?;
    let (live, spares) = list(&options, path)?;
    let (state_file, stored) =
        StateFile::open(disk, StateFile::path(path, &options.prefix, options.shard))?;
    let newest = live.keys().next_back().copied();
    // A log that went on without this state file, in other hands, is adopted like any other.
    let stored = stored.filter(|state| {
        state.next.shard() == options.shard && newest.is_none_or(|id| id <= state.next)
    });
    if stored.is_none() && newest.is_some() {
        tracing::warn!(dir = %path.display(), "adopting segments that no state file describes");
    }
    let state = stored.unwrap_or_else(|| first_state(&options, &live, &spares));
    let path = path.to_owned();
    let mut directory =
        Directory { options, path, state, state_file, live, spares, reused_files: 0 };
    directory.sync()?;

    let mut findings = Vec::new();
    for source in directory.sources(SegmentId(0), None) {
        match &source {
            Source::Segment { path, .. } if stored.is_none() => {
                let file = directory.options.disk.open(path, OpenMode::Write);
                settle(&*file.context("open", path)?, path)?;
            }
            Source::Segment { .. } => {}
            Source::Missing(_) => {
                let missing = source.open(&directory.options)?.err();
                missing.map_or(Ok(()), |it| note(&directory.options, it, &mut findings))?;
            }
        }
    }
    if let Some(id) = newest.filter(|&id| id >= state.first && state.expect(id) == Expect::Open) {
        seal_open_segment(&mut directory, id, &mut findings)?;
    }
    let next = newest.map_or(state.next, |id| state.next.max(id.next()));
    directory.store_state(State { next, open: false, ..directory.state })?;
    directory.discard_before(state.first)?;
    directory.shrink_spares()?;
    Ok(Recovered { directory, lock, findings })
}

fn take_lock(options: &Options, dir: &Path) -> Result<Box<dyn Lock>> {
    let path = dir.join(format!("{LOCK_NAME_PREFIX}{}-{}", options.prefix, options.shard));
    match options.disk.lock(&path, LockMode::Exclusive) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Err(Error::InUse { path }),
        other => other.context("lock", &path),
    }
}

/// This log's live and recycled files.
fn list(
    options: &Options,
    dir: &Path,
) -> Result<(BTreeMap<SegmentId, StoredFile>, Vec<StoredFile>)> {
    let (mut live, mut spares) = (BTreeMap::new(), Vec::new());
    for file_name in options.disk.list(dir).context("list", dir)? {
        let Some(name) = SegmentName::parse(&file_name) else { continue };
        if name.prefix != options.prefix || name.id.shard() != options.shard {
            continue;
        }
        let path = dir.join(file_name);
        let file = options.disk.open(&path, OpenMode::Read).context("open", &path)?;
        let stored = StoredFile { size_bytes: file.size().context("measure", &path)?, name };
        if stored.name.recycled {
            spares.push(stored);
        } else if crate::Version::from_number(stored.name.version).is_none() {
            return Err(Error::UnsupportedVersion { path, version: stored.name.version });
        } else if let Some(twin) = live.insert(stored.name.id, stored) {
            let clash = std::io::Error::other(format!("{} has the same segment id", twin.name));
            return Err(clash).context("replay", &path);
        }
    }
    Ok((live, spares))
}

/// The state of a new log, or of one that someone else began.
fn first_state(
    options: &Options,
    live: &BTreeMap<SegmentId, StoredFile>,
    spares: &[StoredFile],
) -> State {
    let now_millis = options.clock.now().as_millis().min(1 << 50) as u64;
    let bases = live.values().chain(spares).map(|file| file.name.id.base());
    let base = bases.fold(now_millis + 1, u64::max) + 1;
    let next = SegmentId::new(options.shard, base.min(SegmentId::MAX_BASE));
    // The numbers of streams in adopted segments are unknown, but start low.
    let last_stream = if live.is_empty() { 0 } else { 1 << 31 | base as u32 };
    State { first: SegmentId(0), first_own: next, next, open: false, last_stream }
}

fn note(options: &Options, finding: Finding, findings: &mut Vec<Finding>) -> Result<()> {
    match finding.kind {
        FindingKind::Corruption(_) if !options.salvage => return Err(Error::Corrupt(finding)),
        FindingKind::CleanEnd | FindingKind::Leftovers => {}
        _ => tracing::warn!(%finding, "recovered the commitlog"),
    }
    findings.push(finding);
    Ok(())
}

/// Cuts the segment after its last whole chunk, and terminates it.
fn seal_open_segment(
    directory: &mut Directory,
    id: SegmentId,
    findings: &mut Vec<Finding>,
) -> Result<()> {
    let (options, name) = (&directory.options, directory.live[&id].name.clone());
    let path = directory.path_of(&name);
    let file = options.disk.open(&path, OpenMode::Write).context("open", &path)?;
    settle(&*file, &path)?;
    let source = Source::Segment { path: path.clone(), name, expect: Expect::Open };
    let mut reader = source.open(options)?.map_err(Error::Corrupt)?;
    loop {
        match reader.step()? {
            Step::Record(_, record) => {
                if let Some(fragment) = record.fragment(reader.content()) {
                    directory.state.last_stream = directory.state.last_stream.max(fragment.stream);
                }
            }
            Step::Corruption(finding, _) | Step::End(finding) => note(options, finding, findings)?,
            Step::Done => break,
        }
    }

    let mut encoder = Encoder::new(reader.layout, id, reader.offset());
    encoder.terminate();
    let (offset, terminator) = encoder.finished();
    // If it is there already, its page may hold entries that were promised durable.
    let mut present = vec![0; terminator.len()];
    match file.read_exact_at(offset, &mut present) {
        Ok(()) if present == terminator => {}
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
            return Err(error).context("read", &path);
        }
        _ => file.write_all_at(offset, terminator).context("write", &path)?,
    }
    SegmentFile { file, path }.seal(encoder.end_offset())?;
    directory.resize(id, encoder.end_offset());
    Ok(())
}
