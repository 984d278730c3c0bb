//! The files of one log: creating, recycling and discarding them within the size limit.

use super::active::{ActiveSegment, SegmentFile};
use super::growth::FIRST_STEP_BYTES;
use crate::error::Context;
use crate::read::{Expect, Source};
use crate::state::{State, StateFile};
use crate::{Error, Options, Result, SegmentId, SegmentName, Version};
use logstor_disk::{OpenMode, write_zeros};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

#[derive(Debug)]
pub(super) struct StoredFile {
    pub name: SegmentName,
    pub size_bytes: u64,
}

#[derive(Debug)]
pub(super) struct Directory {
    pub options: Options,
    pub path: PathBuf,
    pub state: State,
    pub state_file: StateFile,
    pub live: BTreeMap<SegmentId, StoredFile>,
    /// Files that wait to be reused; the last goes first.
    pub spares: Vec<StoredFile>,
    pub reused_files: u64,
}

impl Directory {
    pub fn path_of(&self, name: &SegmentName) -> PathBuf {
        self.path.join(name.to_string())
    }

    fn name_for(&self, id: SegmentId) -> SegmentName {
        let (prefix, version) = (self.options.prefix.clone(), self.options.version.number());
        SegmentName { recycled: false, prefix, version, id, tag: None }
    }

    pub fn live_bytes(&self) -> u64 {
        self.live.values().map(|file| file.size_bytes).sum()
    }

    /// What the live segments count towards the size limit: an open one, all that it may grow to.
    pub fn reserved_bytes(&self) -> u64 {
        let reserved = |(&id, file): (&SegmentId, &StoredFile)| match self.state.expect(id) {
            Expect::Open => self.options.segment_size_bytes,
            _ => file.size_bytes,
        };
        self.live.iter().map(reserved).sum()
    }

    /// Notes the new size of a live file.
    pub fn resize(&mut self, id: SegmentId, size_bytes: u64) {
        self.live.entry(id).and_modify(|file| file.size_bytes = size_bytes);
    }

    pub fn spare_bytes(&self) -> u64 {
        self.spares.iter().map(|file| file.size_bytes).sum()
    }

    pub fn store_state(&mut self, state: State) -> Result<()> {
        self.state = state;
        self.state_file.store(&state)
    }

    pub fn sync(&self) -> Result<()> {
        self.options.disk.sync_dir(&self.path).context("sync", &self.path)
    }

    /// A sync of a removed file succeeds and keeps nothing, so it counts only if this passes after it.
    pub fn check_present(&self) -> Result<()> {
        if !self.state_file.is_removed(&*self.options.disk) {
            return Ok(());
        }
        let cause = "the directory, or the log's state file in it, has been removed";
        Err(io::Error::new(ErrorKind::NotFound, cause)).context("sync", &self.path)
    }

    /// Refuses if the live segments may not grow by `size_bytes`.
    pub fn check_room(&self, size_bytes: u64) -> Result<()> {
        let limit_bytes = self.options.max_total_bytes;
        match self.reserved_bytes() + size_bytes <= limit_bytes {
            true => Ok(()),
            false => Err(Error::Full { limit_bytes }),
        }
    }

    /// Starts the next segment, in a file of at least `least_bytes` that takes the record; the one
    /// before must be sealed. The file is made ready under a recycled name, so that a file with a live
    /// name always has room for its terminator. On a full disk the call can be repeated.
    pub fn create_segment(
        &mut self,
        least_bytes: u64,
        record_bytes: usize,
    ) -> Result<ActiveSegment> {
        let id = self.state.next;
        let wanted_bytes =
            ActiveSegment::first_size_bytes(&self.options, least_bytes, record_bytes);
        if id.base() == SegmentId::MAX_BASE {
            return Err(Error::Failed { cause: format!("segment ids have run out at {id}") });
        }
        let name = self.name_for(id);
        let mut touched_until = None;
        if !self.live.contains_key(&id) {
            self.check_room(self.options.segment_size_bytes)?;
            let (old_bytes, size_bytes) = self.prepare_spare(&name, wanted_bytes)?;
            touched_until = Some(old_bytes);
            let spare = self.path_of(&self.spares[self.spares.len() - 1].name);
            self.options.disk.rename(&spare, &self.path_of(&name)).context("rename", &spare)?;
            self.spares.pop();
            self.live.insert(id, StoredFile { name: name.clone(), size_bytes });
            self.sync()?;
        }
        let path = self.path_of(&name);
        let file = self.options.disk.open(&path, OpenMode::Write).context("open", &path)?;
        let file = SegmentFile { file, path };
        // An earlier try may have made it, for a smaller record.
        if self.live[&id].size_bytes < wanted_bytes {
            file.allocate(wanted_bytes)?;
            file.sync()?;
            self.resize(id, wanted_bytes);
        }
        let state = State { next: id.next(), open: true, ..self.state };
        self.state_file.store(&state)?;
        self.state = state;
        tracing::debug!(path = %file.path.display(), "started a segment");
        let size_bytes = self.live[&id].size_bytes;
        Ok(ActiveSegment::new(
            &self.options,
            id,
            file,
            size_bytes,
            touched_until.unwrap_or(size_bytes),
        ))
    }

