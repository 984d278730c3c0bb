//! Gives a time what its spelling leaves open: the order of its parts, its year and its zone.

use super::order::Orders;
use super::spellings::{Civil, Dated, Day, Mark, Numbers, SPELLING_COUNT, Spelled};
use crate::input::{Doubt, InputOptions};
use crate::{Timestamp, Zone};
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;

/// How far ahead of our clock a log's may be, its zone included.
const SLACK_NANOS: i64 = 2 * 86_400 * 1_000_000_000;

pub(in crate::input) struct Calendar {
    zone: Zone,
    first_year: Option<i16>,
    fixed_now: Option<Timestamp>,
    now: Timestamp,
    /// The last day that a log can have reached.
    latest_day: Date,
    pub last: Option<Timestamp>,
    /// With `first_year`: the year and month of the last time that had no year.
    pub last_month: Option<(i16, i8)>,
    /// For dates with no year, a short one and a long one.
    orders: [Orders; 3],
    /// For each spelling, how many more of the first times have a zone after them than have none.
    zoned: [i64; SPELLING_COUNT],
    shared_name: Option<&'static str>,
}

/// A line's time, if the line is given it.
#[derive(Clone, Copy)]
pub(in crate::input) struct Reading {
    pub time: Timestamp,
    spelled: Spelled,
    /// The year and the month, if the year had to be worked out.
    month: Option<(i16, i8)>,
}

impl Reading {
    pub fn lacks_year(self) -> bool {
        self.month.is_some()
    }
}

impl Calendar {
    pub(super) fn new(options: &InputOptions) -> Self {
        Self {
            zone: options.zone.clone(),
            first_year: options.year,
            fixed_now: options.now,
            now: Timestamp::default(),
            latest_day: Date::default(),
            last: None,
            last_month: None,
            orders: Default::default(),
            zoned: [0; SPELLING_COUNT],
            shared_name: None,
        }
    }

    pub fn read_clock(&mut self) {
        // Lines without times must keep their order even if the clock steps back.
        self.now = self.fixed_now.unwrap_or_else(|| Timestamp::now().max(self.now));
        self.latest_day = Offset::UTC.to_datetime(self.horizon().to_jiff()).date();
    }

    /// Learns from a time that lies ahead.
    pub(super) fn observe(&mut self, spelled: Spelled) {
        let Spelled::Civil(civil) = spelled else { return };
        self.zoned[civil.spelling as usize] +=
            if matches!(civil.mark, Mark::None) { -1 } else { 1 };
        if let Dated::Numbers(numbers) = civil.date {
            self.orders[length_of(numbers)].observe(numbers, self.latest_day);
        }
    }

    /// Whether more dates could still tell day from month.
    pub fn is_undecided(&self) -> bool {
        self.orders.iter().any(Orders::is_undecided)
    }

    /// `None` if there is no such day, or it is outside the range of a [`Timestamp`].
    pub(super) fn read(&self, spelled: Spelled) -> Option<Reading> {
        let civil = match spelled {
            Spelled::Instant(time) => return Some(Reading { time, spelled, month: None }),
            Spelled::Civil(civil) => civil,
        };
        let Day { year, month, day } = match civil.date {
            Dated::Day(day) => day,
            Dated::Numbers(numbers) => self.orders[length_of(numbers)].read(numbers)?,
        };
        let in_year = |taken| {
            let time =
                self.instant(Date::new(taken, month, day).ok()?.to_datetime(civil.time), civil)?;
            Some(Reading { time, spelled, month: year.is_none().then_some((taken, month)) })
        };
        match (year, self.first_year) {
            (Some(year), _) => in_year(year),
            (None, Some(first_year)) => {
                let (year, last_month) = self.last_month.unwrap_or((first_year, month));
                in_year(match month - last_month {
                    ..=-6 => year.saturating_add(1),
                    // A straggler from December, after the first line of January.
                    11 if year > first_year => year - 1,
                    _ => year,
                })
            }
            // Eight years always hold a 29 February.
            (None, None) => (0..=8)
                .filter_map(|back| in_year(self.latest_day.year() - back))
                .find(|reading| reading.time <= self.horizon()),
        }
    }

    /// Makes it the time of the current line.
    pub(super) fn take(&mut self, reading: Reading) {
        self.last = Some(reading.time);
        self.last_month = reading.month.or(self.last_month);
        let Spelled::Civil(civil) = reading.spelled else { return };
        if let Dated::Numbers(numbers) = civil.date {
            self.orders[length_of(numbers)].take(numbers, self.latest_day);
        }
        if let Mark::Name(&(name, None)) = self.mark_of(civil)
            && self.zone.is_utc()
        {
            self.shared_name = Some(name);
        }
    }

    /// The time of a line that has none: a stack trace stays with the line that heads it.
    pub fn fallback(&self) -> Timestamp {
        self.last.unwrap_or(self.now)
    }

    pub(super) fn doubts(&self) -> impl Iterator<Item = Doubt> {
        let orders = self.orders.iter().filter_map(Orders::doubt);
        let zone = self.shared_name.map(|name| Doubt {
            sentence: format!("{name} is the name of several zones, so its times were read as UTC"),
            option: "zone",
        });
        orders.map(|sentence| Doubt { sentence, option: "time_format" }).chain(zone)
    }

    /// In a log whose times mostly have no zone, `-12` or `EAT` is the start of a message.
    fn mark_of(&self, civil: Civil) -> Mark {
        match civil.mark {
            Mark::Hours(_) | Mark::Name(_) if self.zoned[civil.spelling as usize] < 0 => Mark::None,
            mark => mark,
        }
    }

    fn instant(&self, local: DateTime, civil: Civil) -> Option<Timestamp> {
        let at = |seconds| {
            Timestamp::from_jiff(Offset::from_seconds(seconds).ok()?.to_timestamp(local).ok()?)
        };
        let in_zone = || self.zone.instant_after(local, self.last);
        match self.mark_of(civil) {
            Mark::Offset(seconds) | Mark::Hours(seconds) => at(seconds),
            // The user's zone may be one that gives the name another meaning.
            Mark::Name(&(name, Some(minutes))) => in_zone()
                .filter(|&time| self.zone.is_called(name, time))
                .or_else(|| at(60 * i32::from(minutes))),
            Mark::Name(_) | Mark::None => in_zone(),
        }
    }

    fn horizon(&self) -> Timestamp {
        Timestamp::from_nanos(self.now.as_nanos().saturating_add(SLACK_NANOS))
    }
}

fn length_of(numbers: Numbers) -> usize {
    numbers.third.map_or(0, |year| 1 + usize::from(year >= 100))
}
