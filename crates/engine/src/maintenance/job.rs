//! Moving the needed records out of segments: the separator and compaction.
//!
//! Each step either reads one victim into the buffers of its records' groups, or writes one buffer
//! to a new segment and points the index at it. A buffer holds a reference to the earliest victim
//! that it has records of, and a victim is retired once no buffer refers to it or to an earlier one.

use super::Maintenance;
use super::plan::{Plan, Purpose};
use super::victim::{Candidate, Reason, Victim};
use crate::Result;
use crate::engine::Engine;
use crate::engine::catalog::Tables;
use crate::engine::writer::PUT_RESERVE;
use logstor_format::{Generation, Location, Occupant, Record, SegmentId, SegmentKind, TableId};
use logstor_index::{Role, SortKey, Visits};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::sync::spin;
use logstor_segments::{Group, Groups, Liveness, MovedSegment, Space};
use std::collections::{BTreeMap, VecDeque};

/// A value in a buffer, at which the index is to be pointed.
struct Move {
    table: TableId,
    key: SortKey,
    from: Location,
    copied_as: Role,
    /// Which of the buffer's records it is.
    number: usize,
}

struct Buffer {
    segment: MovedSegment,
    moves: Vec<Move>,
    first_victim: usize,
}

/// How a job went.
#[derive(Clone, Copy, Debug)]
pub struct JobReport {
    /// Why it ran.
    pub purpose: Purpose,
    /// Segments emptied.
    pub retired: usize,
    /// Segments filled.
    pub written: usize,
    /// No victim was unreadable, and it was not abandoned.
    pub complete: bool,
}

pub struct Job {
    plan: Plan,
    tables: Tables,
    groups: Groups,
    /// The last commit when it began: whatever it copies was needed then or later.
    born: Generation,
    horizon: Generation,
    /// For each victim read so far, whether it could be.
    read: Vec<bool>,
    /// How many victims are done with.
    released: usize,
    filling: BTreeMap<Option<Group>, Buffer>,
    full: VecDeque<Buffer>,
    bytes: Vec<u8>,
    report: JobReport,
    span: tracing::Span,
}

impl Job {
    /// Whether its next step needs a segment that it cannot have. A separation may end in a net
    /// loss, so it stays out of the reserves.
    pub fn lacks_room(&self, space: &Space) -> bool {
        let floor = if self.plan.purpose == Purpose::Separation { PUT_RESERVE } else { 0 };
        !self.full.is_empty() && space.free_count() <= floor
    }

    fn buffer(
        &mut self,
        group: Option<Group>,
        record: &Record<'_>,
        engine: &Engine,
    ) -> &mut Buffer {
        let kind = if group.is_some() { SegmentKind::Full } else { SegmentKind::Mixed };
        let first_victim = self.read.len();
        let new = || Buffer { segment: MovedSegment::new(kind), moves: Vec::new(), first_victim };
        let buffer = self.filling.entry(group).or_insert_with(new);
        if !buffer.segment.fits(record, engine.manifest.geometry) {
            self.full.push_back(std::mem::replace(buffer, new()));
        }
        buffer
    }
}

impl Engine {
    pub(super) fn start_job(&self, plan: Plan) -> Job {
        let (purpose, victims) = (plan.purpose, plan.victims.len());
        let mut writer = self.writer.lock();
        writer.working_reserve += plan.claim;
        Job {
            plan,
            tables: writer.catalog.with_records(),
            groups: writer.space.groups().clone(),
            born: writer.generation,
            horizon: writer.space.horizon(),
            read: Vec::new(),
            released: 0,
            filling: BTreeMap::new(),
            full: VecDeque::new(),
            bytes: Vec::new(),
            report: JobReport { purpose, retired: 0, written: 0, complete: true },
            span: match purpose {
                Purpose::Separation => tracing::debug_span!("separation", victims),
                _ => tracing::debug_span!("compaction", ?purpose, victims),
            },
        }
    }

