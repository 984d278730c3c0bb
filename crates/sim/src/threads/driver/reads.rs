//! Gets, snapshots and scans.

use super::client::{Client, Handle};
use super::session::Session;
use crate::schedule::{own_work, reading};
use crate::threads::data::{TableId, Value};
use crate::threads::history::{ALL_KEYS, Event, Kind, Moment, Seen};
use crate::threads::operation::{Keys, Query, Steps};
use crate::threads::require;
use logstor::{Result, Snapshot, TableKind, Transaction};

/// Runs a read that must neither wait for nor do work that grows with the data.
pub fn briefly<T>(session: &Session, what: &str, read: impl FnOnce() -> T) -> T {
    let (before, outcome) = (own_work(), reading(read));
    let (work, most) = (own_work() - before, session.run.config.most_read_work());
    require!(work <= most, "stalled read", "{what} took {work} steps, not {most}");
    outcome
}

pub fn row(table: TableId, key: u16, value: Option<Value>) -> Seen {
    Seen::Rows(table, key..key + 1, Vec::from_iter(value.map(|value| (key, value))))
}

pub fn get_one(client: &Client, handle: &Handle, key: u16, pause: Steps) -> Result<Option<Value>> {
    let (session, begun) = (client.session, Moment::now());
    let reader = briefly(session, "a get", || handle.table.get_reader(client.key(key)))?;
    let event = Event::new(Kind::Read, begun, Vec::new());
    client.pause(pause);
    let value = reader.map(|reader| session.run.values.read(reader)).transpose()?;
    session.record(Event {
        seen: vec![Seen::Exists(handle.id, true), row(handle.id, key, value)],
        ..event
    });
    Ok(value)
}

pub fn get(client: &mut Client, keys: &Keys, pause: Steps) -> Result<()> {
    let handle = client.handle(keys.table)?;
    keys.keys.clone().try_for_each(|key| get_one(client, &handle, key, pause).map(drop))
}

pub fn count(client: &mut Client, slot: u8) -> Result<()> {
    let (handle, begun) = (client.handle(slot)?, Moment::now());
    let count = briefly(client.session, "a count", || handle.table.len());
    // The shards of a hashed table are counted one after the other.
    if handle.table.kind() == TableKind::Ordered && !client.session.may_hold_expired {
        client.session.record(Event::new(Kind::Read, begun, vec![Seen::Count(handle.id, count)]));
    }
    Ok(())
}

/// What queries go through.
#[derive(Clone, Copy)]
pub enum View<'a> {
    Snapshot(&'a Snapshot),
    Transaction(&'a Transaction),
}

impl Query {
    pub(super) fn keys(&self) -> &Keys {
        let (Self::Gets(keys) | Self::GetMany(keys) | Self::Scan(keys, _)) = self;
        keys
    }
}

pub fn query(client: &Client, view: View, handle: &Handle, query: &Query) -> Result<Vec<Seen>> {
    let (values, table, keys) =
        (&client.session.run.values, &handle.table, query.keys().keys.clone());
    match (query, view) {
        (&Query::Scan(ref keys, ends), _) => {
            let span = handle.span(keys);
            let bounds = client.key(span.start)..client.key(span.end);
            let scan = match (view, span == ALL_KEYS) {
                (View::Snapshot(it), true) => it.scan(table),
                (View::Snapshot(it), false) => it.range(table, bounds),
                (View::Transaction(it), true) => it.scan(table),
                (View::Transaction(it), false) => it.range(table, bounds),
            };
            Ok(vec![Seen::Rows(handle.id, span, reading(|| values.scan(scan, table, ends))?)])
        }
        (Query::GetMany(_), View::Snapshot(snapshot)) => {
            let found =
                reading(|| snapshot.get_many(table, keys.clone().map(|key| client.key(key))))?;
            require!(found.len() == keys.len(), "get", "{} values for {keys:?}", found.len());
            Ok(keys
                .zip(found)
                .map(|(key, it)| row(handle.id, key, it.map(|it| values.recognise(&it))))
                .collect())
        }
        _ => {
            let get = |key| {
                let reader = briefly(client.session, "a get", || match view {
                    View::Snapshot(it) => it.get_reader(table, client.key(key)),
                    View::Transaction(it) => it.get_reader(table, client.key(key)),
                })?;
                Ok(row(handle.id, key, reader.map(|reader| values.read(reader)).transpose()?))
            };
            keys.map(get).collect()
        }
    }
}

pub fn snapshot(client: &mut Client, queries: &[Query], pause: Steps) -> Result<()> {
    let handles =
        queries.iter().map(|it| client.handle(it.keys().table)).collect::<Result<Vec<_>>>()?;
    let (session, begun) = (client.session, Moment::now());
    let snapshot = briefly(session, "taking a snapshot", || client.store.snapshot());
    let mut event = Event::new(Kind::Read, begun, Vec::new());
    let outcome = queries.iter().zip(&handles).try_for_each(|(it, handle)| {
        client.pause(pause);
        query(client, View::Snapshot(&snapshot), handle, it).map(|seen| event.seen.extend(seen))
    });
    session.record(event);
    briefly(session, "ending a snapshot", || drop(snapshot));
    outcome
}
