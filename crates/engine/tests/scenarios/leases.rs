//! Expiry in transactions, and at the last moment.

use crate::refused;
use crate::rig::{Rig, eventually, ordered};
use crate::watched_disk::{Event, intercepted};
use logstor::disk::{Clock, ManualClock};
use logstor::{Error, Table, Transaction};
use std::sync::{Arc, Mutex};
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);

/// Reads the lease in some way, and says whether it is there.
type Look = fn(&Transaction, &Table) -> bool;
const LOOKS: [Look; 3] = [
    |tx, leases| tx.get(leases, "leader").unwrap().is_some(),
    |tx, leases| tx.prefix(leases, "lead").next().is_some(),
    |tx, leases| tx.scan(leases).next_back().is_some(),
];

#[test]
fn a_transaction_that_read_a_lease_commits_only_while_it_lasts() {
    for (look, waited_millis) in LOOKS.into_iter().flat_map(|look| [(look, 999), (look, 1000)]) {
        let rig = Rig::default();
        let store = rig.open();
        let (leases, work) = (ordered(&store, "leases"), store.table("work").unwrap());
        leases.put_with("leader", "a", SECOND).unwrap();
        let mut holder = store.transaction();
        assert!(look(&holder, &leases));
        holder.put(&work, "done by", "a").unwrap();

        rig.clock.advance(Duration::from_millis(waited_millis));
        let mut rival = store.transaction();
        if look(&rival, &leases) {
            holder.commit().unwrap();
        } else {
            rival.put(&work, "done by", "b").unwrap();
            rival.commit().unwrap();
            refused!(holder.commit(), Error::Conflict);
        }
        assert_eq!(
            work.get("done by").unwrap().unwrap(),
            if waited_millis < 1000 { "a" } else { "b" }
        );
    }
}

/// Runs something just before its next reading.
#[derive(Default)]
struct Preempted {
    clock: ManualClock,
    before: Mutex<Option<Box<dyn FnOnce() + Send>>>,
}

impl std::fmt::Debug for Preempted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.clock.fmt(f)
    }
}

impl Clock for Preempted {
    fn now(&self) -> Duration {
        let before = self.before.lock().unwrap().take();
        before.into_iter().for_each(|before| before());
        self.clock.now()
    }
}

#[test]
fn a_key_that_is_renewed_in_time_never_reads_as_absent() {
    let reads: [fn(&Table) -> bool; 3] = [
        |table| table.get("lease").unwrap().is_some(),
        |table| table.scan().count() == 1,
        |table| table.get_many(["lease"]).unwrap()[0].is_some(),
    ];
    for read in reads {
        let clock = Arc::new(Preempted::default());
        let table = Rig::default().options().clock(clock.clone()).open("db").unwrap();
        let table = table.table("t").unwrap();
        table.put_with("lease", "first", SECOND).unwrap();
        let (renewer, time) = (table.clone(), clock.clone());
        *clock.before.lock().unwrap() = Some(Box::new(move || {
            renewer.put_with("lease", "second", 5 * SECOND).unwrap();
            time.clock.advance(2 * SECOND);
        }));
        assert!(read(&table));
        assert_eq!(clock.now(), 2 * SECOND);
    }
}

#[test]
fn a_snapshot_waits_for_a_renewal_that_was_just_in_time() {
    let (rig, during_append) = (Rig::default(), Arc::new(Mutex::new(None::<Table>)));
    let reader = Arc::new(Mutex::new(None));
    let (armed, started, clock) = (during_append.clone(), reader.clone(), rig.clock.clone());
    let disk = intercepted(&rig.disk, move |_, event| {
        if matches!(event, Event::MappedWrite { .. })
            && let Some(table) = armed.lock().unwrap().take()
        {
            clock.advance(2 * SECOND);
            *started.lock().unwrap() = Some(std::thread::spawn(move || table.scan().count()));
            // Time for the reader to go wrong in; it passes whether it gets that far or not.
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    });
    let store = rig.options().disk(disk).open("db").unwrap();
    let table = store.table("t").unwrap();
    table.put_with("lease", "first", SECOND).unwrap();
    let mut renewal = store.transaction();
    assert!(renewal.get(&table, "lease").unwrap().is_some());
    renewal.put_expiring(&table, "lease", "second", 5 * SECOND).unwrap();
    *during_append.lock().unwrap() = Some(table);
    renewal.commit().unwrap();
    let reader = reader.lock().unwrap().take().unwrap();
    eventually(|| reader.is_finished());
    assert_eq!(reader.join().unwrap(), 1);
}
