//! The one path that every I/O call takes.

use super::contents::span;
use super::faults::Exposure;
use super::names::FileId;
use super::unsynced::Stop;
use super::world::World;
use super::{Crash, Fault, Severity, SimDisk};
use crate::schedule;
use logstor_disk::sync;
use parking_lot::MutexGuard;
use rand::RngExt;
use std::path::Path;
use std::{fmt, io};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// What a call counts as under a [`schedule`], in lookups.
const CALL_WORK: u64 = 4;
const SLOW_CALL_WORK: u64 = 100;

/// A kind of I/O call, named after its method. Hints and mapped reads are not calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Call {
    Open,
    CreateDir,
    List,
    Rename,
    Remove,
    SyncDir,
    Lock,
    Size,
    SetSize,
    Allocate,
    Read,
    Write,
    Sync,
    Evict,
    Map,
    /// Can be hit by a crash, but by no [`Fault`]: a real error there is `SIGBUS`.
    MappedWrite,
}

impl Call {
    /// Every kind.
    pub const ALL: &[Self] = {
        use Call::*;
        &[
            Open,
            CreateDir,
            List,
            Rename,
            Remove,
            SyncDir,
            Lock,
            Size,
            SetSize,
            Allocate,
            Read,
            Write,
            Sync,
            Evict,
            Map,
            MappedWrite,
        ]
    };

