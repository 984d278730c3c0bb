//! What some damage has hit, and so what the store must notice and what it may lose.

use super::survey::{self, Ledger, Segment, Survey};
use crate::engine::model::State;
use crate::{Damage, DamageKind, SimDisk};
use logstor_format::{Content, Generation, Record, align_to_block};
use std::ops::Range;

/// Whether a repair uses a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Counts,
    /// It is in a free segment, and the ledger that said so is lost.
    MayCount,
    /// It was hit, or its commit is dropped with a torn end of the log.
    Lost,
}

/// The first place where the log after the last checkpoint has changed.
#[derive(Clone, Copy, Debug)]
pub struct Hole {
    /// The last commit that lies wholly before it.
    pub kept: Generation,
    /// A seal is left that says that it was synced. Otherwise it looks like a torn write.
    pub is_proved: bool,
    /// It begins with the record that says which free segment the log went on in.
    pub is_opening: bool,
    /// No record is left of its segment.
    pub is_whole_segment: bool,
    /// It is in a sync before the last.
    pub is_early: bool,
}

pub struct Harm<'a> {
    pub survey: &'a Survey,
    pub damage: &'a Damage,
    /// The records of the sound store, and those in free segments if they may count.
    pub records: Vec<(Record<'a>, Standing)>,
    /// What is left of a ledger that has lost a file or a checkpoint.
    pub stale_ledger: Option<Ledger>,
    pub hole: Option<Hole>,
    /// The segment that was hit, as a range of its file, unless that was cut short or removed.
    pub place: Option<Range<u64>>,
    /// It has changed a part of a segment that the ledger lists.
    hit_listed: bool,
}

/// A segment, before and after.
struct Compared<'a> {
    segment: &'a Segment,
    /// `None` if the damage is elsewhere.
    after: Option<Vec<u8>>,
    records: Vec<Record<'a>>,
}

impl<'a> Compared<'a> {
    fn new(segment: &'a Segment, damaged: &SimDisk, damage: &Damage) -> Self {
        let Range { start, end } = segment.place;
        let is_near = damage.offset < end && start < damage.offset + damage.size_bytes;
        let after = (is_near && segment.path == damage.path)
            .then(|| survey::read(damaged, &segment.path, start..end));
        Self { segment, after, records: segment.records().collect() }
    }

    fn has_changed(&self, start: u32, end: u32) -> bool {
        let part = start as usize..end as usize;
        self.after.as_ref().is_some_and(|it| it.get(part.clone()) != self.segment.bytes.get(part))
    }

    fn is_hit(&self, record: &Record<'_>) -> bool {
        self.has_changed(record.offset, record.end())
    }

    fn tail(&self) -> impl Iterator<Item = &Record<'a>> {
        let Segment { is_in_tail, listed_bytes, .. } = *self.segment;
        self.records.iter().filter(move |record| is_in_tail && record.offset >= listed_bytes)
    }
}

impl<'a> Harm<'a> {
    pub fn assess(survey: &'a Survey, damaged: &SimDisk, damage: &'a Damage) -> Self {
        let is_cut = matches!(damage.kind, DamageKind::Truncated | DamageKind::Missing);
        let stale_ledger = (damage.path.to_string_lossy().ends_with("Ledger.db"))
            .then(|| Ledger::read(damaged, &survey.dir))
            .filter(|left| is_cut || left.number != survey.ledger.number);
        let is_in_use = |segment: &Segment| segment.listed_bytes > 0 || segment.is_in_tail;
        let segments = survey.segments.iter().filter(|it| is_in_use(it) || stale_ledger.is_some());
        let segments: Vec<_> = segments.map(|it| Compared::new(it, damaged, damage)).collect();
        let hole = find_hole(&segments, survey.ledger.state.counters.generation);
        let last_kept = hole.filter(|it| !it.is_proved).map_or(Generation::LATEST, |it| it.kept);

        let mut records = Vec::new();
        for compared in &segments {
            let Segment { is_in_tail, listed_bytes, .. } = *compared.segment;
            records.extend(compared.records.iter().map(|&record| {
                let standing = if !is_in_tail && record.offset >= listed_bytes {
                    Standing::MayCount
                } else if compared.is_hit(&record) || record.stamp.generation > last_kept {
                    Standing::Lost
                } else {
                    Standing::Counts
                };
                (record, standing)
            }));
        }
        records.retain(|&(_, standing)| standing != Standing::MayCount || stale_ledger.is_some());
        let hit = segments.iter().find(|it| it.after.is_some() && !is_cut);
        let place = hit.map(|it| it.segment.place.clone());
        let hit_listed = segments.iter().any(|it| it.has_changed(0, it.segment.listed_bytes))
            || (is_cut
                && survey
                    .short_file
                    .as_ref()
                    .is_none_or(|(short, size)| *short != damage.path || damage.offset < *size)
                && survey.data_files.contains(&damage.path));
        Self { survey, damage, records, stale_ledger, hole, place, hit_listed }
    }

