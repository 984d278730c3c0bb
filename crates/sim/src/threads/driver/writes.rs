//! The calls that commit.

use super::change::{Change, append_since};
use super::client::{Client, Handle};
use super::reads::{self, View, briefly};
use super::values::expiry;
use crate::schedule;
use crate::threads::data::Value;
use crate::threads::history::{ALL_KEYS, Edit, Event, Kind, Moment, Seen};
use crate::threads::operation::{Ack, Keys, Payload, Query, Staged, Steps, Write};
use crate::threads::require;
use logstor::{Batch, Error, Result, TableKind, Transaction, WriteOptions};
use std::ops::Range;

/// For calls that take no expiry.
fn lasting(payload: Option<Payload>) -> Option<Payload> {
    payload.map(|Payload(size_bytes, _)| Payload(size_bytes, None))
}

pub fn one_by_one(client: &mut Client, Write(keys, payload): &Write, ack: Ack) -> Result<()> {
    let handle = client.handle(keys.table)?;
    each_key(client, &handle, keys.keys.clone(), *payload, ack)
}

pub fn each_key(
    client: &Client,
    handle: &Handle,
    keys: Range<u16>,
    payload: Option<Payload>,
    ack: Ack,
) -> Result<()> {
    let session = client.session;
    let payload = if matches!(ack, Ack::Future) { lasting(payload) } else { payload };
    for number in keys {
        let (key, value) = (client.key(number), payload.map(|it| session.run.values.issue(it)));
        let (change, table) = (Change::of_key(handle, number, value), &handle.table);
        match (value, ack) {
            (Some(value), Ack::With(durability)) => change.commit(session, durability, || {
                let (bytes, options) =
                    (value.bytes(), WriteOptions::from(expiry(value)).durability(durability));
                match value.id % 4 {
                    0 => table.put_from(key, &bytes[..], options),
                    _ => table.put_with(key, bytes, options),
                }
            }),
            (None, Ack::With(durability)) => {
                change.commit(session, durability, || table.delete_with(key, durability))
            }
            (Some(value), Ack::Future) => {
                change.commit_async(client, || table.put_async(key, value.bytes()))
            }
            (None, Ack::Future) => change.commit_async(client, || table.delete_async(key)),
        }?;
    }
    Ok(())
}

