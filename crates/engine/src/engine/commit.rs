//! The write path: lock the shards, look up, append, account, update the index, make durable.

use super::Engine;
use super::background::FailOnPanic;
use super::put::{Put, PutRef};
use super::table_state::{TableState, record_id_after};
use super::writer::{Need, Writer};
use crate::{Durability, Error, Result};
use logstor_format::{Body, Generation, Location, Stamp, TableId};
use logstor_index::{Position, Shard, SortKey, Span};
use logstor_segments::Placement;
use logstor_segments::sync::{MutexGuard, Ordering, RwLockWriteGuard, spin};

use std::sync::Arc;

#[derive(Clone, Copy)]
pub enum Action<'a> {
    Put(PutRef<'a>),
    Delete,
    /// Delete, unless the key has been written or moved since it was found here.
    DeleteAt(Location),
}

/// One key's part in a commit. A commit names each key once.
pub struct Change<'a> {
    pub table: &'a Arc<TableState>,
    pub key: &'a SortKey,
    pub action: Action<'a>,
    old: Position,
    /// False for a delete that finds nothing to delete.
    has_effect: bool,
    new: Option<Location>,
}

impl<'a> Change<'a> {
    #[inline]
    pub fn new(table: &'a Arc<TableState>, key: &'a SortKey, action: Action<'a>) -> Self {
        Self { table, key, action, old: Position::default(), has_effect: false, new: None }
    }

    #[inline(always)]
    fn look_up(&mut self, shard: &Shard) {
        self.old = shard.find(self.key);
        self.has_effect = match self.action {
            Action::Put(_) => true,
            Action::Delete => self.old.location.is_some(),
            Action::DeleteAt(location) => self.old.location == Some(location),
        };
    }

    /// At least the size of its record.
    #[inline]
    fn size_bytes(&self) -> u32 {
        match self.action {
            Action::Put(put) => put.size_bytes,
            _ => self.key.key().len() as u32 + Body::MAX_OVERHEAD_BYTES,
        }
    }
}

/// What a transaction read, and the commit that it read from.
#[derive(Clone, Copy)]
pub struct Premise<'a> {
    pub reads: &'a [(Arc<TableState>, Span)],
    pub snapshot: Generation,
}

type ShardName = (TableId, usize);

/// Shards locked for writing, in lock order.
pub struct Locked<'a>(Vec<(ShardName, RwLockWriteGuard<'a, Shard>)>);

impl<'a> Locked<'a> {
    #[inline]
    pub fn new(shards: impl Iterator<Item = (&'a TableState, usize)>) -> Result<Self> {
        let mut wanted = Vec::<(&TableState, usize)>::new();
        for (table, shard) in shards {
            if wanted.last().is_none_or(|last| (last.0.id, last.1) != (table.id, shard)) {
                wanted.push((table, shard));
            }
        }
        wanted.sort_unstable_by_key(|&(table, shard)| (table.id, shard));
        wanted.dedup_by_key(|&mut (table, shard)| (table.id, shard));
        let mut locked = Self(Vec::with_capacity(wanted.len()));
        for &(table, shard) in &wanted {
            locked.0.push(((table.id, shard), table.shards[shard].write()));
            table.check_exists(Generation::LATEST)?;
        }
        Ok(locked)
    }
}

/// The shards that a commit holds.
pub trait Held {
    fn shard(&mut self, table: TableId, shard: usize) -> &mut Shard;
}

impl Held for RwLockWriteGuard<'_, Shard> {
    #[inline]
    fn shard(&mut self, _: TableId, _: usize) -> &mut Shard {
        self
    }
}

impl Held for Locked<'_> {
    fn shard(&mut self, table: TableId, shard: usize) -> &mut Shard {
        let at = self.0.binary_search_by_key(&(table, shard), |(name, _)| *name);
        &mut self.0[at.expect("the shard is locked")].1
    }
}

/// Tells maintenance, on whichever thread it runs, that a commit wants this many free segments.
struct Claim<'a>(&'a Engine, usize);

