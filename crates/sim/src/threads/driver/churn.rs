//! Writers that never pause, under a fair schedule that gives the background little time. Every
//! other call must still return, and space and debts must stay within their bounds meanwhile.
//!
//! The history does not follow the tables that are used here.

use super::client::Client;
use super::rest::{files, groups};
use super::session::Session;
use crate::schedule::{self, Temper, bounded};
use crate::threads::config::{RECORD_BYTES, Room};
use crate::threads::operation::Churn;
use crate::threads::require;
use logstor::{Durability, Error, Result, Store, Table, TableOptions};
use logstor_disk::sync::thread::sleep;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::time::Duration;

const WRITERS: usize = 3;
/// How many keys are live, where they do not expire.
const KEYS: u32 = 24;
const VALUE_BYTES: u32 = 300;
const TTL: Duration = Duration::from_millis(200);
/// Half a second until writers help, and two in which a segment's keys wait for each other.
const MOST_LATE: Duration = Duration::from_millis(2500);
/// A put takes some tens of milliseconds, so that keys expire within few of them.
const STEP: Duration = Duration::from_micros(200);
const MOST_WORK: u64 = 2_000_000;

type LongCall = (&'static str, fn(&Client, &Table) -> Result<()>);

/// Each is given a table of its own.
const LONG_CALLS: &[LongCall] = &[
    ("compacting", |client, _| client.store.compact()),
    ("maintaining", |client, _| client.store.maintain()),
    ("a synced put", |_, table| table.put_with("key", "", Durability::Sync)),
    ("a future", |client, table| client.wait_for(table.put_async("key", ""))),
    ("a large batch", |client, table| {
        let mut batch = client.store.batch();
        (0..200u8).try_for_each(|key| batch.put(table, [key], [key; 150]))?;
        batch.commit()?;
        table.delete_range([0]..)
    }),
    ("statistics", |client, _| Ok(drop(client.store.stats()))),
    ("a transaction", |_, table| table.compare_and_swap("new", None, Some(b"")).map(drop)),
    ("a range delete", |client, _| client.store.table("churn")?.delete_tokens(..)),
    ("a scan", |client, _| client.store.table("churn")?.scan().try_for_each(|it| it.map(drop))),
];

struct Load<'a> {
    session: &'a Session<'a>,
    kind: Churn,
    table: Table,
    puts: Cell<u32>,
    is_over: Cell<bool>,
    /// When each put began whose key may still be there, and the most that there have been.
    recent: RefCell<(VecDeque<Duration>, usize)>,
}

pub fn run(session: &Session, store: &Store, kind: Churn) {
    let (seed, is_limited) = (session.run.config.seed, session.opening.room != Room::Unlimited);
    let open = |name| store.table_with(name, TableOptions::new().ordered());
    let (Ok(table), Ok(own)) = (open("churn"), open("beside")) else {
        require!(is_limited, "unprovoked error", "a table cannot be created");
        return;
    };
    session.run.note(format_args!("churns: {kind:?}"));
    session.run.reach("churn");
    let load = Load {
        session,
        kind,
        table,
        puts: Cell::new(0),
        is_over: Cell::new(false),
        recent: RefCell::default(),
    };
    schedule::set_temper(Temper {
        step: STEP,
        client_weight: [1, 30, 1000][seed as usize % 3],
        ..Temper::FAIR
    });
    let beside = || {
        let client = Client::new(session, store);
        load.watch(store);
        for &(what, call) in
            LONG_CALLS.iter().cycle().skip(schedule::stamp() as usize % LONG_CALLS.len()).take(3)
        {
            load.unless_full(what, || call(&client, &own));
        }
        load.is_over.set(true);
    };
    let write = || load.write(store);
    schedule::together([&beside as &dyn Fn()].into_iter().chain([&write as &dyn Fn(); WRITERS]));
    schedule::set_temper(Temper::FAIR);
    for name in ["churn", "beside"] {
        session.expect("dropping a table", || store.drop_table(name));
    }
    // Else a crash could bring them back, and take room that the next opening counts on.
    session.expect("syncing", || store.sync());
}

