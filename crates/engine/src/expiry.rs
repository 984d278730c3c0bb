//! When values expire.

use logstor_format::Timestamp;
use std::time::{Duration, SystemTime};

/// When a value expires, to the millisecond.
///
/// From then on the key is absent, and an older value never shows through. The store deletes it by
/// itself: within seconds, or within an hour where expiries are few and far between. If the
/// clock steps back, a key that has expired but has not been deleted yet is present again until the
/// clock catches up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Expiry {
    /// As the table's [`ttl`](crate::TableOptions::ttl) says.
    #[default]
    TableDefault,
    /// Not at all.
    Never,
    /// This long after the put.
    After(Duration),
    /// At this time.
    At(SystemTime),
}

impl From<Duration> for Expiry {
    fn from(ttl: Duration) -> Self {
        Self::After(ttl)
    }
}

impl From<Option<SystemTime>> for Expiry {
    fn from(time: Option<SystemTime>) -> Self {
        time.map_or(Self::Never, Self::At)
    }
}

pub(crate) fn millis_up(duration: Duration) -> u64 {
    duration.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u64::MAX)
}

impl Expiry {
    /// The last moment of the year 9999, which `SystemTime` can hold on every system.
    const LATEST_MILLIS: u64 = 253_402_300_799_999;

    #[inline]
    pub(crate) fn resolve(
        self,
        table_ttl_millis: Option<u64>,
        now: impl FnOnce() -> Timestamp,
    ) -> Option<Timestamp> {
        let millis = match self {
            Self::TableDefault => table_ttl_millis?.saturating_add(now().0),
            Self::Never => return None,
            Self::After(ttl) => millis_up(ttl).saturating_add(now().0),
            Self::At(time) => {
                millis_up(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
            }
        };
        Some(Timestamp(millis.min(Self::LATEST_MILLIS)))
    }

    pub(crate) fn to_system_time(time: Timestamp) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(time.0.min(Self::LATEST_MILLIS))
    }
}
