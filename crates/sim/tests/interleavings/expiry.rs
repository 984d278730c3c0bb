//! Reads against keys that expire meanwhile, by a clock that ticks at every reading.

use crate::explore::{explore, options, together};
use logstor::{Error, Expiry, Store, Table};
use logstor_disk::Clock;
use logstor_disk::sync::{AtomicU64, Ordering::SeqCst, ThreadNumber, thread::sleep};
use logstor_sim::{SimDisk, schedule};
use std::cell::Cell;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

#[derive(Debug, Default)]
struct Ticking {
    millis: AtomicU64,
    /// The thread that takes long to read it.
    slow: OnceLock<ThreadNumber>,
}

impl Clock for Ticking {
    fn now(&self) -> Duration {
        if self.slow.get() == Some(&schedule::current()) {
            sleep(Duration::from_millis(2));
        }
        Duration::from_millis(self.millis.fetch_add(1, SeqCst))
    }
}

fn open() -> (Store, Table, Arc<Ticking>) {
    let clock = Arc::new(Ticking::default());
    let store = options(&SimDisk::new(0)).clock(clock.clone()).open("db").unwrap();
    let table = store.table("t").unwrap();
    (store, table, clock)
}

fn at(time: Duration) -> Expiry {
    Expiry::At(SystemTime::UNIX_EPOCH + time)
}

#[test]
fn a_value_that_had_expired_when_it_was_put_is_never_read() {
    explore(|| {
        let (_store, table, clock) = open();
        let put = || table.put_with("key", "", at(clock.now())).unwrap();
        put();
        together(&[&|| (0..3).for_each(|_| put()), &|| {
            (0..3).for_each(|_| assert_eq!(table.get("key").unwrap(), None))
        }]);
    });
}

#[test]
fn a_lease_that_is_always_renewed_in_time_is_in_every_snapshot() {
    explore(|| {
        let (store, table, clock) = open();
        let lease = Duration::from_millis(6);
        table.put_with("lease", "", lease).unwrap();
        let (was_absent, has_lapsed) = (Cell::new(None), Cell::new(false));
        let renew = || {
            let mut transaction = store.transaction();
            let is_held = transaction.get(&table, "lease").unwrap().is_some();
            transaction.put_expiring(&table, "lease", "", lease).unwrap();
            let is_late = !is_held || matches!(transaction.commit(), Err(Error::Conflict));
            has_lapsed.set(has_lapsed.get() || is_late);
        };
        together(&[
            &|| (0..200).take_while(|_| was_absent.get().is_none()).for_each(|_| renew()),
            &|| {
                clock.slow.set(schedule::current()).unwrap();
                was_absent.set(Some(store.snapshot().get(&table, "lease").unwrap().is_none()))
            },
        ]);
        renew();
        assert!(has_lapsed.get() || was_absent.get() == Some(false));
    });
}