/// What gathers the writes of one commit.
enum Gatherer<'a> {
    Batch(&'a mut Batch),
    Transaction(&'a mut Transaction),
}

/// Calls the method of this name, which both have.
macro_rules! either {
    ($gatherer:expr, $($call:tt)+) => {
        match &mut $gatherer {
            Gatherer::Batch(it) => it.$($call)+,
            Gatherer::Transaction(it) => it.$($call)+,
        }
    };
}

/// Gathers the parts of a commit, and gives the change that they add up to.
fn stage_all(client: &mut Client, parts: &[Staged], mut into: Gatherer) -> Result<Change> {
    let mut change = Change::default();
    for part in parts {
        let (Staged::Write(Write(keys, _)) | Staged::DeleteRange(keys)) = part;
        let handle = client.handle(keys.table)?;
        let (table, keys) = (&handle.table, keys.keys.clone());
        let payload = match part {
            Staged::Write(Write(_, payload)) => *payload,
            Staged::DeleteRange(_) if table.kind() == TableKind::Hashed => None,
            Staged::DeleteRange(_) => {
                let (start, end) = (client.key(keys.start), client.key(keys.end));
                match keys.len() {
                    1 => either!(into, delete_prefix(table, &start[..2])),
                    _ => either!(into, delete_range(table, start..end)),
                }?;
                change.add_range(&handle, keys);
                continue;
            }
        };
        for number in keys {
            let value = payload.map(|it| client.session.run.values.issue(it));
            let key = client.key(number);
            match value.map(|it| (it.id % 4, it.bytes(), expiry(it))) {
                Some((0, bytes, expiry)) => either!(into, put_from(table, key, &bytes[..], expiry)),
                Some((_, bytes, expiry)) => either!(into, put_expiring(table, key, bytes, expiry)),
                None => either!(into, delete(table, key)),
            }?;
            change.add(&handle, number, value);
        }
    }
    Ok(change)
}

/// Inside a range that it has deleted, a transaction sees only what it has put since. That is no
/// read of the store, so it cannot be the cause of a conflict.
fn read_own_ranges(
    client: &mut Client,
    transaction: &Transaction,
    parts: &[Staged],
    change: &Change,
) -> Result<()> {
    for part in parts {
        let Staged::DeleteRange(keys) = part else { continue };
        let handle = client.handle(keys.table)?;
        if handle.table.kind() == TableKind::Hashed {
            continue;
        }
        let first = Keys { keys: keys.keys.start..keys.keys.start + 1, ..*keys };
        for query in [Query::Scan(keys.clone(), schedule::stamp() as u32), Query::Gets(first)] {
            for seen in reads::query(client, View::Transaction(transaction), &handle, &query)? {
                let Seen::Rows(_, keys, found) = seen else { continue };
                let own = change.own_rows(&handle, keys);
                require!(found == own, "own writes", "{query:?} gave {found:?}, not {own:?}");
            }
        }
        client.session.run.reach("own range read");
    }
    Ok(())
}

pub fn batch(client: &mut Client, parts: &[Staged], ack: Ack) -> Result<()> {
    let mut batch = client.store.batch();
    let change = stage_all(client, parts, Gatherer::Batch(&mut batch))?;
    let (session, has_range) = (client.session, change.has_range);
    match ack {
        Ack::With(durability) => {
            change.commit(session, durability, || batch.commit_with(durability))
        }
        Ack::Future => change.commit_async(client, || batch.commit_async()),
    }?;
    session.run.trace.lock().count("range in a batch", has_range.into());
    Ok(())
}

/// `dawdle` runs between the reads and the writes, and is told what was read.
pub fn transact(
    client: &mut Client,
    queries: &[Query],
    dawdle: impl FnOnce(&Client, &[Seen]),
    (parts, ack): (&[Staged], Ack),
) -> Result<()> {
    let handles =
        queries.iter().map(|it| client.handle(it.keys().table)).collect::<Result<Vec<_>>>()?;
    let (session, begun) = (client.session, Moment::now());
    let mut transaction =
        briefly(session, "beginning a transaction", || client.store.transaction());
    let mut read = Event::new(Kind::Read, begun, Vec::new());
    for (query, handle) in queries.iter().zip(&handles) {
        read.seen.extend(reads::query(client, View::Transaction(&transaction), handle, query)?);
    }
    session.record(read.clone());
    dawdle(client, &read.seen);
    let mut change = stage_all(client, parts, Gatherer::Transaction(&mut transaction))?;
    read_own_ranges(client, &transaction, parts, &change)?;
    let has_range = change.has_range;
    change.seen.extend(read.seen.iter().cloned());
    let outcome = match ack {
        Ack::With(durability) => {
            change.commit(session, durability, || transaction.commit_with(durability))
        }
        Ack::Future => change.commit_async(client, || transaction.commit_async()),
    };
    session.run.trace.lock().count("range in a transaction", (has_range && outcome.is_ok()).into());
    if let Err(Error::Conflict) = outcome {
        session.run.reach("conflict");
        if !session.may_hold_expired {
            session.record(Event::new(Kind::Conflict, begun, read.seen));
        }
        return Ok(());
    }
    outcome
}

pub fn renew(client: &mut Client, write: &Write, early: Steps) -> Result<()> {
    let dawdle = |client: &Client, seen: &[Seen]| {
        if let [Seen::Rows(.., rows)] = seen
            && let [(_, Value { expires_at_millis: expiry @ Some(_), .. })] = rows[..]
        {
            client.pause_until(expiry, early);
            client.session.run.reach("lease renewed");
        }
    };
    let ack = Ack::With(client.session.opening.durability);
    transact(
        client,
        &[Query::Gets(write.0.clone())],
        dawdle,
        (&[Staged::Write(write.clone())], ack),
    )
}

pub fn swap(client: &mut Client, Write(keys, payload): &Write) -> Result<()> {
    let (handle, key, session) = (client.handle(keys.table)?, keys.keys.start, client.session);
    let old = reads::get_one(client, &handle, key, Steps(0))?;
    let new = lasting(*payload).map(|it| session.run.values.issue(it));
    let mut change = Change::of_key(&handle, key, new);
    change.seen.push(Seen::Rows(
        handle.id,
        key..key + 1,
        Vec::from_iter(old.map(|old| (key, old))),
    ));
    let [expected, bytes] = [old, new].map(|value| value.map(|it| it.bytes()));
    let begun = Moment::now();
    let swap =
        || handle.table.compare_and_swap(client.key(key), expected.as_deref(), bytes.as_deref());
    let swapped = change.commit_or_see(session, swap, |swapped| (!swapped).then(Vec::new))?;
    require!(swapped == append_since(begun).is_some(), "swap", "it was made, and gave {swapped}");
    // No value is put twice, so one that was not there a moment ago is not there now.
    if !swapped && old.is_some() {
        let now = reads::get_one(client, &handle, key, Steps(0))?;
        require!(now != old, "swap", "it was refused, though {old:?} is still there");
    }
    Ok(())
}

pub fn delete_range(client: &mut Client, keys: &Keys) -> Result<()> {
    let handle = client.handle(keys.table)?;
    let (span, session) = (handle.span(keys), client.session);
    let mut change = Change::default();
    change.add_range(&handle, span.clone());
    change.commit(session, session.opening.durability, || match span == ALL_KEYS {
        true => handle.table.delete_tokens(..),
        false => handle.table.delete_range(client.key(span.start)..client.key(span.end)),
    })
}

pub fn truncate(client: &mut Client, slot: u8) -> Result<()> {
    let (handle, session) = (client.handle(slot)?, client.session);
    let change = Change::of(&handle, vec![Edit::Delete(handle.id, ALL_KEYS)]);
    change.commit(session, session.opening.durability, || handle.table.truncate())
}

/// In a table that the history does not follow.
pub fn insert(client: &Client) -> Result<()> {
    let (records, ids) = (client.store.records("records")?, &client.session.record_ids);
    let id = records.insert("")?;
    require!(!ids.borrow().contains(&id), "record id", "{id} was handed out twice");
    ids.borrow_mut().push(id);
    require!(records.get(id)?.is_some(), "get", "record {id} is missing");
    records.delete(id)
}
