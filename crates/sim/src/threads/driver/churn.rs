//! Writers that never pause, under a fair schedule that may give the background little time. Every
//! other call must still return, and space and debts must stay within their [`Bounds`] meanwhile.
//!
//! The history does not follow the tables that are used here.

use super::bounds::{Bounds, KEYS, TTL, WRITERS, key, value_bytes};
use super::client::Client;
use super::session::Session;
use crate::schedule::{self, Temper, bounded};
use crate::threads::config::Room;
use crate::threads::operation::Churn;
use crate::threads::require;
use logstor::{Durability, Error, Result, Store, Table, TableOptions};
use logstor_disk::sync::thread::sleep;
use std::cell::Cell;
use std::time::Duration;

/// A put takes some tens of milliseconds, so that keys expire within few of them.
const STEP: Duration = Duration::from_micros(200);
const MOST_WORK: u64 = 2_000_000;
const LOOK_INTERVAL: Duration = Duration::from_millis(500);
const MOST_LOOKS: usize = 200;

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
    ("a large value", |client, table| {
        let value = vec![2; 5 * client.session.run.config.segment_size_bytes as usize];
        table.put("large", &value)?;
        require!(
            table.get("large")?.is_some_and(|it| it == value),
            "get",
            "a large value is wrong"
        );
        table.delete("large")
    }),
    ("statistics", |client, _| {
        client.store.stats();
        Ok(())
    }),
    ("a transaction", |_, table| table.compare_and_swap("new", None, Some(b"")).map(drop)),
    ("a range delete", |client, _| client.store.table("churn")?.delete_tokens(..)),
    ("a scan", |client, _| client.store.table("churn")?.scan().try_for_each(|it| it.map(drop))),
];

/// Makes a call that only a size limit may refuse.
pub fn unless_full<T>(
    session: &Session,
    what: &'static str,
    call: impl FnOnce() -> Result<T>,
) -> Option<T> {
    session.expect(what, || match bounded(what, MOST_WORK, call) {
        Err(Error::StoreFull { .. }) if session.opening.room != Room::Unlimited => {
            sleep(STEP * 100);
            Ok(None)
        }
        outcome => outcome.map(Some),
    })
}

fn open(session: &Session, store: &Store, name: &str) -> Option<Table> {
    unless_full(session, "creating a table", || {
        store.table_with(name, TableOptions::new().ordered())
    })
}

pub fn run(session: &Session, store: &Store, kind: Churn) {
    clear_away(session, store);
    let Some((table, own)) = open(session, store, "churn").zip(open(session, store, "beside"))
    else {
        return;
    };
    session.run.note(format_args!("churns: {kind:?}"));
    session.run.reach("churn");
    session.run.may_have_stepped.set(true);
    let client_weight = [1, 30, 1000][schedule::stamp() as usize % 3];
    let bounds = Bounds::new(session, &table, kind, client_weight == 1);
    let (puts, is_over) = (Cell::new(0), Cell::new(false));
    let value = vec![1; value_bytes(session.run.config, kind) as usize];
    let write = || {
        let mut snapshot = None;
        while !is_over.get() {
            let number = puts.replace(puts.get() + 1);
            bounds.note_put();
            unless_full(session, "a put beside others", || put(&table, kind, number, &value));
            if kind == Churn::Snapshots && number.is_multiple_of(16) {
                snapshot.replace(store.snapshot());
            }
        }
    };
    let beside = || {
        let _stays = (kind == Churn::Snapshots).then(|| store.snapshot());
        // Enough to fill the store several times over.
        let enough = if kind == Churn::Large { 150 } else { 900 };
        for _ in (0..MOST_LOOKS).take_while(|_| puts.get() < enough) {
            sleep(LOOK_INTERVAL);
            bounds.check();
        }
        let (client, first) =
            (Client::new(session, store), schedule::stamp() as usize % LONG_CALLS.len());
        for &(what, call) in LONG_CALLS.iter().cycle().skip(first).take(3) {
            unless_full(session, what, || call(&client, &own));
        }
        is_over.set(true);
    };
    schedule::set_temper(Temper { step: STEP, client_weight, ..Temper::FAIR });
    schedule::together([&beside as &dyn Fn()].into_iter().chain([&write as &dyn Fn(); WRITERS]));
    schedule::set_temper(Temper::FAIR);
    clear_away(session, store);
}

fn put(table: &Table, kind: Churn, number: u32, value: &[u8]) -> Result<()> {
    match kind {
        Churn::Expiring => table.put_with(key(number), value, TTL),
        Churn::Queue => {
            table.delete(key(number.wrapping_sub(KEYS)))?;
            table.put(key(number), value)
        }
        Churn::Ranges => {
            if number.is_multiple_of(8) {
                table.delete_range(..key(number.saturating_sub(KEYS - 8)))?;
            }
            table.put(key(number), value)
        }
        _ => table.put(key(number.wrapping_mul(number) / 7 % KEYS), value),
    }
}

/// Leaves half-empty segments and spare files, faster than the background can see to them.
pub fn leave_work(session: &Session, store: &Store) {
    session.run.note("leaves work for the background");
    let value = vec![1; value_bytes(session.run.config, Churn::Overwrites) as usize];
    let write = || {
        let table = store.table_with("churn", TableOptions::new().ordered())?;
        (0..300)
            .try_for_each(|number| table.put_with(key(number), &value, Durability::Buffered))?;
        let mut batch = store.batch();
        (0..300)
            .filter(|number| number % 8 != 0)
            .try_for_each(|number| batch.delete(&table, key(number)))?;
        batch.commit()
    };
    match bounded("writing", MOST_WORK, write) {
        Err(Error::StoreFull { .. }) if session.opening.room != Room::Unlimited => {}
        outcome => outcome.unwrap_or_else(|error| session.excuse(&error)),
    }
}

/// Drops these tables for good: they would take room that the next opening counts on.
pub fn clear_away(session: &Session, store: &Store) {
    let dropped = ["churn", "beside"]
        .map(|name| session.expect("dropping a table", || store.drop_table(name)));
    if dropped.contains(&true) {
        session.expect("syncing", || store.sync());
    }
}
