//! An instant.

use crate::{Error, Result};
use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, TimeZone};
use std::fmt;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

/// Nanoseconds since the Unix epoch: any instant from 1677 to 2262.
///
/// It prints as RFC 3339 in UTC. See [`Timestamp::parse_in`] for what parses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The instant that many nanoseconds after the epoch.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// The instant that many seconds after the epoch, or the nearest that exists.
    pub const fn from_seconds(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1_000_000_000))
    }

    /// Nanoseconds since the epoch.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// The present, by the operating system's clock.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// Parses RFC 3339, a date with or without a time of day, a Unix time (seconds, or milli-,
    /// micro- or nanoseconds by its length), or a duration such as `90m` that counts back from
    /// `now`. Text without an offset is read in `zone`.
    ///
    /// ```
    /// use logstor_events::{Timestamp, Zone};
    /// let time = Timestamp::parse_in("2024-05-01 14:00", &"+02:00".parse::<Zone>()?, Timestamp::now())?;
    /// assert_eq!(time.to_string(), "2024-05-01T12:00:00Z");
    /// # Ok::<(), logstor_events::Error>(())
    /// ```
    pub fn parse_in(text: &str, zone: &Zone, now: Self) -> Result<Self> {
        let text = text.trim();
        let ago = || crate::settings::parse_duration(text).map(|ago| now.before(ago));
        let exact = || Self::from_jiff(text.parse().ok()?);
        let local = || zone.instant(text.parse().ok()?);
        let parsed = crate::input::parse_epoch(text).or_else(exact).or_else(local).or_else(ago);
        parsed.ok_or_else(|| Error::Time {
            cause: format!(
                "{text:?} is not a time from 1677 to 2262; write it like 2024-05-01, \
                 2024-05-01T12:00:00Z, 1714564800 or 90m (ago)"
            ),
        })
    }

    pub(crate) fn after_epoch(elapsed: Duration) -> Self {
        Self(elapsed.as_nanos().try_into().unwrap_or(i64::MAX))
    }

    pub(crate) fn before(self, duration: Duration) -> Self {
        let nanos = i128::from(self.0) - duration.as_nanos() as i128;
        Self(nanos.try_into().unwrap_or(i64::MIN))
    }

    pub(crate) fn from_jiff(instant: jiff::Timestamp) -> Option<Self> {
        instant.as_nanosecond().try_into().ok().map(Self)
    }

    pub(crate) fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_nanosecond(self.0.into()).expect("jiff spans more years than we do")
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(SystemTime::UNIX_EPOCH) {
            Ok(elapsed) => Self::after_epoch(elapsed),
            Err(early) => Self(0).before(early.duration()),
        }
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_jiff().fmt(f)
    }
}

impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse_in(text, &Zone::default(), Self::now())
    }
}

/// A time zone: `UTC` (the default), `local`, an offset such as `+02:00`, or a name such as
/// `Europe/Oslo`.
#[derive(Clone, Debug)]
pub struct Zone(TimeZone);

impl Zone {
    pub(crate) fn instant(&self, local: DateTime) -> Option<Timestamp> {
        Timestamp::from_jiff(self.0.to_timestamp(local).ok()?)
    }

    /// Of the two instants in an hour that autumn repeats, the first unless `last` is well past it.
    pub(crate) fn instant_after(
        &self,
        local: DateTime,
        last: Option<Timestamp>,
    ) -> Option<Timestamp> {
        /// How far lines may be out of order.
        const JITTER: Duration = Duration::from_secs(60);
        let ambiguous = self.0.to_ambiguous_timestamp(local);
        let first = Timestamp::from_jiff(ambiguous.compatible().ok()?)?;
        match ambiguous.offset() {
            AmbiguousOffset::Fold { .. }
                if last.is_some_and(|last| first < last.before(JITTER)) =>
            {
                Timestamp::from_jiff(ambiguous.later().ok()?)
            }
            _ => Some(first),
        }
    }

    /// Whether that is its abbreviation at that time.
    pub(crate) fn is_called(&self, name: &str, time: Timestamp) -> bool {
        self.0.to_offset_info(time.to_jiff()).abbreviation() == name
    }

    pub(crate) fn is_utc(&self) -> bool {
        self.0 == TimeZone::UTC
    }
}

impl Default for Zone {
    fn default() -> Self {
        Self(TimeZone::UTC)
    }
}

impl FromStr for Zone {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let zone = match text {
            "UTC" | "utc" | "Z" => Ok(TimeZone::UTC),
            "local" => TimeZone::try_system(),
            _ => jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(text),
        };
        zone.map(Self).map_err(|_| Error::Time {
            cause: format!(
                "{text:?} is not a known time zone; write it like UTC, local, +02:00 or Europe/Oslo"
            ),
        })
    }
}
