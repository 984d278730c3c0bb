//! Finds each line's time. `candidates` gives the times in a line, as `spellings` or `format` reads
//! them, each with its `place`; `layout` says which is the line's own; `calendar` makes it an instant.

mod calendar;
mod candidates;
mod format;
mod layout;
mod order;
mod place;
mod scanner;
mod spellings;
mod zones;

pub(super) use candidates::is_time_name;
pub(super) use layout::Votes;
pub(super) use place::is_level;
pub(super) use spellings::after_syslog_time;
pub(crate) use spellings::parse_epoch;

use super::fields::FieldSet;
use super::{Doubt, InputOptions};
use crate::Result;
use calendar::{Calendar, Reading};
use candidates::Rules;
use format::Format;
use layout::Layout;
use place::Place;

pub(super) struct TimeFinder {
    pub calendar: Calendar,
    rules: Rules,
    layout: Layout,
    /// The first field of an unknown name that gave a time.
    guessed_field: Option<String>,
    has_taken_prose: bool,
    timed_lines: u64,
    /// Lines that have a date in another place than the layout's, and no time.
    unplaced_lines: u64,
    lines: u64,
}

impl TimeFinder {
    pub fn new(options: &InputOptions) -> Result<Self> {
        let format = options.time_format.as_deref().map(Format::new).transpose()?;
        Ok(Self {
            calendar: Calendar::new(options),
            rules: Rules { field: options.time_field.clone(), format },
            layout: Layout::default(),
            guessed_field: None,
            has_taken_prose: false,
            timed_lines: 0,
            unplaced_lines: 0,
            lines: 0,
        })
    }

    /// The first pass over the first lines: where times stand.
    pub fn vote(&self, line: &[u8], fields: &FieldSet, votes: &mut Votes) {
        votes.lines += u64::from(line.first().is_some_and(|first| !first.is_ascii_whitespace()));
        self.rules.find(line, fields, |found| {
            votes.add(found.place, self.calendar.read(found.spelled)?.time).then_some(())
        });
    }

    pub fn learn(&mut self, votes: Votes) {
        self.layout = Layout::learn(votes, self.rules.format.is_some());
    }

    /// The second pass: how they are spelled.
    pub fn observe(&mut self, line: &[u8], fields: &FieldSet) {
        let own =
            self.rules.find(line, fields, |it| self.layout.knows(it.place).then_some(it.spelled));
        own.into_iter().for_each(|spelled| self.calendar.observe(spelled));
    }

    /// The time of the next line, if it has one.
    pub fn find(&mut self, line: &[u8], fields: &FieldSet) -> Option<Reading> {
        let (is_told, mut has_date) = (self.rules.format.is_some(), false);
        let reading = self.rules.find(line, fields, |found| {
            let reading = self.calendar.read(found.spelled)?;
            has_date = true;
            if !self.layout.admits(found.place, reading.time, self.calendar.last, is_told) {
                return None;
            }
            match found.place {
                Place::Field(_) => _ = self.guessed_field.get_or_insert_with(|| found.field.into()),
                Place::Prose(..) => self.has_taken_prose |= self.layout.knows(found.place),
                _ => {}
            }
            Some(reading)
        });
        if has_date {
            self.layout.count(reading.is_some());
        }
        self.lines += 1;
        self.timed_lines += u64::from(reading.is_some());
        self.unplaced_lines += u64::from(has_date && reading.is_none());
        reading.inspect(|&reading| self.calendar.take(reading))
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        let mut doubts: Vec<_> = self.calendar.doubts().collect();
        let mut doubt = |option, sentence: String| doubts.push(Doubt { sentence, option });
        if let Some(name) = self.guessed_field.as_ref().filter(|_| self.layout.has_rival_fields) {
            doubt("time_field", format!("several fields hold a time, and {name:?} was taken"));
        }
        let has_none = self.timed_lines == 0 && self.lines > 0;
        match (&self.rules.field, &self.rules.format) {
            (Some(name), _) if has_none => {
                doubt("time_field", format!("no line has a time in {name:?}"))
            }
            (_, Some(_)) if has_none => {
                doubt("time_format", "no line has a time of that format".into())
            }
            (None, None) if self.has_taken_prose => {
                doubt("time_format", "its times were taken from within the lines' text".into());
            }
            (None, None) if self.unplaced_lines > 0 => {
                let lines = lines_have(self.unplaced_lines);
                doubt(
                    "time_format",
                    format!("{lines} a date only within the text, which was not taken for a time"),
                );
            }
            _ => {}
        }
        doubts
    }
}

/// Whether `text` starts with a date and a time.
pub(super) fn is_time(text: &str) -> bool {
    spellings::parse(&mut scanner::Scanner(text.as_bytes()), false).is_some()
}

fn lines_have(count: u64) -> String {
    if count == 1 { "1 line has".into() } else { format!("{count} lines have") }
}
