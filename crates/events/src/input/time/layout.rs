//! Learns where one input's lines have their time, so that a date in a message is not taken for it.

use super::place::Place;
use crate::Timestamp;

/// Places beyond these many are not learnt.
const MAX_PLACES: usize = 256;

/// After so many lines with a date and no time, the layout has changed, as in files joined end to end.
const RELEARN_LINES: u32 = 32;

const HOUR_NANOS: u64 = 3600 * 1_000_000_000;

/// Where the first lines have times.
#[derive(Default)]
pub(in crate::input) struct Votes {
    /// Those that are neither empty nor indented.
    pub(super) lines: u64,
    sure: u64,
    first_sure: Option<Timestamp>,
    /// In the order of their first use: a place, its lines, and whether the first line is one.
    places: Vec<(Place, u64, bool)>,
}

impl Votes {
    /// Gives whether the rest of the line is of no interest.
    pub(super) fn add(&mut self, place: Place, time: Timestamp) -> bool {
        if place == Place::Sure {
            self.sure += 1;
            self.first_sure.get_or_insert(time);
        } else if let Some(known) = self.places.iter_mut().find(|it| it.0 == place) {
            known.1 += 1;
        } else if self.places.len() < MAX_PLACES {
            self.places.push((place, 1, self.lines <= 1));
        }
        !matches!(place, Place::Field(_) | Place::Prose(..))
    }
}

#[derive(Default)]
pub(super) struct Layout {
    places: Vec<Place>,
    /// The time that lines before the first one with a time are measured against.
    first_time: Option<Timestamp>,
    /// Whether several fields had an equal claim.
    pub has_rival_fields: bool,
    /// Lines that had a date and got no time, since the last that got one.
    unplaced_lines: u32,
}

impl Layout {
    /// If `is_told` how times are spelled, a line's time is sure to be among those found.
    pub fn learn(votes: Votes, is_told: bool) -> Self {
        let is_prose = |place: Place| matches!(place, Place::Prose(..));
        let outside_prose: u64 =
            votes.places.iter().filter(|it| !is_prose(it.0)).map(|it| it.1).sum();
        let mut places = votes.places;
        // A message's dates can outnumber the lines' own, but hardly by this much.
        places.retain(|&(place, count, is_in_first_line)| match place {
            Place::Prose(..) => {
                let is_common = 10 * count >= votes.lines && (is_in_first_line || count >= 3);
                let rivals = if is_in_first_line { outside_prose } else { 4 * outside_prose };
                count > 4 * votes.sure + rivals && (is_common || is_told)
            }
            _ => count > 4 * votes.sure,
        });
        places.sort_by_key(|it| std::cmp::Reverse(it.1));
        let most = places.first().map_or(0, |it| it.1);
        let is_field = |it: &&(Place, u64, bool)| matches!(it.0, Place::Field(_));
        let has_rival_fields = places.iter().filter(is_field).count() > 1;
        let is_kept = |&(index, &(place, count, _)): &(usize, &(Place, u64, bool))| {
            index == 0 || (matches!(place, Place::Tagged(..)) && count >= 2 && 4 * count >= most)
        };
        let places = places.iter().enumerate().filter(is_kept).map(|(_, it)| it.0).collect();
        Self { places, first_time: votes.first_sure, has_rival_fields, unplaced_lines: 0 }
    }

    pub fn knows(&self, place: Place) -> bool {
        place == Place::Sure || self.places.contains(&place)
    }

    /// Whether a time in this place is its line's. `last` is that of the last line with one.
    pub fn admits(
        &mut self,
        place: Place,
        time: Timestamp,
        last: Option<Timestamp>,
        is_told: bool,
    ) -> bool {
        if self.knows(place) {
            return true;
        }
        let is_prose = matches!(place, Place::Prose(..));
        let reference = last.or(self.first_time);
        let is_first = reference.is_none() && self.places.is_empty() && (is_told || !is_prose);
        if is_first || self.unplaced_lines >= RELEARN_LINES {
            self.places.truncate(MAX_PLACES);
            self.places.insert(0, place);
            return true;
        }
        // Another program's lines may be among these, and a banner may come before them.
        let is_near =
            reference.is_some_and(|it| it.as_nanos().abs_diff(time.as_nanos()) <= HOUR_NANOS);
        is_near && (!is_prose || last.is_none())
    }

    /// Notes how a line with a date in it has fared.
    pub fn count(&mut self, has_time: bool) {
        self.unplaced_lines = if has_time { 0 } else { self.unplaced_lines + 1 };
    }
}
