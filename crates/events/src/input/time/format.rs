//! Times that are spelled as the user says.

use super::scanner::Scanner;
use super::spellings::{Civil, Dated, Day, Mark, Spelled, Spelling};
use crate::{Error, Result, Timestamp};
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::tz::TimeZone;

pub(super) struct Format {
    /// What stands before `%Z`, which jiff does not read, and what stands after it.
    before_name: String,
    after_name: Option<String>,
}

impl Format {
    pub fn new(text: &str) -> Result<Self> {
        let (before, after) =
            text.split_once("%Z").map_or((text, None), |(a, b)| (a.trim_end(), Some(b)));
        let format = Self { before_name: before.into(), after_name: after.map(String::from) };
        let wrong = |why: &dyn std::fmt::Display| Error::Time {
            cause: format!("the time format {text:?} {why}; write it like \"%d/%m/%Y %H:%M:%S\""),
        };
        let time = Timestamp::from_nanos(1_734_564_896_250_000_000).to_jiff();
        let sample = strtime::format(text, &time.to_zoned_datetime(TimeZone::UTC));
        let sample = sample.map_err(|error| wrong(&format_args!("is wrong ({error})")))?;
        match format.parse(sample.as_bytes()) {
            Some(_) => Ok(format),
            None => Err(wrong(&"gives no month and day, or cannot be read")),
        }
    }

    /// The time that starts `text`.
    pub fn parse(&self, text: &[u8]) -> Option<Spelled> {
        let (parts, size) = BrokenDownTime::parse_prefix(&self.before_name, text).ok()?;
        let (mut rest, mut year) = (Scanner(&text[size..]), parts.year());
        if let Some(time) = parts.timestamp() {
            return Timestamp::from_jiff(time)
                .filter(|_| rest.digit_count() == 0)
                .map(Spelled::Instant);
        }
        let mut time =
            if parts.hour().is_some() { parts.to_time().ok()? } else { Default::default() };
        // A format may stop short of the fraction and the offset.
        if parts.second().is_some() && parts.subsec_nanosecond().is_none() {
            let nanos = rest.attempt(|text| text.fraction(b".,")).unwrap_or(0);
            time = time.checked_add(jiff::SignedDuration::from_nanos(nanos)).ok()?;
        }
        let mark =
            parts.offset().map_or_else(|| rest.mark(), |offset| Mark::Offset(offset.seconds()));
        if let Some(after) = &self.after_name {
            year = year.or(BrokenDownTime::parse_prefix(after, rest.0).ok()?.0.year());
        }
        let day = match (parts.month(), parts.day()) {
            (Some(month), Some(day)) => Day { year, month, day },
            _ => parts.to_date().ok().map(|it| Day {
                year: Some(it.year()),
                month: it.month(),
                day: it.day(),
            })?,
        };
        Some(Spelled::Civil(Civil { spelling: Spelling::Given, date: Dated::Day(day), time, mark }))
    }
}
