//! The ways in which logs spell a time. What one leaves open is for the calendar to settle.

use super::scanner::Scanner;
use super::zones;
use crate::Timestamp;
use jiff::civil::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spelling {
    YearFirst,
    DayFirst,
    MonthFirst,
    Numbers,
    Compact,
    Epoch,
    /// By the user's format.
    Given,
}

pub(super) const SPELLING_COUNT: usize = Spelling::Given as usize + 1;

#[derive(Clone, Copy, Debug)]
pub(super) enum Spelled {
    Instant(Timestamp),
    Civil(Civil),
}

impl Spelled {
    pub fn spelling(self) -> Spelling {
        if let Self::Civil(civil) = self { civil.spelling } else { Spelling::Epoch }
    }
}

/// A date that has not been checked against the calendar, and a time of day that has.
#[derive(Clone, Copy, Debug)]
pub(super) struct Civil {
    pub spelling: Spelling,
    pub date: Dated,
    pub time: Time,
    pub mark: Mark,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Dated {
    Day(Day),
    Numbers(Numbers),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Day {
    pub year: Option<i16>,
    pub month: i8,
    pub day: i8,
}

/// A date whose parts could be in several orders.
#[derive(Clone, Copy, Debug)]
pub(super) struct Numbers {
    pub first: i8,
    pub second: i8,
    /// Below 100 if it has two digits.
    pub third: Option<i16>,
    pub separator: u8,
    /// Whether it has AM or PM, or a part of one digit, which dates that start with the year have not.
    pub is_casual: bool,
}

/// What follows the time of day.
#[derive(Clone, Copy, Debug)]
pub(super) enum Mark {
    None,
    /// In seconds.
    Offset(i32),
    /// Whole hours after a space, in seconds. This may as well be the start of the message.
    Hours(i32),
    /// So may this.
    Name(&'static zones::Name),
}

/// The date and time that start `text`. Those that could pass for an identifier or a part of a
/// file's name count only if it `is_first` in its line.
#[inline]
pub(super) fn parse(text: &mut Scanner, is_first: bool) -> Option<Spelled> {
    let civil = match text.digit_count() {
        0 => text.attempt(month_first).or_else(|| klog(text).filter(|_| is_first)),
        1 | 2 => text.attempt(day_first).or_else(|| numbers(text)),
        4 => year_first(text, is_first),
        8 => compact(text),
        6 | 14 if is_first => compact(text),
        _ => None,
    };
    civil.map(Spelled::Civil)
}

/// All of `text` as a Unix time.
pub(crate) fn parse_epoch(text: &str) -> Option<Timestamp> {
    let mut text = Scanner(text.as_bytes());
    text.epoch().filter(|_| text.0.is_empty())
}

/// A Unix time from 2001 to 2065 that starts `text`.
pub(super) fn likely_epoch(text: &[u8]) -> Option<Spelled> {
    let mut text = Scanner(text);
    let is_likely =
        matches!(text.digit_count(), 10 | 13 | 16 | 19) && matches!(text.0[0], b'1' | b'2');
    is_likely.then(|| text.epoch())?.filter(|_| text.at_word_end()).map(Spelled::Instant)
}

/// What follows `May  1 12:00:00 `.
pub(in crate::input) fn after_syslog_time(text: &str) -> Option<&str> {
    let mut rest = Scanner(text.as_bytes());
    month_and_day(&mut rest)?;
    rest.attempt(Scanner::spaced_year);
    rest.one_of(b" ")?;
    rest.clock()?;
    rest.one_of(b" ")?;
    Some(&text[text.len() - rest.0.len()..])
}

/// `2024-05-01T12:00:00Z`, `2024/05/01 - 12:00:00`, `2024-May-01 12:00:00`, `2024年5月1日 12:00:00`.
fn year_first(text: &mut Scanner, is_first: bool) -> Option<Civil> {
    let year = text.number(4, 4)?;
    let (month, day) = if text.literal("年").is_some() {
        let mut part = |unit| text.number(1, 2).filter(|_| text.literal(unit).is_some());
        (part("月")?, part("日")?)
    } else {
        let separator = text.one_of(b"-/. ")?;
        let month = text.attempt(|it| it.number(1, 2).filter(|_| separator != b' '));
        let month = month.or_else(|| text.month())?;
        text.one_of(&[separator])?;
        text.spaces();
        (month, text.number(1, 2)?)
    };
    text.one_of(if is_first { b"Tt:-_" } else { b"Tt:-" });
    finish(text, Spelling::YearFirst, Some(year), month, day)
}

/// `01/May/2024:12:00:00 +0200`, `01 May 2024 12:00:00,250`, `01-May-24 12:00:00`, `01 May 12:00:00`.
fn day_first(text: &mut Scanner) -> Option<Civil> {
    let (day, separator) = (text.number(1, 2)?, text.one_of(b"/- ."));
    let month = text.month()?;
    let year = text.attempt(|text| {
        separator.map_or(Some(0), |separator| text.one_of(&[separator]))?;
        let short = |text: &mut Scanner| text.number(2, 2).filter(|_| text.0.starts_with(b" "));
        text.attempt(|it| it.number(4, 4))
            .or_else(|| short(text).map(|it| full_year(it as i16).into()))
    });
    text.one_of(b":");
    finish(text, Spelling::DayFirst, year, month, day)
}

/// `May  1 12:00:00`, `May 01 12:00:00 CEST 2024`, `May 1st, 2024 12:00:00 PM`, `May/01/2024 12:00:00`.
fn month_first(text: &mut Scanner) -> Option<Civil> {
    let (month, day) = month_and_day(text)?;
    ["st", "nd", "rd", "th"].iter().find_map(|ending| text.literal(ending));
    text.one_of(b",");
    let joined_year = |text: &mut Scanner| text.one_of(b"/-").and_then(|_| text.number(4, 4));
    let year = text.attempt(Scanner::spaced_year).or_else(|| text.attempt(joined_year));
    let (time, mut mark) = time_of_day(text, year.is_some())?;
    let late_year = text.attempt(Scanner::spaced_year).filter(|_| year.is_none());
    if late_year.is_some() && matches!(mark, Mark::None) {
        mark = text.mark();
    }
    Some(civil(Spelling::MonthFirst, year.or(late_year), month, day, time, mark))
}

fn month_and_day(text: &mut Scanner) -> Option<(i64, i64)> {
    let month = text.month()?;
    text.one_of(b".");
    text.one_of(b" /-")?;
    text.spaces();
    Some((month, text.number(1, 2)?))
}

/// `01/05/2024 12:00:00`, `1.5.24 12:00`, `24/05/01 12:00:00`; Android's `05-01 12:00:00.250`.
fn numbers(text: &mut Scanner) -> Option<Civil> {
    let before = text.0.len();
    let (first, separator, second) = (text.number(1, 2)?, text.one_of(b"/-.")?, text.number(1, 2)?);
    let is_padded = before - text.0.len() == 5;
    let third = match text.one_of(&[separator]) {
        Some(_) if text.digit_count() == 2 => Some(text.number(2, 2)?),
        Some(_) => Some(text.number(4, 4).filter(|&year| year >= 100)?),
        None => is_padded.then_some(None)?,
    };
    // Snort writes `05/01-12:00:00`.
    text.one_of(b"T:-");
    gap(text);
    let clock = text.clock().filter(|clock| clock.has_seconds || third.is_some())?;
    let (first, second, third) = (first as i8, second as i8, third.map(|it| it as i16));
    let is_casual = clock.has_meridiem || !is_padded;
    let date = Dated::Numbers(Numbers { first, second, third, separator, is_casual });
    Some(Civil { spelling: Spelling::Numbers, date, time: clock.time, mark: text.mark() })
}

/// `20240501T120000Z`, `20240501-12:00:00`, `20240501120000`; Hadoop's `240501 120000`.
fn compact(text: &mut Scanner) -> Option<Civil> {
    let count = text.digit_count();
    let date = text.digits(count.min(8))?;
    let year = if count == 6 { 2000 + date / 10_000 } else { date / 10_000 };
    if count != 14 {
        text.one_of(b"T -_")?;
        text.spaces();
    }
    let clock = text.attempt(|text| text.clock().filter(|clock| clock.has_seconds));
    let time = clock.map(|clock| clock.time).or_else(|| text.compact_clock())?;
    let mark = text.mark();
    (text.at_word_end() && (1970..2070).contains(&year))
        .then(|| civil(Spelling::Compact, Some(year), date / 100 % 100, date % 100, time, mark))
}

/// Kubernetes' `I0501 12:00:00.250000`, and glog's `I20240501 12:00:00.250000`.
fn klog(text: &mut Scanner) -> Option<Civil> {
    text.one_of(b"IWEF")?;
    let year = if text.digit_count() == 8 { text.digits(4) } else { None };
    let (date, _) = (text.number(4, 4)?, text.one_of(b" ")?);
    let clock = text.clock().filter(|clock| clock.has_seconds)?;
    Some(civil(Spelling::Compact, year, date / 100, date % 100, clock.time, Mark::None))
}

fn finish(
    text: &mut Scanner,
    spelling: Spelling,
    year: Option<i64>,
    month: i64,
    day: i64,
) -> Option<Civil> {
    let (time, mark) = time_of_day(text, year.is_some())?;
    Some(civil(spelling, year, month, day, time, mark))
}

fn time_of_day(text: &mut Scanner, has_year: bool) -> Option<(Time, Mark)> {
    gap(text);
    // "May 1 12:00" is prose more often than it is a log's time.
    let clock = text.clock().filter(|clock| clock.has_seconds || has_year)?;
    Some((clock.time, text.mark()))
}

/// What may stand between a date and its time of day.
fn gap(text: &mut Scanner) {
    text.literal("][").or_else(|| text.literal("] [")).or_else(|| text.literal("\",\""));
    text.one_of(b",;\t|");
    text.spaces();
    ["- ", "at ", "@ ", "| "].iter().find_map(|word| text.literal(word));
}

fn civil(
    spelling: Spelling,
    year: Option<i64>,
    month: i64,
    day: i64,
    time: Time,
    mark: Mark,
) -> Civil {
    let day = Day { year: year.map(|year| year as i16), month: month as i8, day: day as i8 };
    Civil { spelling, date: Dated::Day(day), time, mark }
}

/// Of a year of two digits, or of four.
pub(super) fn full_year(year: i16) -> i16 {
    match year {
        ..70 => 2000 + year,
        70..100 => 1900 + year,
        _ => year,
    }
}