    pub(super) fn advance_job(&self, maintenance: &mut Maintenance) -> Result<()> {
        let Some(mut job) = maintenance.job.take() else { return Ok(()) };
        let _span = job.span.clone().entered();
        let mut outcome = Ok(());
        let stuck = job.lacks_room(&self.writer.lock().space);
        if stuck {
            job.report.complete = false;
        } else if let Some(buffer) = job.full.pop_front() {
            outcome = self.write_buffer(maintenance, &mut job, buffer);
        } else if let Some(&victim) = job.plan.victims.get(job.read.len()) {
            let read = self.read_victim(&mut maintenance.liveness, &mut job, victim);
            job.read.push(read.map_err(|error| self.set_aside(maintenance, victim, error)).is_ok());
            if job.read.len() == job.plan.victims.len() {
                job.full.extend(std::mem::take(&mut job.filling).into_values());
            }
        }
        if stuck || outcome.is_err() {
            maintenance.job = Some(job);
            self.abandon_job(maintenance);
            return outcome;
        }
        self.release_victims(&mut job);
        if job.released < job.plan.victims.len() {
            maintenance.job = Some(job);
        } else {
            self.end_job(maintenance, &job);
        }
        Ok(())
    }

    /// Drops the job's buffers. Their records are still where the index says.
    pub(super) fn abandon_job(&self, maintenance: &mut Maintenance) {
        if let Some(mut job) = maintenance.job.take() {
            reached(Mark::JobAbandoned);
            job.report.complete = false;
            self.end_job(maintenance, &job);
        }
    }

    fn end_job(&self, maintenance: &mut Maintenance, job: &Job) {
        maintenance.round_owes_checkpoint = true;
        let mut writer = self.writer.lock();
        writer.working_reserve = writer.working_reserve.saturating_sub(job.plan.claim);
        drop(writer);
        let JobReport { purpose, retired, written, complete } = job.report;
        tracing::debug!(?purpose, retired, written, complete, "moved records");
        reached(match purpose {
            Purpose::Separation => Mark::Separated,
            Purpose::Compaction if job.plan.group.is_none() => Mark::CompactedAcrossGroups,
            Purpose::Compaction => Mark::Compacted,
            Purpose::Sweep => Mark::Swept,
            Purpose::Evacuation => Mark::Evacuated,
        });
        #[cfg(feature = "simulation")]
        if self.options.hooks.is_some() {
            maintenance.finished_jobs.push(job.report);
        }
    }

    fn read_victim(
        &self,
        liveness: &mut Liveness,
        job: &mut Job,
        segment: SegmentId,
    ) -> Result<()> {
        let mut writer = self.writer.lock();
        let (descriptor, changes) =
            (*writer.space.descriptor(segment), writer.space.take_record_changes());
        drop(writer);
        liveness.apply(changes);
        if descriptor.weight_bytes() == 0 {
            return Ok(());
        }
        let salt = self.files.salt(segment, descriptor.occupant.usage);
        let mut bytes = std::mem::take(&mut job.bytes);
        let records = self.read_records(segment, &descriptor, &mut bytes)?;
        let victim = Victim { segment, descriptor, dead: liveness.take_dead(segment) };

        for Candidate { record, key, reason } in victim.sift(&records, &job.tables, job.horizon) {
            let (Some(reason), table) = (reason, record.body.table) else { continue };
            let group = match job.plan.purpose {
                Purpose::Separation => Some(job.groups.of(table, key.token())),
                _ => job.plan.group.filter(|group| group.table == table),
            };
            let buffer = job.buffer(group, record, self);
            buffer.segment.push(record, salt, key.token(), reason == Reason::Value(Role::Retained));
            if let Reason::Value(copied_as) = reason {
                let (from, number) = (record.location(segment), buffer.segment.record_count() - 1);
                buffer.moves.push(Move { table, key, from, copied_as, number });
            }
        }
        job.bytes = bytes;
        Ok(())
    }

