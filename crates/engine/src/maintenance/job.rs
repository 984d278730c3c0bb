//! Moving the needed records out of segments: the separator and compaction.
//!
//! Each step either reads one victim into the buffers of its records' groups, or writes one buffer
//! to a new segment and points the index at it. A buffer holds a reference to the earliest victim
//! that it has records of, and a victim is retired once no buffer refers to it or to an earlier one.

use super::plan::{Plan, Purpose};
use super::setbacks::Setbacks;
use super::victim::{Candidate, Reason, Victim, piece_key, read_records};
use crate::Result;
use crate::checkpoint::Checkpoints;
use crate::state::StoreState;
use crate::state::accounts::Move;
use crate::state::catalog::TablesById;
use crate::state::reserves::PUT_RESERVE;
use crate::state::writer::{Mover, Writer};
use logstor_disk::sync::spin;
use logstor_format::version2::PieceKey;
use logstor_format::{
    Generation, Geometry, Location, Occupant, Record, SegmentId, SegmentKind, TableId,
};
use logstor_index::{Role, SortKey, Visits};
use logstor_segments::marks::{Mark, reached};
use logstor_segments::{Error as FileError, Group, Groups, Liveness, MovedSegment, Space};
use std::collections::{BTreeMap, VecDeque};

/// A value in a buffer, at which the index is to be pointed.
struct Copied {
    table: TableId,
    key: SortKey,
    from: Location,
    written_by: Generation,
    copied_as: Role,
    /// Which of the buffer's records it is.
    number: usize,
}

struct Buffer {
    segment: MovedSegment,
    values: Vec<Copied>,
    /// Each with where it came from, and which of the buffer's records it is.
    pieces: Vec<(PieceKey, Location, usize)>,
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

/// What a job works with.
pub struct Workshop<'a> {
    pub state: &'a StoreState,
    pub checkpoints: &'a Checkpoints,
    pub liveness: &'a mut Liveness,
    pub setbacks: &'a mut Setbacks,
    /// Takes each segment that is written.
    pub unflushed: &'a mut Vec<SegmentId>,
}

