//! The files that a replay will read.

use super::{Expect, SegmentReader};
use crate::error::Context;
use crate::state::{State, StateFile};
use crate::write::LOCK_NAME_PREFIX;
use crate::{
    Damage, Error, Finding, FindingKind, Options, Result, SegmentId, SegmentName, Version,
};
use logstor_disk::sync::AtomicU64;
use logstor_disk::{OpenMode, parent_dir};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The id of the first segment that a replay still needs, which its log must not discard.
pub(crate) type Pin = Arc<AtomicU64>;

#[derive(Clone, Debug)]
pub(crate) enum Source {
    Segment {
        path: PathBuf,
        name: SegmentName,
        expect: Expect,
    },
    /// Segments that should be there and are not; the path is the first one's.
    Missing(PathBuf),
}

impl Source {
    /// Puts files in replay order, each with what its log's state file says of it.
    pub(super) fn of_files(
        options: &Options,
        paths: impl IntoIterator<Item: AsRef<Path>>,
    ) -> Result<Vec<Self>> {
        let mut states: BTreeMap<PathBuf, Option<State>> = BTreeMap::new();
        let mut live: BTreeMap<PathBuf, BTreeMap<SegmentId, SegmentName>> = BTreeMap::new();
        let mut sources = BTreeMap::new();
        for path in paths {
            let path = path.as_ref();
            let file_name = path.file_name().unwrap_or_default().to_string_lossy();
            let is_beside_segments = [StateFile::NAME_PREFIX, LOCK_NAME_PREFIX]
                .iter()
                .any(|it| file_name.starts_with(it));
            // A log's prefix may be `state` or `lock` too.
            let name = match SegmentName::parse(&file_name) {
                Some(name) => name,
                None if is_beside_segments => continue,
                None => return Err(Error::NotASegment { path: path.into() }),
            };
            let state_path = StateFile::path(parent_dir(path), &name.prefix, name.id.shard());
            let state = match states.get(&state_path) {
                Some(state) => *state,
                None => StateFile::peek(&*options.disk, state_path.clone())?,
            };
            if !name.recycled {
                live.entry(state_path.clone()).or_default().insert(name.id, name.clone());
            }
            states.insert(state_path, state);
            let expect = state.map_or(Expect::Nothing, |state| state.expect(name.id));
            let order = (name.prefix.clone(), name.id, path.to_owned());
            sources.insert(order, Self::Segment { path: path.into(), name, expect });
        }
        for (state_path, given) in &live {
            let (Some(state), dir) = (states[state_path], parent_dir(state_path)) else { continue };
            for name in missing(options, dir, state, given)? {
                let path = dir.join(name.to_string());
                sources.insert((name.prefix, name.id, path.clone()), Self::Missing(path));
            }
        }
        Ok(sources.into_values().collect())
    }

    pub(super) fn name(&self) -> Option<&SegmentName> {
        match self {
            Self::Segment { name, .. } => Some(name),
            Self::Missing(_) => None,
        }
    }

    /// A reader, or what there is to say of a file that is not to be read.
    pub fn open(&self, options: &Options) -> Result<Result<SegmentReader, Finding>> {
        let unread =
            |kind, path: &PathBuf| Finding { kind, path: path.clone(), offset: 0, lost_bytes: 0 };
        let (path, name, expect) = match self {
            Self::Segment { path, name, expect } => (path, name, *expect),
            Self::Missing(path) => {
                return Ok(Err(unread(FindingKind::Corruption(Damage::Missing), path)));
            }
        };
        let file = options.disk.open(path, OpenMode::Read).context("open", path)?;
        if name.recycled {
            return Ok(Err(unread(FindingKind::Leftovers, path)));
        }
        let identity = identify(name, path)?;
        SegmentReader::new(file, path.clone(), identity, expect, options.salvage).map(Ok)
    }
}

/// The first segment of each gap in a log, if `given` is all that its directory has of it. Whoever
/// picks some files has not asked about the others.
fn missing(
    options: &Options,
    dir: &Path,
    state: State,
    given: &BTreeMap<SegmentId, SegmentName>,
) -> Result<Vec<SegmentName>> {
    let Some(newest) = given.values().next_back().filter(|name| name.id <= state.next) else {
        return Ok(Vec::new());
    };
    let oldest = state.first.max(state.first_own);
    let wanted = given.range(oldest..).map(|(id, _)| id.next()).chain([oldest]);
    let gaps: Vec<_> = wanted.filter(|id| *id < state.next && !given.contains_key(id)).collect();
    let is_left_out = |name: SegmentName| {
        let is_ours = name.prefix == newest.prefix && name.id.shard() == newest.id.shard();
        is_ours && !name.recycled && !given.contains_key(&name.id)
    };
    if gaps.is_empty() {
        return Ok(Vec::new());
    }
    let names = options.disk.list(dir).context("list", dir)?;
    if names.iter().filter_map(|name| SegmentName::parse(name)).any(is_left_out) {
        return Ok(Vec::new());
    }
    Ok(gaps.into_iter().map(|id| SegmentName { id, ..newest.clone() }).collect())
}

/// The version and id of a segment that can be read.
fn identify(name: &SegmentName, path: &Path) -> Result<(Version, SegmentId)> {
    let unsupported = || Error::UnsupportedVersion { path: path.into(), version: name.version };
    Ok((Version::from_number(name.version).ok_or_else(unsupported)?, name.id))
}