    fn write_buffer(
        &self,
        maintenance: &mut Maintenance,
        job: &mut Job,
        buffer: Buffer,
    ) -> Result<()> {
        let Buffer { segment: contents, moves, .. } = buffer;
        let usage = maintenance.next_moved_use;
        maintenance.next_moved_use = usage.after(1);
        let occupant =
            Occupant { usage, kind: contents.kind(), born: job.born, end: contents.end() };
        let mut writer = self.writer.lock();
        // Writers leave a reserve, so what `lacks_room` saw is still there.
        let segment = writer.space.allocate(occupant).expect("a segment is free");
        let generation = writer.space.descriptor(segment).generation;
        if job.plan.claim > 0 {
            job.plan.claim -= 1;
            writer.working_reserve = writer.working_reserve.saturating_sub(1);
        }
        drop(writer);

        let summary = contents.summary();
        let (bytes, locations) =
            contents.finish(self.manifest.store, segment, generation, occupant);
        let written =
            self.files.begin_use(segment, usage).and_then(|_| self.files.write(segment, 0, &bytes));
        maintenance.unflushed.push(segment);
        let mut writer = self.writer.lock();
        if let Err(error) = written {
            writer.space.retire(segment);
            return Err(error.into());
        }
        maintenance.unsynced.insert(self.manifest.geometry.slot(segment).0);
        job.report.written += 1;
        match job.plan.purpose {
            Purpose::Separation => writer.totals.separator_bytes += bytes.len() as u64,
            _ => writer.totals.compaction_bytes += bytes.len() as u64,
        }
        // Both copies count as live at first, since a commit may supersede either from now on.
        writer.space.fill(segment, summary, moves.iter().map(|it| it.from.size_bytes()).sum());
        writer.space.close(segment);
        for moved in moves.iter().filter(|it| it.from.is_blob()) {
            let blob = writer.blobs.live.get(&moved.from).copied();
            writer.blobs.live.extend(blob.map(|blob| (locations[moved.number], blob)));
        }
        drop(writer);

        self.redirect(job, &moves, &locations);
        Ok(())
    }

    /// Points the index at the copies, and releases whichever of each pair is left over.
    fn redirect(&self, job: &Job, moves: &[Move], locations: &[Location]) {
        let mut outcomes = vec![None; moves.len()];
        for (table, shard, visited) in
            Visits::new(moves.iter().map(|it| (it.table, &it.key))).iter()
        {
            let mut shard = spin::write(&job.tables[&table].shards[shard]);
            let positions = shard.find_all(visited.clone().map(|at| &moves[at].key));
            for (position, at) in positions.into_iter().zip(visited) {
                let Move { key, from, number, .. } = &moves[at];
                outcomes[at] = shard.relocate(key, position, *from, locations[*number]);
            }
        }

        // Nearly all are plain, and those are summed by victim, so that writers wait less.
        let (mut emptied, mut others) = (Vec::<(SegmentId, u32)>::new(), Vec::new());
        for (moved @ Move { from, .. }, outcome) in moves.iter().zip(outcomes) {
            match emptied.last_mut() {
                _ if outcome != Some(Role::Current) || from.is_blob() => {
                    others.push((moved, outcome))
                }
                Some((victim, size_bytes)) if *victim == from.segment() => {
                    *size_bytes += from.size_bytes()
                }
                _ => emptied.push((from.segment(), from.size_bytes())),
            }
        }
        let mut writer = self.writer.lock();
        for (victim, size_bytes) in emptied {
            writer.space.release_some(victim, size_bytes);
            // Should the job be abandoned, the originals stay where a scan finds them.
            writer.space.note_death(victim, job.born);
        }
        for (&Move { from, copied_as, number, .. }, outcome) in others {
            let to = locations[number];
            let unneeded = if outcome.is_some() { from } else { to };
            writer.space.release(unneeded);
            if unneeded.is_blob() {
                writer.blobs.live.remove(&unneeded);
            }
            match (copied_as, outcome) {
                (_, Some(Role::Current)) => writer.space.note_death(from.segment(), job.born),
                (Role::Current, _) => writer.space.note_death(to.segment(), job.born),
                (Role::Retained, _) => {}
            }
            match outcome {
                Some(Role::Current) => {}
                Some(Role::Retained) => {
                    reached(Mark::MovedForSnapshot);
                    writer.space.note_retained(to.segment());
                }
                None => reached(Mark::MoveLostRace),
            }
        }
    }

    fn release_victims(&self, job: &mut Job) {
        let buffers = job.filling.values().chain(&job.full);
        let referenced = buffers.map(|buffer| buffer.first_victim).min().unwrap_or(job.read.len());
        if referenced == job.released {
            return;
        }
        let mut writer = self.writer.lock();
        for at in job.released..referenced {
            let victim = job.plan.victims[at];
            let emptied = job.read[at] && writer.space.descriptor(victim).live_bytes == 0;
            job.report.complete &= emptied;
            if emptied {
                writer.space.retire(victim);
                job.report.retired += 1;
            } else if job.read[at] {
                tracing::error!(
                    segment = victim.0,
                    "the saved index listed a record that is not there"
                );
                writer.space.set_damaged(victim, true);
            }
        }
        job.released = referenced;
    }
}