    fn writes(self) -> bool {
        matches!(self, Self::Write | Self::MappedWrite)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Path(&'a Path),
    /// A path that the call creates if it is missing.
    NewPath(&'a Path),
    File(FileId),
}

#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub call: Call,
    pub target: Target<'a>,
    pub offset: u64,
    pub size_bytes: u64,
}

impl<'a> Request<'a> {
    pub fn new(call: Call, target: Target<'a>) -> Self {
        Self { call, target, offset: 0, size_bytes: 0 }
    }
}

/// What has happened so far.
#[derive(Clone, Default)]
pub(super) struct Record {
    pub calls: u64,
    pub hash: u64,
    pub trace: Option<Vec<String>>,
}

impl Record {
    pub fn mix(&mut self, bytes: &[u8]) {
        self.hash = xxh3_64_with_seed(bytes, self.hash);
    }

    /// Records something other than a call.
    pub fn event(&mut self, what: fmt::Arguments) {
        let line = what.to_string();
        self.mix(line.as_bytes());
        if let Some(trace) = &mut self.trace {
            trace.push(line);
        }
    }

    fn call(&mut self, request: Request, path: &Path, allowed: u64, error: Option<&io::Error>) {
        let Request { call, offset, size_bytes, .. } = request;
        let numbers = [call as u64, offset, size_bytes, allowed, error.is_some().into()];
        self.mix(numbers.map(u64::to_le_bytes).as_flattened());
        self.mix(path.as_os_str().as_encoded_bytes());
        if let Some(trace) = &mut self.trace {
            let mut line = format!("#{} {call:?} /{}", self.calls, path.display());
            if size_bytes > 0 {
                line += &format!(" {offset}+{size_bytes}");
            }
            if allowed < size_bytes {
                line += &format!(", cut to {allowed}");
            }
            if let Some(error) = error {
                line += &format!(": {error}");
            }
            trace.push(line);
        }
        self.calls += 1;
    }
}

fn dead() -> io::Error {
    io::Error::other("the simulated process has crashed")
}

impl SimDisk {
    pub(super) fn alive(&self) -> io::Result<MutexGuard<'_, World>> {
        Some(self.world.lock()).filter(|world| world.process == self.process).ok_or_else(dead)
    }

    /// Makes a call. `effect` is told how many of the request's bytes to transfer. It may run even
    /// though the call then fails, so it must not give a value whose `Drop` locks the world.
    #[track_caller]
    pub(super) fn call<T>(
        &self,
        request: Request,
        effect: impl FnOnce(&mut World, usize) -> io::Result<T>,
    ) -> io::Result<T> {
        sync::step();
        let outcome = self.call_at_once(request, effect);
        // Afterwards, so that a sync covers nothing that other threads write while it lasts.
        match request.call {
            Call::MappedWrite => {}
            Call::Sync | Call::SyncDir | Call::Remove => schedule::await_device(SLOW_CALL_WORK),
            _ => sync::work(CALL_WORK),
        }
        outcome
    }

    fn call_at_once<T>(
        &self,
        request: Request,
        effect: impl FnOnce(&mut World, usize) -> io::Result<T>,
    ) -> io::Result<T> {
        let world = &mut *self.alive()?;
        let Request { call, target, size_bytes, .. } = request;
        let latest_name;
        let path = match target {
            Target::Path(path) | Target::NewPath(path) => path,
            Target::File(id) => {
                latest_name = world.inode(id).path.clone();
                &latest_name
            }
        };
        let (mut crash, mut fault) = (world.count_down(), None);
        let (needs_room, fits) = world.room_for(request);
        if crash.is_none() {
            let divisible = matches!(call, Call::Read | Call::Write) && size_bytes > 1;
            let exposure = Exposure { divisible, needs_room };
            fault = world.faults.draw(call, path, exposure, &mut world.rng);
        }
        if !fits {
            fault = Some(Fault::NoSpace);
            crash = crash.or((call == Call::MappedWrite).then_some(Crash::Process));
        }
        let allowed = match (fault, crash) {
            _ if !fits => None,
            (None, None) => Some(size_bytes),
            (Some(Fault::Short), _) => Some(world.rng.random_range(1..size_bytes)),
            _ if call.writes() => Some(world.prefix(size_bytes)),
            (None, Some(_)) => world.rng.random::<bool>().then_some(size_bytes),
            (Some(_), _) => None,
        };
        let done = allowed.map(|allowed| effect(world, allowed as usize));
        if let Some(fault) = fault {
            world.faults.count(call, fault);
            if let (Call::Sync, Target::File(id)) = (call, target) {
                let stop =
                    Stop { severity: Severity::draw(&mut world.rng), garbling: world.garbling };
                let inode = world.files.get_mut(&id).expect("an open file exists");
                inode.contents.fail_sync(stop, &mut world.rng);
            }
        }
        let result = match (crash, fault, done) {
            (None, None | Some(Fault::Short), Some(result)) => result,
            (None, Some(fault), _) => Err(fault.error()),
            _ => Err(dead()),
        };
        world.record.call(request, path, allowed.unwrap_or(size_bytes), result.as_ref().err());
        if let Some(crash) = crash {
            world.crash(crash);
        }
        result
    }
}

impl World {
    fn count_down(&mut self) -> Option<Crash> {
        let (crash, calls_left) = self.armed.as_mut()?;
        let due = (*calls_left == 0).then_some(*crash);
        *calls_left = calls_left.saturating_sub(1);
        due
    }

    /// Whether a call may need room, and whether the capacity has it.
    fn room_for(&mut self, request: Request) -> (bool, bool) {
        match (request.call, request.target) {
            (Call::Write | Call::MappedWrite | Call::Allocate, Target::File(id)) => {
                let range = span(request.offset, request.size_bytes).unwrap_or_default();
                let needed = self.inode(id).contents.room_needed(&range);
                (needed > 0, self.has_room(needed))
            }
            (_, Target::NewPath(path)) => (matches!(self.names.entry(path), Ok(None)), true),
            (call, _) => (matches!(call, Call::Rename | Call::Sync | Call::SyncDir), true),
        }
    }

    /// How much of an interrupted write is applied. None and all are common.
    fn prefix(&mut self, size_bytes: u64) -> u64 {
        match self.rng.random_range(0..6) {
            0 => 0,
            1 => size_bytes,
            _ => self.rng.random_range(0..=size_bytes),
        }
    }
}
