//! What a reader of logs is told, and what it tells.

use crate::{Timestamp, Zone};
use std::fmt;

/// How to read what a log leaves unsaid.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct InputOptions {
    /// The zone of times that have no offset. Default: UTC.
    pub zone: Zone,
    /// The year of the first time that has none, as in syslog; later ones follow on from it.
    /// Default: the latest year that does not put the time after `now`.
    pub year: Option<i16>,
    /// The time of lines that come before any line with a time. Default: the clock's, as they come.
    pub now: Option<Timestamp>,
    /// The one field that holds a line's time. Default: it is found out.
    pub time_field: Option<String>,
    /// How times are spelled, as for `strptime`: `%d/%m/%Y %H:%M:%S`. Default: it is found out.
    pub time_format: Option<String>,
    /// The WHATWG label of the text's encoding, such as `windows-1252`; it is stored as UTF-8.
    /// Default: UTF-16 is detected, and any other bytes are kept.
    pub encoding: Option<String>,
    /// The value of every event's field `_source`, such as the file's name. Default: no such field.
    pub source: Option<String>,
}

/// What a [`LineReader`] has seen so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct InputCounts {
    /// Lines, which is to say events.
    pub lines: u64,
    /// Lines in which no time was found. Each took that of the last line with one.
    pub without_time: u64,
    /// Lines whose time had no year.
    pub without_year: u64,
    /// Lines that are JSON objects, and so have fields.
    pub json: u64,
    /// Lines that start as a JSON object does and are not one, and so have no fields.
    pub broken_json: u64,
    /// Lines that are not UTF-8. Their other bytes are kept, and are part of no word.
    pub not_utf8: u64,
    /// Whether the input is UTF-16, which is stored as UTF-8.
    pub utf16: bool,
    /// Fields that a line has and its event has not, because of a limit.
    pub fields_left_out: u64,
}

impl std::ops::AddAssign for InputCounts {
    fn add_assign(&mut self, other: Self) {
        self.lines += other.lines;
        self.without_time += other.without_time;
        self.without_year += other.without_year;
        self.json += other.json;
        self.broken_json += other.broken_json;
        self.not_utf8 += other.not_utf8;
        self.utf16 |= other.utf16;
        self.fields_left_out += other.fields_left_out;
    }
}

/// A guess that was made about times, which the input did not settle. It prints as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Doubt {
    pub(super) sentence: String,
    pub(super) option: &'static str,
}

impl Doubt {
    /// The name of the field of [`InputOptions`] that settles it.
    pub fn option(&self) -> &'static str {
        self.option
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.sentence)
    }
}