impl Load<'_> {
    fn unless_full(&self, what: &'static str, call: impl FnOnce() -> Result<()>) {
        let is_limited = self.session.opening.room != Room::Unlimited;
        self.session.expect(what, || match bounded(what, MOST_WORK, call) {
            Err(Error::StoreFull { .. }) if is_limited => Ok(sleep(STEP * 100)),
            outcome => outcome,
        });
    }

    fn value_bytes(&self) -> u32 {
        let config = self.session.run.config;
        match self.kind {
            Churn::Blobs => config.blob_cutoff_bytes.min(config.segment_size_bytes) + 1,
            _ => VALUE_BYTES.min(config.blob_cutoff_bytes),
        }
    }

    fn write(&self, store: &Store) {
        let (value, mut snapshot) = (vec![1; self.value_bytes() as usize], None);
        while !self.is_over.get() {
            let number = self.puts.replace(self.puts.get() + 1);
            let key = |number: u32| [number.to_be_bytes(); 8].concat();
            self.unless_full("a put beside others", || match self.kind {
                Churn::Expiring => {
                    self.note_expiring();
                    self.table.put_with(key(number), &value, TTL)
                }
                Churn::Queue => {
                    self.table.delete(key(number.wrapping_sub(KEYS)))?;
                    self.table.put(key(number), &value)
                }
                _ => self.table.put(key(number.wrapping_mul(number) / 7 % KEYS), &value),
            });
            if self.kind == Churn::Snapshots && number.is_multiple_of(16) {
                snapshot.replace(store.snapshot());
            }
        }
    }

    fn note_expiring(&self) {
        let ((times, most), now) = (&mut *self.recent.borrow_mut(), schedule::now());
        times.push_back(now);
        while times.front().is_some_and(|&time| time + TTL + MOST_LATE < now) {
            times.pop_front();
        }
        *most = times.len().max(*most);
    }

    /// Looks now and then, until the writers have filled the store several times over.
    fn watch(&self, store: &Store) {
        let (session, config) = (self.session, self.session.run.config);
        let before = store.stats();
        let per_segment = u64::from(config.segment_size_bytes / self.value_bytes());
        let (mut looks, mut unsynced) = (0, (schedule::now(), before.last_commit));
        while self.puts.get() < if self.kind == Churn::Blobs { 150 } else { 900 } && looks < 200 {
            sleep(Duration::from_millis(500));
            looks += 1;
            // Not `stats`, which would itself release old versions.
            let (keys, (data_bytes, _), (blob_bytes, _)) =
                (self.table.len(), files(session, "Data.db"), files(session, "Blob.db"));
            let most_keys = match self.kind {
                Churn::Expiring => self.recent.borrow().1 as u64 + 3 * per_segment + 3,
                Churn::Snapshots => u64::from(KEYS) * (2 + WRITERS as u64),
                _ => u64::from(KEYS) + 2 * WRITERS as u64,
            };
            // A full store may have no room to delete in, and a queue loses the deletes of slow puts.
            let must_expire =
                self.kind == Churn::Expiring && session.opening.room == Room::Unlimited;
            require!(
                keys <= most_keys || !must_expire,
                "debts",
                "{keys} keys are held, not {most_keys}"
            );

            let each_bytes = 2 * RECORD_BYTES + u64::from(self.value_bytes());
            let own_bytes = most_keys.max(keys) * each_bytes;
            let live_bytes = before.live_bytes + own_bytes.min(most_keys.max(keys) * 500);
            let bound =
                2 * config.data_bound_bytes(session.opening, live_bytes, 2 * groups(&before) + 8);
            require!(
                data_bytes <= bound.max(before.data_bytes + bound / 2),
                "space",
                "{data_bytes} bytes of data, not {bound}"
            );
            let bound = before.blob_bytes
                + own_bytes
                + 2 * config.file_size_bytes()
                + 4 * WRITERS as u64 * each_bytes;
            require!(blob_bytes <= bound, "debts", "{blob_bytes} bytes of blobs, not {bound}");

            if self.keeps_sync_interval()
                && schedule::now()
                    > unsynced.0 + session.opening.sync_interval + Duration::from_secs(3)
            {
                let stats = store.stats();
                require!(
                    stats.synced_commit >= unsynced.1,
                    "sync interval",
                    "commit {} is not synced: {stats:?}",
                    unsynced.1
                );
                unsynced = (schedule::now(), stats.last_commit);
            }
        }
    }

    fn keeps_sync_interval(&self) -> bool {
        let opening = self.session.opening;
        opening.has_threads
            && opening.sync_interval < Duration::MAX
            && self.kind != Churn::Snapshots
            && self.session.run.config.seed.is_multiple_of(3)
    }
}
