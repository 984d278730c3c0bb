//! The times that a line holds, the likeliest to be its own first.

use super::format::Format;
use super::place::{self, Place};
use super::scanner::Scanner;
use super::spellings::{self, Spelled, Spelling};
use crate::Timestamp;
use crate::fields::Scalar;
use crate::input::fields::{FieldSet, Form};
use crate::words::visible;

/// How far into a line a time may start.
const REACH_BYTES: usize = 256;

/// The same, if the user has given its format.
const FORMAT_REACH_BYTES: usize = 4096;

/// The fields that are known to hold a line's time, the likeliest first, in any case.
#[rustfmt::skip]
const NAMES: [&str; 38] = [
    "@timestamp", "timestamp", "time", "ts", "_time", "@t", "t", "datetime", "date", "timeMillis",
    "__REALTIME_TIMESTAMP", "t.$date", "timeUnixNano", "time_unix_nano", "observedTimeUnixNano",
    "observed_time_unix_nano", "instant.epochSecond", "timestamp.seconds", "timestampSeconds",
    "eventTime", "event_time", "requestReceivedTimestamp", "lastTimestamp", "TimeGenerated",
    "TimeCreated", "asctime", "time_iso8601", "time_local", "StartUTC", "start_time",
    "EdgeStartTimestamp", "record.time.timestamp", "log_time", "logtime", "@time", "_ts", "dt",
    "receiveTimestamp",
];

/// Fields of whole seconds, and those that hold their nanoseconds.
const NANOS: [(&str, &str); 3] = [
    ("instant.epochSecond", "instant.nanoOfSecond"),
    ("timestamp.seconds", "timestamp.nanos"),
    ("timestampSeconds", "timestampNanos"),
];

pub(in crate::input) fn is_time_name(name: &str) -> bool {
    rank_of(name).is_some()
}

fn rank_of(name: &str) -> Option<usize> {
    NAMES.iter().position(|known| name.eq_ignore_ascii_case(known))
}

#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub place: Place,
    pub spelled: Spelled,
    /// The name, if the place is a [`Place::Field`].
    pub field: &'a str,
}

/// What the user has said of times.
pub(super) struct Rules {
    pub field: Option<String>,
    pub format: Option<Format>,
}

impl Rules {
    /// Offers each candidate to `take`, until that gives an answer.
    pub fn find<T>(
        &self,
        line: &[u8],
        fields: &FieldSet,
        mut take: impl FnMut(Candidate) -> Option<T>,
    ) -> Option<T> {
        let mut offer = |place, spelled, field: &str| take(Candidate { place, spelled, field });
        if let Some(wanted) = &self.field {
            let named = |is_it: fn(&str, &str) -> bool| {
                fields.iter().filter(|it| is_it(it.0, wanted)).last()
            };
            let (name, value) = named(str::eq).or_else(|| named(str::eq_ignore_ascii_case))?;
            return offer(Place::Sure, self.in_field(name, value, fields, |_| true)?, "");
        }
        // A syslog header's time comes before those of the pairs after it.
        let has_header = || self.in_text(line, |place, _| Some(place == Place::Sure)) == Some(true);
        if (fields.form == Form::Json || (fields.form == Form::Pairs && !has_header()))
            && let Some(found) =
                self.in_known_field(fields).and_then(|it| offer(Place::Sure, it, ""))
        {
            return Some(found);
        }
        if fields.form != Form::Json {
            return self.in_text(line, |place, spelled| offer(place, spelled, ""));
        }
        let in_other_field = |(name, value): (&str, Scalar)| {
            let ending = ["time", "Time", "stamp", "date", "Date", "_at", "At", "_ts", "created"];
            let is_number =
                !matches!(value, Scalar::Text(text) if spellings::parse_epoch(text).is_none());
            if is_number && self.format.is_none() && !ending.iter().any(|it| name.ends_with(it)) {
                return None;
            }
            let spelled = self.in_field(name, value, fields, |place| place == Place::Sure)?;
            let is_likely = !is_implausible(spelled);
            is_likely
                .then(|| offer(Place::Field(crc32fast::hash(name.as_bytes())), spelled, name))?
        };
        fields
            .iter()
            .find_map(in_other_field)
            .or_else(|| offer(Place::Sure, in_telemetry(line)?, ""))
    }

    fn in_known_field(&self, fields: &FieldSet) -> Option<Spelled> {
        let times = fields.iter().filter_map(|(name, value)| {
            let (rank, spelled) = (rank_of(name)?, self.in_field(name, value, fields, |_| true)?);
            Some(((is_implausible(spelled), rank), spelled))
        });
        times.min_by_key(|(order, _)| *order).map(|(_, spelled)| spelled)
    }