impl<'a> Claim<'a> {
    fn new(engine: &'a Engine, segments: usize) -> Self {
        engine.writer.lock().awaited_segments += segments;
        Self(engine, segments)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.writer.lock().awaited_segments -= self.1;
    }
}

/// A commit's number, or the room that it lacked.
pub type Attempt = Result<Generation, Need>;

impl Engine {
    /// Commits. With `Durability::Sync` the caller still has to wait: see [`Engine::settle`].
    #[inline]
    pub fn commit(
        &self,
        changes: &mut [Change<'_>],
        premise: Option<Premise<'_>>,
        durability: Durability,
    ) -> Result<Generation> {
        self.with_room(|| self.try_commit(changes, premise, durability))
    }

    /// [`Engine::commit`] for one key. It shares `apply`, whose loops the compiler then removes.
    pub fn commit_one(
        &self,
        table: &Arc<TableState>,
        key: &SortKey,
        put: Option<&Put>,
        durability: Durability,
    ) -> Result<Generation> {
        self.with_room(|| {
            let mut shard = spin::write(table.shard(key));
            table.check_exists(Generation::LATEST)?;
            let action = put.map_or(Action::Delete, |put| Action::Put(put.as_ref()));
            self.apply(&mut shard, &mut [Change::new(table, key, action)], durability)
        })
    }

    /// Waits for what [`Engine::commit`] left to do.
    #[inline]
    pub fn settle(&self, generation: Generation, durability: Durability) -> Result<()> {
        if durability.needs_sync() { self.sync_through(generation) } else { Ok(()) }
    }

    /// Repeats an attempt, making room between tries, when it holds no lock.
    #[inline]
    pub fn with_room(&self, mut attempt: impl FnMut() -> Result<Attempt>) -> Result<Generation> {
        let mut _claim = None;
        loop {
            match attempt()? {
                Ok(generation) => return Ok(generation),
                Err(need) => {
                    _claim = (need.segments > 1).then(|| Claim::new(self, need.segments));
                    self.make_room(need)?;
                }
            }
        }
    }

    #[inline]
    pub fn try_commit(
        &self,
        changes: &mut [Change<'_>],
        premise: Option<Premise<'_>>,
        durability: Durability,
    ) -> Result<Attempt> {
        let reads = premise.map_or(&[][..], |premise| premise.reads);
        let read =
            reads.iter().flat_map(|(table, span)| span.shards().map(|shard| (&**table, shard)));
        let written = changes.iter().map(|change| (&**change.table, change.key.shard()));
        let mut locked = Locked::new(written.chain(read))?;
        if let Some(Premise { snapshot, .. }) = premise {
            for (table, span) in reads {
                if span
                    .shards()
                    .any(|shard| locked.shard(table.id, shard).changed_since(span, snapshot))
                {
                    return Err(Error::Conflict);
                }
            }
        }
        self.apply(&mut locked, changes, durability)
    }

    /// Deletes every key in a span, in one commit.
    pub fn delete_span(
        &self,
        table: &Arc<TableState>,
        span: &Span,
        durability: Durability,
    ) -> Result<Generation> {
        self.with_room(|| {
            let mut locked = Locked::new(span.shards().map(|shard| (&**table, shard)))?;
            let mut keys = Vec::new();
            for shard in span.shards() {
                keys.extend(
                    locked.shard(table.id, shard).range(span).map(|(key, _)| table.sort_key(key)),
                );
            }
            let deletes = keys.iter().map(|key| Change::new(table, key, Action::Delete));
            self.apply(&mut locked, &mut deletes.collect::<Vec<_>>(), durability)
        })
    }

    #[inline(always)]
    fn apply(
        &self,
        held: &mut impl Held,
        changes: &mut [Change<'_>],
        durability: Durability,
    ) -> Result<Attempt> {
        // The cache misses of the lookups fall here, where other writers are not kept waiting.
        let (mut grows, mut last) = (false, None);
        for (at, change) in changes.iter_mut().enumerate() {
            change.look_up(held.shard(change.table.id, change.key.shard()));
            grows |= matches!(change.action, Action::Put(_));
            last = if change.has_effect { Some(at) } else { last };
        }

        let sizes = changes.iter().filter(|change| change.has_effect).map(Change::size_bytes);
        let (mut writer, need) = self.begin_commit(sizes, grows)?;
        if !writer.has_room(need) {
            return Ok(Err(need));
        }
        let guard = FailOnPanic::new(self);
        let generation = if last.is_some() { writer.generation.next() } else { writer.generation };
        for (at, change) in changes.iter_mut().enumerate() {
            if change.has_effect {
                change.old.location.inspect(|&old| writer.space.touch(old));
                let stamp = Stamp { continues: Some(at) != last, ..Stamp::new(generation) };
                change.new = self.append(&mut writer, change, stamp, durability)?;
            }
        }
        self.end_commit(&mut writer, generation, durability)?;

        for &Change { table, key, old, new, has_effect, .. } in &*changes {
            if has_effect {
                old.location.inspect(|old| writer.space.note_death(old.segment(), generation));
                writer.supersede(table, held.shard(table.id, key.shard()), key, old.location);
                writer.count_key(key.key(), old.location.is_some(), new.is_some());
                if let Some(next) = record_id_after(table.kind, key.key()) {
                    table.next_record_id.fetch_max(next, Ordering::Relaxed);
                }
            }
        }
        let calls_maintenance = need.segments > 0 && writer.count_begun(need.segments);
        drop((guard, writer));

        // Whoever sees this commit's number waits for these shards, so it sees all of the commit.
        for &Change { table, key, old, new, has_effect, .. } in &*changes {
            if has_effect {
                held.shard(table.id, key.shard()).set_at(key, old, new);
            }
        }
        if calls_maintenance {
            self.maintainer.raise();
        }
        Ok(Ok(generation))
    }

    /// Takes the writer, and works out the room that records of these sizes need.
    #[inline(always)]
    pub(super) fn begin_commit(
        &self,
        sizes: impl Iterator<Item = u32>,
        grows: bool,
    ) -> Result<(MutexGuard<'_, Writer>, Need)> {
        let writer = spin::lock(&self.writer);
        self.check_writable()?;
        let need = Need { segments: writer.log.segments_needed(&writer.space, sizes), grows };
        Ok((writer, need))
    }

    /// Appends a change's record, and gives what the index should then hold. A failure is final.
    #[inline(always)]
    fn append(
        &self,
        writer: &mut Writer,
        change: &Change<'_>,
        stamp: Stamp,
        durability: Durability,
    ) -> Result<Option<Location>> {
        let (table, token) = (change.table.id, change.key.token());
        let Writer { log, space, .. } = writer;
        let sync_follows = durability.needs_sync();
        let Action::Put(put) = change.action else {
            let body = Body::tombstone(table, change.key.key());

            log.append(
                space,
                &self.files,
                &body.encode(),
                Placement::data(&body, token, stamp),
                sync_follows,
            )?;
            writer.totals.user_bytes += body.key.len() as u64;
            return Ok(None);
        };
        // Even if the append fails, recovery may find the record.
        let blob = put.blob.map(|blob| blob.keep());
        let record = put.bytes().map_err(|error| self.directory().escalate(error))?;
        let placement = Placement {
            content: put.content,
            stamp,
            key: (table, token),
            expires_at: put.expires_at,
        };
        let location = log.append(space, &self.files, &record, placement, sync_follows)?;
        if let Some(blob) = blob {
            writer.blobs.insert(location, blob);
        }
        writer.totals.user_bytes += u64::from(put.user_bytes);
        Ok(Some(location))
    }

    #[inline]
    pub(super) fn end_commit(
        &self,
        writer: &mut Writer,
        generation: Generation,
        durability: Durability,
    ) -> Result<()> {
        if durability.needs_write() && !durability.needs_sync() {
            self.files.flush()?;
        }
        writer.generation = generation;
        Ok(())
    }
}