    /// Leaves a file of at least `wanted_bytes` last among the spares. Gives how much of it is
    /// written space, and its size.
    fn prepare_spare(&mut self, name: &SegmentName, wanted_bytes: u64) -> Result<(u64, u64)> {
        let size_bytes = self.options.segment_size_bytes;
        let fresh =
            StoredFile { name: SegmentName { recycled: true, ..name.clone() }, size_bytes: 0 };
        let spare = self.spares.pop().unwrap_or(fresh);
        let (path, used_bytes) = (self.path_of(&spare.name), spare.size_bytes);
        let trimmed = self.trim_spares(size_bytes);
        // Even a failed allocation may take room, so from here on the file counts in full.
        self.spares.push(StoredFile { size_bytes, ..spare });
        trimmed?;

        let file = match self.options.disk.open(&path, OpenMode::Write) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.options.disk.open(&path, OpenMode::Create)
            }
            other => other,
        };
        let file = file.context("create", &path)?;
        let old_bytes = file.size().context("measure", &path)?;
        if self.options.version == Version::V2 {
            // Its entries are not tied to their segment: an old one would pass for new.
            write_zeros(&*file, 0, old_bytes).context("write", &path)?;
        }
        let new_bytes =
            ActiveSegment::first_size_bytes(&self.options, wanted_bytes.max(old_bytes), 0);
        let file = SegmentFile { file, path };
        if let Err(error) = file.allocate(new_bytes) {
            // What it did take would keep the next try from making do with a smaller file.
            if new_bytes > FIRST_STEP_BYTES && error.is_disk_full() {
                file.file.set_size(old_bytes).context("truncate", &file.path)?;
            }
            return Err(error);
        }
        file.sync()?;
        self.reused_files += u64::from(used_bytes > 0);
        Ok((old_bytes, new_bytes))
    }

    /// Cuts spares down to the first step, as far as they take more than the live segments. For a log
    /// at rest: one in use is about to fill them again.
    pub fn shrink_spares(&mut self) -> Result<()> {
        let mut allowed_bytes = self.live_bytes();
        for spare in self.spares.iter_mut().filter(|it| it.size_bytes > FIRST_STEP_BYTES) {
            if spare.size_bytes <= allowed_bytes {
                allowed_bytes -= spare.size_bytes;
                continue;
            }
            let path = self.path.join(spare.name.to_string());
            let file = match self.options.disk.open(&path, OpenMode::Write) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                other => other.context("open", &path)?,
            };
            let size_bytes = file.size().context("measure", &path)?.min(FIRST_STEP_BYTES);
            file.set_size(size_bytes).context("truncate", &path)?;
            // Its room counts as free from here on, so a crash must not bring it back.
            file.sync().context("sync", &path)?;
            spare.size_bytes = size_bytes;
        }
        self.spares.sort_by_key(|file| file.size_bytes);
        Ok(())
    }

    /// Removes the spares that are of no use, too many, or in the way of `extra_bytes`.
    pub fn trim_spares(&mut self, extra_bytes: u64) -> Result<()> {
        let room = self.options.max_total_bytes.saturating_sub(self.reserved_bytes() + extra_bytes);
        self.spares.sort_by_key(|file| file.size_bytes);
        let count = self.spares.len();
        loop {
            let over =
                self.spares.len() > self.options.max_recycled_files || self.spare_bytes() > room;
            let unfit = self.spares.iter().position(|file| {
                file.name.version != self.options.version.number()
                    || file.size_bytes > self.options.segment_size_bytes
            });
            let Some(index) = unfit.or(over.then_some(0)) else { break };
            let path = self.path_of(&self.spares[index].name);
            match self.options.disk.remove(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                other => other.context("remove", &path)?,
            }
            self.spares.remove(index);
        }
        // Their room is about to be used, so a crash must not bring them back.
        if self.spares.len() < count { self.sync() } else { Ok(()) }
    }

    /// Gives up the segments before `first`, all of which must be sealed.
    pub fn discard_before(&mut self, first: SegmentId) -> Result<()> {
        // The state goes first, so that a crash cannot bring back some files and not others.
        if first > self.state.first {
            let state = State { first, ..self.state };
            self.state_file.store(&state)?;
            self.state = state;
        }
        let mut changed = false;
        while let Some((&id, file)) = self.live.first_key_value()
            && id < self.state.first
        {
            let name = SegmentName { recycled: true, ..file.name.clone() };
            let (from, size_bytes) = (self.path_of(&file.name), file.size_bytes);
            // A spare that was made for this id and not used has the name already.
            let is_taken = self.spares.iter().any(|spare| spare.name == name);
            if self.spares.len() < self.options.max_recycled_files && !is_taken {
                match self.options.disk.rename(&from, &self.path_of(&name)) {
                    Ok(()) => self.spares.push(StoredFile { name, size_bytes }),
                    // A rename can need room, and a removal makes some.
                    Err(_) => self.options.disk.remove(&from).context("remove", &from)?,
                }
            } else {
                self.options.disk.remove(&from).context("remove", &from)?;
            }
            self.live.remove(&id);
            changed = true;
        }
        self.trim_spares(0)?;
        if changed { self.sync() } else { Ok(()) }
    }

    /// What a replay from segment `from` on must read, and what it will miss.
    pub fn sources(&self, from: SegmentId, active: Option<&ActiveSegment>) -> Vec<Source> {
        let from = from.max(self.state.first);
        let missing = |id| Source::Missing(self.path_of(&self.name_for(id)));
        let mut wanted = from.max(self.state.first_own);
        let mut sources = Vec::new();
        for (&id, file) in self.live.range(from..).take_while(|(id, _)| **id < self.state.next) {
            if id > wanted {
                sources.push(missing(wanted));
            }
            wanted = wanted.max(id.next());
            let expect = match active {
                Some(active) if active.id == id => Expect::Until(active.encoder.finished().0),
                _ if id < self.state.first_own => Expect::Nothing,
                _ => Expect::Sealed,
            };
            let (path, name) = (self.path_of(&file.name), file.name.clone());
            sources.push(Source::Segment { path, name, expect });
        }
        if wanted < self.state.next {
            sources.push(missing(wanted));
        }
        sources
    }
}
