//! The calls that commit.

use super::change::{Change, append_since};
use super::client::Client;
use super::reads::{self, View, briefly};
use super::values::expiry;
use crate::threads::data::Value;
use crate::threads::history::{ALL_KEYS, Edit, Event, Kind, Moment, Seen};
use crate::threads::operation::{Ack, Keys, Payload, Query, Steps, Write};
use crate::threads::require;
use logstor::{Compression, Error, Result, TableOptions, WriteOptions};

/// For calls that take no expiry.
fn lasting(payload: Option<Payload>) -> Option<Payload> {
    payload.map(|Payload(size_bytes, _)| Payload(size_bytes, None))
}

pub fn one_by_one(client: &mut Client, Write(keys, payload): &Write, ack: Ack) -> Result<()> {
    let (handle, session) = (client.handle(keys.table)?, client.session);
    let payload = if matches!(ack, Ack::Future) { lasting(*payload) } else { *payload };
    for number in keys.keys.clone() {
        let (key, value) = (client.key(number), payload.map(|it| session.run.values.issue(it)));
        let (change, table) = (Change::of_key(&handle, number, value), &handle.table);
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

/// Hands each put or delete to `stage`, and gives the change that they add up to.
fn stage_all(
    client: &mut Client,
    writes: &[Write],
    mut stage: impl FnMut(&logstor::Table, Vec<u8>, Option<Value>) -> Result<()>,
) -> Result<Change> {
    let mut change = Change::default();
    for Write(keys, payload) in writes {
        let handle = client.handle(keys.table)?;
        for key in keys.keys.clone() {
            let value = payload.map(|it| client.session.run.values.issue(it));
            stage(&handle.table, client.key(key), value)?;
            change.add(&handle, key, value);
        }
    }
    Ok(change)
}

pub fn batch(client: &mut Client, writes: &[Write], ack: Ack) -> Result<()> {
    let mut batch = client.store.batch();
    let change = stage_all(client, writes, |table, key, value| match value {
        Some(value) => batch.put_expiring(table, key, value.bytes(), expiry(value)),
        None => batch.delete(table, key),
    })?;
    match ack {
        Ack::With(durability) => {
            change.commit(client.session, durability, || batch.commit_with(durability))
        }
        Ack::Future => change.commit_async(client, || batch.commit_async()),
    }
}

/// `dawdle` runs between the reads and the writes, and is told what was read.
pub fn transact(
    client: &mut Client,
    queries: &[Query],
    dawdle: impl FnOnce(&Client, &[Seen]),
    (writes, ack): (&[Write], Ack),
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
    let mut change = stage_all(client, writes, |table, key, value| match value {
        Some(value) => transaction.put_expiring(table, key, value.bytes(), expiry(value)),
        None => transaction.delete(table, key),
    })?;
    change.seen.extend(read.seen.iter().cloned());
    let outcome = match ack {
        Ack::With(durability) => {
            change.commit(session, durability, || transaction.commit_with(durability))
        }
        Ack::Future => change.commit_async(client, || transaction.commit_async()),
    };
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
    transact(client, &[Query::Gets(write.0.clone())], dawdle, (std::slice::from_ref(write), ack))
}

pub fn swap(client: &mut Client, Write(keys, payload): &Write) -> Result<()> {
    let (handle, key, session) = (client.handle(keys.table)?, keys.keys.start, client.session);
    let old = reads::get_one(client, &handle, key, Steps(0))?;
    let new = lasting(*payload).map(|it| session.run.values.issue(it));
    let mut change = Change::of_key(&handle, key, new);
    change.seen.push(Seen::Rows(
        handle.name,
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
    let change = Change::of(&handle, vec![Edit::Delete(handle.name, span.clone())]);
    change.commit(session, session.opening.durability, || match span == ALL_KEYS {
        true => handle.table.delete_tokens(..),
        false => handle.table.delete_range(client.key(span.start)..client.key(span.end)),
    })
}

pub fn truncate(client: &mut Client, slot: u8) -> Result<()> {
    let (handle, session) = (client.handle(slot)?, client.session);
    let change = Change::of(&handle, vec![Edit::Delete(handle.name, ALL_KEYS)]);
    change.commit(session, session.opening.durability, || handle.table.truncate())
}

pub fn drop_table(client: &mut Client, slot: u8) -> Result<()> {
    let (handle, session) = (client.handle(slot)?, client.session);
    if session.openers[usize::from(slot)].get() > 0 {
        return Ok(());
    }
    session.run.serials[usize::from(slot)].update(|serial| serial.max(handle.name.serial + 1));
    let drop_it = || client.store.drop_table(handle.table.name());
    let gone = |dropped: &bool| (!dropped).then(|| vec![Seen::Exists(handle.name, false)]);
    Change::of(&handle, vec![Edit::Drop(handle.name)])
        .commit_or_see(session, drop_it, gone)
        .map(drop)
}

pub fn alter(client: &mut Client, slot: u8, compresses: bool) -> Result<()> {
    let handle = client.handle(slot)?;
    if handle.name != client.current_name(slot) {
        return Ok(());
    }
    let options = TableOptions::new().compression(if compresses {
        Compression::Lz4
    } else {
        Compression::None
    });
    client.as_opener(slot, || client.store.table_with(handle.table.name(), options).map(drop))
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
