//! The machine on which stores come and go, and the judge of whether an error had a cause.

use super::invariants::DIR;
use super::objects::{Bucket, Connection};
use super::{Config, require};
use crate::runner::{Failure, Trace};
use crate::{Fault, SimDisk};
use logstor_disk::{Clock, ManualClock};
use logstor_events::{Counters, Error, Event, Options, Query, Store};
use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

/// What the clock shows at first.
pub(super) const START: Duration = Duration::from_secs(1_700_000_000);

pub(super) struct Machine<'a, C = ManualClock> {
    pub config: &'a Config,
    pub disk: SimDisk,
    pub clock: Arc<C>,
    pub bucket: Arc<Bucket>,
    pub weather: Weather,
}

/// The faults that are on.
#[derive(Clone, Copy, Default)]
pub(super) struct Weather {
    pub disk_permille: u32,
    pub object_percent: u32,
    pub capacity_bytes: Option<u64>,
}

/// How many faults of each kind there have been.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Tally {
    pub disk_errors: u64,
    pub failed_syncs: u64,
    object_failures: u64,
    lies: u64,
}

impl<'a> Machine<'a> {
    pub fn new(config: &'a Config) -> Self {
        let clock = ManualClock::default();
        clock.set(START);
        Self::with_clock(config, clock)
    }
}

impl<'a, C: Clock + 'static> Machine<'a, C> {
    pub fn with_clock(config: &'a Config, clock: C) -> Self {
        let (disk, clock) = (SimDisk::new(config.seed), Arc::new(clock));
        disk.set_garbling(config.garbling);
        disk.set_ignore_syncs(config.ignore_syncs);
        let bucket = Arc::new(Bucket::new(config.seed, clock.clone()));
        Self { config, disk, clock, bucket, weather: Weather::default() }
    }

    pub fn now_seconds(&self) -> i64 {
        self.clock.now().as_secs() as i64
    }

    pub fn open(&self, disk: &SimDisk, read_only: bool) -> Result<Store, Error> {
        self.options(disk).background_threads(false).read_only(read_only).open(DIR)
    }

    pub fn options(&self, disk: &SimDisk) -> Options {
        let mut options =
            Options::new().settings(self.config.settings.clone()).store_id(self.config.seed);
        if self.config.has_objects {
            options = options.object_store(Arc::new(Connection {
                bucket: self.bucket.clone(),
                disk: disk.clone(),
            }));
        }
        options.disk(Arc::new(disk.clone())).clock(self.clock.clone())
    }

    pub fn apply(&self, weather: Weather) {
        let rate = f64::from(weather.disk_permille) / 1000.0;
        self.disk.set_fault_rate_everywhere(Fault::Io, rate / 2.0);
        self.disk.set_fault_rate_everywhere(Fault::NoSpace, rate / 2.0);
        self.disk.set_fault_rate_everywhere(Fault::Short, rate * 4.0);
        self.disk.set_capacity(weather.capacity_bytes);
        self.bucket.state.lock().failure_percent = weather.object_percent;
    }

    /// Runs a check that no fault may disturb. It calls off an armed crash.
    pub fn in_calm<T>(&self, check: impl FnOnce() -> T) -> T {
        self.disk.disarm_crash();
        self.apply(Weather::default());
        (check(), self.apply(self.weather)).0
    }

    pub fn read_all(&self, store: &Store) -> Result<Vec<Event>, Error> {
        self.in_calm(|| store.search(&Query::all()).events()?.collect())
    }

    pub fn tally(&self) -> Tally {
        let (state, disk) = (self.bucket.state.lock(), &self.disk);
        let (disk_errors, failed_syncs) = (disk.error_count(), disk.failed_sync_count());
        Tally { disk_errors, failed_syncs, object_failures: state.failures, lies: state.lies }
    }

    /// Fails unless a fault explains `error`: one since `before` the call, or for a halt, one since
    /// the store was `opened`.
    pub fn excuse(
        &self,
        error: &Error,
        before: Tally,
        opened: Tally,
        trace: &mut Trace,
    ) -> Result<(), Failure> {
        trace.note(error);
        let now = self.tally();
        let has_cause = match error {
            _ if self.disk.has_crashed() => true,
            Error::Io { source, .. } => {
                trace.count("disk full", u64::from(source.kind() == ErrorKind::StorageFull));
                now.disk_errors > before.disk_errors
            }
            Error::ObjectStore { .. } => {
                trace.reach("object store error");
                now.object_failures > before.object_failures
            }
            Error::Damaged { .. } => now.lies > before.lies,
            Error::Failed { .. } => now.disk_errors > opened.disk_errors,
            _ => false,
        };
        require(has_cause, "error without a cause", || error.to_string())
    }
}

/// The rare branches that the store counts itself.
pub(super) fn counted(counters: &Counters) -> [(&'static str, u64); 13] {
    [
        ("flush", counters.flushes),
        ("backpressure", counters.write_stalls),
        ("compaction", counters.compactions),
        ("row group copied whole", counters.copied_row_groups),
        ("compaction spared a segment", counters.spared_segments),
        ("upload", counters.uploads),
        ("local copy evicted", counters.evictions),
        ("event expired", counters.expired_events),
        ("download", counters.downloads),
        ("download avoided", counters.downloads_avoided),
        ("cache hit", counters.cache_hits),
        ("cache eviction", counters.cache_evictions),
        ("damaged copy passed over", counters.damaged_copies),
    ]
}

pub(super) fn in_calm_failure(error: Error) -> Failure {
    Failure::new("error with no fault on", error)
}