    fn in_field(
        &self,
        name: &str,
        value: Scalar,
        fields: &FieldSet,
        is_fit: fn(Place) -> bool,
    ) -> Option<Spelled> {
        let text = match value {
            Scalar::Integer(number) => &number.to_string(),
            Scalar::Float(number) => &number.to_string(),
            Scalar::Text(text) => text.trim(),
            Scalar::Bool(_) => return None,
        };
        let other = |wanted: &str| {
            fields.iter().find(|it| it.0.eq_ignore_ascii_case(wanted)).map(|it| it.1)
        };
        if let Some(time) = spellings::parse_epoch(text).filter(|_| self.format.is_none()) {
            let nanos = match NANOS.iter().find(|it| it.0 == name).and_then(|it| other(it.1)) {
                Some(Scalar::Integer(nanos @ 0..1_000_000_000)) => nanos,
                _ => 0,
            };
            return Some(Spelled::Instant(Timestamp::from_nanos(
                time.as_nanos().saturating_add(nanos),
            )));
        }
        let within =
            |text: &str| self.in_text(text.as_bytes(), |place, it| is_fit(place).then_some(it));
        within(text).or_else(|| {
            match name.eq_ignore_ascii_case("date").then(|| other("time"))?? {
                Scalar::Text(time) => within(&format!("{text} {time}")),
                _ => None,
            }
        })
    }

    fn in_text<T>(
        &self,
        line: &[u8],
        mut offer: impl FnMut(Place, Spelled) -> Option<T>,
    ) -> Option<T> {
        let reach = if self.format.is_some() { FORMAT_REACH_BYTES } else { REACH_BYTES };
        let head = &line[..line.len().min(2 * reach)];
        let plain = memchr::memchr3(0x1b, 0xa0, 0xaf, head).map(|_| undecorated(head));
        let line = plain.as_deref().unwrap_or(head);
        let first = line.iter().take(reach).position(u8::is_ascii_alphanumeric)?;
        let number = spellings::likely_epoch(&line[first..]).filter(|_| self.format.is_none());
        if self.format.is_none()
            && let Some(found) = in_known_format(line).and_then(|it| offer(Place::Sure, it))
        {
            return Some(found);
        }
        // The end of one date must not pass for another that has no year.
        let mut last_end = 0;
        for at in 0..line.len().min(reach) {
            let starts_word = at == 0 || !line[at - 1].is_ascii_alphanumeric();
            let spelled = match &self.format {
                // It may start with a bracket or a space, or follow a letter as klog's does.
                Some(format)
                    if starts_word
                        || line[at - 1].is_ascii_digit() != line[at].is_ascii_digit() =>
                {
                    format.parse(&line[at..]).filter(|_| !line[at].is_ascii_whitespace() || at == 0)
                }
                None if starts_word && at >= last_end && line[at].is_ascii_alphanumeric() => {
                    // A container's name may come before klog's time.
                    let is_first =
                        at == first || matches!(line[..at], [.., b'|' | b']' | b':', b' ']);
                    let mut text = Scanner(&line[at..]);
                    spellings::parse(&mut text, is_first)
                        .inspect(|_| last_end = line.len() - text.0.len())
                }
                _ => None,
            };
            let Some(spelled) = spelled else { continue };
            let spelling = if self.format.is_some() { Spelling::Given } else { spelled.spelling() };
            let place = place::of(&line[..at], spelling);
            // A date in a message gives way to the number; one just after it does not.
            if (number.is_none() || matches!(place, Place::Tagged(_, 1, _)))
                && let Some(found) = offer(place, spelled)
            {
                return Some(found);
            }
        }
        offer(Place::Number, number?)
    }
}

/// A number such as a duration in nanoseconds, which as a Unix time would be before 2001.
fn is_implausible(spelled: Spelled) -> bool {
    matches!(spelled, Spelled::Instant(time) if time < Timestamp::from_seconds(1_000_000_000))
}

/// The Unix times of auditd and of AWS's flow logs.
fn in_known_format(line: &[u8]) -> Option<Spelled> {
    if line.starts_with(b"type=") || line.starts_with(b"node=") {
        return spellings::likely_epoch(after(line, b"msg=audit(")?);
    }
    let mut columns = line.strip_prefix(b"2 ")?.split(|&byte| byte == b' ');
    columns.nth(1).filter(|interface| interface.starts_with(b"eni-"))?;
    spellings::likely_epoch(columns.nth(7)?)
}

/// The first record of an OpenTelemetry export, which lies within arrays.
fn in_telemetry(line: &[u8]) -> Option<Spelled> {
    let value = after(line, b"\"timeUnixNano\":")?.trim_ascii_start();
    spellings::likely_epoch(value.strip_prefix(b"\"").unwrap_or(value))
}

fn after<'a>(text: &'a [u8], mark: &[u8]) -> Option<&'a [u8]> {
    memchr::memmem::find(text, mark).map(|at| &text[at + mark.len()..])
}

/// Without terminal colours, and with no-break spaces as spaces.
fn undecorated(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    while let [byte, rest @ ..] = text {
        let spaced = text.strip_prefix(b"\xc2\xa0").or_else(|| text.strip_prefix(b"\xe2\x80\xaf"));
        plain.push(if spaced.is_some() { b' ' } else { *byte });
        text = spaced.unwrap_or(rest);
    }
    visible::remove_terminal_codes(&mut plain);
    plain
}
