//! Lines to templates and lanes.

use super::variable::{self, Kind, Variable};
use super::{MAX_LANES, STREAM_COUNT, TEMPLATE_END};
use crate::lsg::block::BlockWriter;
use crate::lsg::page::FULL_PAGE_BYTES;
use crate::wire::{put_varint, zigzag};
use foldhash::HashMap;
use std::ops::Range;

/// Lanes beyond these many are shared, one for each kind.
const MAX_OWN_LANES: usize = MAX_LANES - 8;

/// The variables of a longer line are found again for each pass: a list could be ten times its size.
const MAX_LISTED_BYTES: usize = 64 << 10;

const SMALL_NUMBERS: usize = 0;
const TEXT: usize = 1;
const NOISE: usize = 2;

pub(in crate::lsg) fn encode<'a>(lines: impl Iterator<Item = &'a [u8]>, out: &mut BlockWriter) {
    let mut encoder = Encoder::default();
    lines.for_each(|line| encoder.push(line));
    encoder.finish(out);
}

#[derive(Default)]
struct Encoder {
    /// Each template's number, counted from one, and its part of `slots`.
    known: HashMap<Box<[u8]>, (u64, Range<usize>)>,
    templates: Vec<u8>,
    template_count: u64,
    /// The lane of each placeholder of each template.
    slots: Vec<u16>,
    /// Each row's template number; zero for the next new one.
    codes: Vec<u8>,
    lanes: Vec<Lane>,
    lane_after: HashMap<(u32, Kind), u16>,
    template: Vec<u8>,
    variables: Vec<Variable>,
}

struct Lane {
    kind: Kind,
    ranks: Vec<u64>,
    bytes: Vec<u8>,
}

impl Encoder {
    fn push(&mut self, line: &[u8]) {
        let found =
            std::iter::successors(variable::find(line, 0), |last| variable::find(line, last.end));
        if line.len() > MAX_LISTED_BYTES {
            return self.push_with(line, found);
        }
        let mut listed = std::mem::take(&mut self.variables);
        listed.clear();
        listed.extend(found);
        self.push_with(line, listed.iter().copied());
        self.variables = listed;
    }

    fn push_with(&mut self, line: &[u8], variables: impl Iterator<Item = Variable> + Clone) {
        self.template.clear();
        let mut at = 0;
        for found in variables.clone() {
            self.template.extend_from_slice(&line[at..found.start]);
            self.template.push(found.kind as u8);
            at = found.end;
        }
        self.template.extend_from_slice(&line[at..]);
        let known = self.known.get(&*self.template).cloned();
        let (code, slots) =
            known.unwrap_or_else(|| (0, self.add_template(line, variables.clone())));
        put_varint(&mut self.codes, code);
        for (found, &lane) in variables.zip(&self.slots[slots]) {
            let (lane, text) = (&mut self.lanes[usize::from(lane)], &line[found.start..found.end]);
            match found.kind {
                Kind::Number => lane.ranks.push(variable::rank(text)),
                kind => kind.store(text, &mut lane.bytes),
            }
        }
    }

    fn add_template(
        &mut self,
        line: &[u8],
        variables: impl Iterator<Item = Variable>,
    ) -> Range<usize> {
        let (first_slot, mut context, mut at) = (self.slots.len(), 0, 0);
        for Variable { kind, start, end } in variables {
            context = next_context(context, &line[at..start]);
            at = end;
            let own =
                self.lanes.len() < MAX_OWN_LANES || self.lane_after.contains_key(&(context, kind));
            let lane = self.lane_after.entry((if own { context } else { 0 }, kind));
            self.slots.push(*lane.or_insert_with(|| {
                self.lanes.push(Lane { kind, ranks: Vec::new(), bytes: Vec::new() });
                self.lanes.len() as u16 - 1
            }));
        }
        let slots = first_slot..self.slots.len();
        self.templates.extend_from_slice(&self.template);
        self.templates.push(TEMPLATE_END);
        self.template_count += 1;
        // A line this long ends its page, so no other can share its template.
        if line.len() < FULL_PAGE_BYTES {
            self.known.insert(self.template[..].into(), (self.template_count, slots.clone()));
        } else {
            self.template = Vec::new();
        }
        slots
    }

    fn finish(self, out: &mut BlockWriter) {
        let mut streams: [Vec<u8>; STREAM_COUNT] = Default::default();
        let mut shape = Vec::new();
        put_varint(&mut shape, self.lanes.len() as u64);
        for lane in &self.lanes {
            let (stream, by_difference) = lane.choose_form();
            let (bytes, mut previous) = (&mut streams[stream], 0);
            let start = bytes.len();
            bytes.extend_from_slice(&lane.bytes);
            for &rank in &lane.ranks {
                put_varint(bytes, if by_difference { difference(previous, rank) } else { rank });
                previous = rank;
            }
            let described = (bytes.len() - start) << 3 | stream << 1 | usize::from(by_difference);
            put_varint(&mut shape, described as u64);
        }
        // Lanes are numbered as they first appear, so a new one needs no number.
        let mut next_new = 0;
        for &lane in &self.slots {
            put_varint(&mut shape, if lane == next_new { 0 } else { u64::from(lane) + 1 });
            next_new += u16::from(lane == next_new);
        }
        shape.extend_from_slice(&self.codes);
        [&self.templates, &shape].into_iter().chain(&streams).for_each(|block| out.put(block));
    }
}

impl Lane {
    /// Its stream, and whether its numbers are stored as differences.
    fn choose_form(&self) -> (usize, bool) {
        match self.kind {
            Kind::Word => (TEXT, false),
            Kind::Hex | Kind::Uuid | Kind::Address => (NOISE, false),
            Kind::Number => {
                let bits = |value: u64| u64::from(64 - value.leading_zeros());
                let count = self.ranks.len() as u64;
                let plain: u64 = self.ranks.iter().map(|&rank| bits(rank)).sum();
                let pairs = self.ranks.windows(2);
                let apart: u64 = pairs.map(|pair| bits(difference(pair[0], pair[1]))).sum();
                // Differences hide values that recur, so they must win by a margin.
                let by_difference = count > 2 && apart * 2 < plain;
                let is_wide = if by_difference { apart } else { plain } > 14 * count;
                (if is_wide { NOISE } else { SMALL_NUMBERS }, by_difference)
            }
        }
    }
}

fn difference(previous: u64, rank: u64) -> u64 {
    zigzag(rank.wrapping_sub(previous) as i64)
}

/// A hash of the template from its last word up to a variable. It ignores what came before that
/// word, so that "from 10.0.0.1" finds one lane whatever the user's name.
fn next_context(context: u32, text_before: &[u8]) -> u32 {
    let (seed, start) = match text_before.iter().rposition(u8::is_ascii_alphabetic) {
        Some(last) => {
            let gap = text_before[..last].iter().rposition(|byte| !byte.is_ascii_alphabetic());
            (0, gap.map_or(0, |gap| gap + 1))
        }
        None => (context.wrapping_add(1), 0),
    };
    text_before[start..]
        .iter()
        .fold(seed, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}