pub struct Job {
    plan: Plan,
    tables: TablesById,
    groups: Groups,
    /// The last commit that the index had when it began: whatever it copies was needed then or later.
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
    pub fn start(state: &StoreState, plan: Plan) -> Self {
        let (purpose, victims) = (plan.purpose, plan.victims.len());
        state.writer.adjust_reserves(|reserves| reserves.working += plan.claim);
        let (groups, horizon, born) = state.writer.inspect(|books| {
            let born = state.writer.last_commit().min(books.backlog.merged_through());
            (books.space().groups().clone(), books.horizon(), born)
        });
        Self {
            plan,
            tables: state.catalog.tables().with_records(),
            groups,
            born,
            horizon,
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

    /// Whether its next step needs a segment that it cannot have. A separation may end in a net
    /// loss, so it stays out of the reserves.
    pub fn lacks_room(&self, space: &Space) -> bool {
        let floor = if self.plan.purpose == Purpose::Separation { PUT_RESERVE } else { 0 };
        !self.full.is_empty() && space.free_count() <= floor
    }

    /// Takes one step. Returns whether more are to come.
    pub fn advance(&mut self, mut shop: Workshop<'_>) -> Result<bool> {
        let (_span, writer) = (self.span.clone().entered(), &shop.state.writer);
        if writer.inspect(|books| self.lacks_room(books.space())) {
            return Ok(false);
        } else if let Some(buffer) = self.full.pop_front() {
            self.write_buffer(&mut shop, buffer)?;
        } else if let Some(&victim) = self.plan.victims.get(self.read.len()) {
            let read = self.read_victim(&mut shop, victim);
            self.read.push(read.map_err(|it| shop.setbacks.set_aside(writer, victim, it)).is_ok());
            if self.read.len() == self.plan.victims.len() {
                self.full.extend(std::mem::take(&mut self.filling).into_values());
            }
        }
        self.release_victims(writer);
        Ok(self.released < self.plan.victims.len())
    }

    /// Ends it, done or not. The records of any buffers are still where the index says.
    pub fn end(mut self, writer: &Writer) -> JobReport {
        if self.released < self.plan.victims.len() {
            reached(Mark::JobAbandoned);
            self.report.complete = false;
        }
        writer.adjust_reserves(|it| it.working = it.working.saturating_sub(self.plan.claim));
        let JobReport { purpose, retired, written, complete } = self.report;
        self.span
            .in_scope(|| tracing::debug!(?purpose, retired, written, complete, "moved records"));
        reached(match purpose {
            Purpose::Separation => Mark::Separated,
            Purpose::Compaction if self.plan.group.is_none() => Mark::CompactedAcrossGroups,
            Purpose::Compaction => Mark::Compacted,
            Purpose::Sweep => Mark::Swept,
            Purpose::Evacuation => Mark::Evacuated,
        });
        self.report
    }

    fn read_victim(
        &mut self,
        shop: &mut Workshop<'_>,
        segment: SegmentId,
    ) -> Result<(), FileError> {
        let files = &shop.state.files;
        let (descriptor, changes) = shop.state.writer.victim(segment);
        shop.liveness.apply(changes);
        if descriptor.weight_bytes() == 0 {
            return Ok(());
        }
        let salt = files.salt(segment, descriptor.occupant.usage);
        let mut bytes = std::mem::take(&mut self.bytes);
        let records = read_records(files, segment, &descriptor, &mut bytes)?;
        let victim = Victim { segment, descriptor, dead: shop.liveness.take_dead(segment) };

        let candidates = victim.sift(&records, (&self.tables, &shop.state.pieces), self.horizon);
        for Candidate { record, key, reason } in candidates {
            let (Some(reason), table) = (reason, record.body.table) else { continue };
            let group = match self.plan.purpose {
                Purpose::Separation => Some(self.groups.of(table, key.token())),
                _ => self.plan.group.filter(|group| group.table == table),
            };
            let buffer = self.buffer(group, record, files.geometry());
            buffer.segment.push(record, salt, key.token(), reason == Reason::Value(Role::Retained));
            if let Reason::Value(copied_as) = reason {
                let (from, number) = (record.location(segment), buffer.segment.record_count() - 1);
                let written_by = record.stamp.generation;
                match piece_key(record) {
                    Some(piece) => buffer.pieces.push((piece, from, number)),
                    None => buffer.values.push(Copied {
                        table,
                        key,
                        from,
                        written_by,
                        copied_as,
                        number,
                    }),
                }
            }
        }
        self.bytes = bytes;
        Ok(())
    }

    fn buffer(
        &mut self,
        group: Option<Group>,
        record: &Record<'_>,
        sizes: Geometry,
    ) -> &mut Buffer {
        let kind = if group.is_some() { SegmentKind::Full } else { SegmentKind::Mixed };
        let first_victim = self.read.len();
        let new = || Buffer {
            segment: MovedSegment::new(kind),
            values: Vec::new(),
            pieces: Vec::new(),
            first_victim,
        };
        let buffer = self.filling.entry(group).or_insert_with(new);
        if !buffer.segment.fits(record, sizes) {
            self.full.push_back(std::mem::replace(buffer, new()));
        }
        buffer
    }

    fn write_buffer(&mut self, shop: &mut Workshop<'_>, buffer: Buffer) -> Result<()> {
        let StoreState { writer, files, pieces: places, .. } = shop.state;
        let Buffer { segment: contents, values, pieces, .. } = buffer;
        let (usage, summary) = (shop.checkpoints.next_moved_use(), contents.summary());
        let occupant =
            Occupant { usage, kind: contents.kind(), born: self.born, end: contents.end() };
        let (segment, segment_generation) = writer.allocate(occupant);
        if self.plan.claim > 0 {
            self.plan.claim -= 1;
            writer.adjust_reserves(|it| it.working = it.working.saturating_sub(1));
        }
        let (bytes, locations) =
            contents.finish(files.store(), segment, segment_generation, occupant);
        let written = files.begin_use(segment, usage).and_then(|_| files.write(segment, 0, &bytes));
        shop.unflushed.push(segment);
        if let Err(error) = written {
            writer.retire_emptied(segment);
            return Err(error.into());
        }
        shop.checkpoints.cover(segment);
        self.report.written += 1;

        let to_move = |from, copied_as, number: usize| Move {
            from,
            to: locations[number],
            copied_as,
            found_as: None,
        };
        let of_values = values.iter().map(|it| to_move(it.from, it.copied_as, it.number));
        let of_pieces =
            pieces.iter().map(|&(_, from, number)| to_move(from, Role::Current, number));
        let mut moves: Vec<_> = of_values.chain(of_pieces).collect();
        let mover = match self.plan.purpose {
            Purpose::Separation => Mover::Separator,
            _ => Mover::Compaction,
        };
        writer.copied((segment, summary), &moves, (mover, bytes.len() as u64));
        self.redirect(&values, &mut moves);
        for (&(piece, ..), moved) in pieces.iter().zip(&mut moves[values.len()..]) {
            moved.found_as = places.relocate(piece, moved.from, moved.to).then_some(Role::Current);
        }
        writer.moved(moves.into_iter().collect(), self.born);
        Ok(())
    }

    /// Points the index at the copies, wherever it still points at the originals.
    fn redirect(&self, values: &[Copied], moves: &mut [Move]) {
        let visits = Visits::new(values.iter().map(|it| (it.table, &it.key)));
        for (table, shard, visited) in visits.iter() {
            let mut shard = spin::write(&self.tables[&table].shards[shard]);
            let positions = shard.layer.index.find_all(visited.clone().map(|at| &values[at].key));
            for (position, at) in positions.into_iter().zip(visited) {
                let Move { from, to, found_as, .. } = &mut moves[at];
                let Copied { key, written_by, .. } = &values[at];
                *found_as = shard.relocate(key, position, (*from, *written_by), *to);
            }
        }
    }

    fn release_victims(&mut self, writer: &Writer) {
        let buffers = self.filling.values().chain(&self.full);
        let referenced = buffers.map(|buffer| buffer.first_victim).min().unwrap_or(self.read.len());
        for at in std::mem::replace(&mut self.released, referenced)..referenced {
            let victim = self.plan.victims[at];
            let emptied = self.read[at] && writer.retire_emptied(victim);
            self.report.complete &= emptied;
            self.report.retired += usize::from(emptied);
            if self.read[at] && !emptied {
                let segment = victim.0;
                tracing::error!(segment, "the saved index listed a record that is not there");
                writer.set_aside(victim);
            }
        }
    }
}