    /// Whether `verify` has the means to notice it.
    pub fn must_be_found(&self, model: &State) -> bool {
        let name = self.damage.path.to_string_lossy();
        self.hit_listed
            || self.stale_ledger.is_some()
            || self.hole.is_some_and(|hole| hole.is_proved)
            || name.ends_with("Manifest.db")
            || (name.ends_with("Index.db") && self.damage.kind != DamageKind::Missing)
            || (name.ends_with("Blob.db") && self.has_hit_current_blob(model))
    }

    /// Whether a finding of `verify` leads to the damage.
    pub fn is_placed_by(&self, found: &logstor::Damage) -> bool {
        if self.hole.is_some_and(|hole| hole.is_whole_segment) && self.place.is_some() {
            // Nothing says which free segment it was. The log can only say where it breaks off.
            let mut tail = self.survey.segments.iter().filter(|segment| segment.is_in_tail);
            tail.any(|it| {
                it.path == found.path && (it.place.start..=it.place.end).contains(&found.offset)
            })
        } else if self.stale_ledger.is_some() && self.damage.kind == DamageKind::MisdirectedWrite {
            // If a sound frame lands in the other file, either could be the one that is wrong.
            found.path.to_string_lossy().ends_with("Ledger.db")
        } else {
            let is_inside = self.place.as_ref().is_none_or(|it| it.contains(&found.offset));
            found.path == self.damage.path && is_inside
        }
    }

    /// The last commit that a checkpoint or a seal says is synced.
    pub fn vouched_commit(&self) -> Generation {
        let seals = self.records.iter().filter(|(record, standing)| {
            record.body.content == Content::Seal && *standing != Standing::MayCount
        });
        let checkpointed = self.survey.ledger.state.counters.generation;
        seals.map(|(seal, _)| seal.stamp.generation).fold(checkpointed, Generation::max)
    }

    /// Whether a record of this kind is lost.
    pub fn has_lost(&self, is_of_kind: impl Fn(&Record<'_>) -> bool) -> bool {
        let mut lost = self.records.iter().filter(|(_, standing)| *standing == Standing::Lost);
        lost.any(|(record, _)| is_of_kind(record))
    }
}

fn find_hole(segments: &[Compared<'_>], checkpointed: Generation) -> Option<Hole> {
    let seals = || {
        let tail = segments.iter().flat_map(|it| it.tail().map(move |record| (it, record)));
        tail.filter(|(_, record)| record.body.content == Content::Seal)
    };
    // The last whole commit so far, and the last in buffers that are whole too.
    let (mut kept, mut sealed) = (checkpointed, checkpointed);
    for compared in segments {
        let mut buffer = align_to_block(compared.segment.listed_bytes);
        for record in compared.tail() {
            let (content, buffer_end) = (record.body.content, align_to_block(record.end()));
            let ends_damaged_buffer =
                content == Content::Seal && compared.has_changed(buffer, buffer_end);
            if compared.is_hit(record) || ends_damaged_buffer {
                let proofs = || seals().filter(|(_, seal)| seal.stamp.generation > sealed);
                return Some(Hole {
                    kept,
                    is_proved: proofs().any(|(segment, seal)| !segment.is_hit(seal)),
                    is_opening: content == Content::Opening,
                    is_whole_segment: compared.records.iter().all(|it| compared.is_hit(it)),
                    is_early: proofs().next().is_some(),
                });
            } else if content == Content::Seal {
                (buffer, sealed) = (buffer_end, kept);
            } else if content != Content::Opening && !record.stamp.continues {
                kept = record.stamp.generation;
            }
        }
    }
    None
}
