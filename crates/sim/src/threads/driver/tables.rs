//! Opening, altering, renaming, replacing and dropping tables.

use super::change::Change;
use super::client::{Client, Handle};
use super::writes;
use crate::threads::data::{TableId, TableName};
use crate::threads::history::{Edit, Event, Kind, Moment, Seen};
use crate::threads::operation::{Ack, Write};
use logstor::{Compression, Error, Result, TableOptions};

/// Opens the table of this name, or creates one. Nobody may take the name away meanwhile, or one
/// call could make two commits.
pub fn open(client: &Client, name: TableName, slot: u8) -> Result<Handle> {
    let (session, text) = (client.session, name.to_string());
    loop {
        let begun = Moment::now();
        let found = client.store.existing_table(&text)?.map(Handle::new);
        let seen = Seen::Named(name, found.as_ref().map(|it| it.id));
        session.record(Event::new(Kind::Read, begun, vec![seen]));
        if let Some(handle) = found {
            return Ok(handle);
        }
        let (id, kind) = (session.run.new_table(), session.run.config.tables[usize::from(slot)]);
        let options = TableOptions::new().kind(kind).schema(id.to_string());
        let change = Change::new(vec![Seen::Named(name, None)], vec![Edit::Create(name, id)]);
        match change.commit_or_see(session, || client.store.table_with(&text, options), |_| None) {
            Err(Error::WrongTable { .. }) => {}
            outcome => return outcome.map(Handle::new),
        }
    }
}

/// The name that the client's table of a slot has, or had when it was dropped.
fn name_in(client: &mut Client, slot: u8) -> Result<TableName> {
    Ok(TableName::parse(client.handle(slot)?.table.name()).expect("calls give no other names"))
}

/// Sends later calls on to the name after this one, unless some call still needs this one.
fn move_on(client: &Client, name: TableName) -> bool {
    let (session, slot) = (client.session, usize::from(name.slot));
    let is_free = session.openers[slot].get() == 0 || name != client.current_name(name.slot);
    if is_free {
        session.run.serials[slot].update(|serial| serial.max(name.serial + 1));
    }
    is_free
}

pub fn drop_table(client: &mut Client, slot: u8) -> Result<()> {
    let name = name_in(client, slot)?;
    if move_on(client, name) { drop_named(client, name) } else { Ok(()) }
}

fn drop_named(client: &Client, name: TableName) -> Result<()> {
    let drop_it = || client.store.drop_table(&name.to_string());
    let gone = |dropped: &bool| (!dropped).then(|| vec![Seen::Named(name, None)]);
    Change::new(vec![Seen::Taken(name)], vec![Edit::Drop(name)])
        .commit_or_see(client.session, drop_it, gone)
        .map(drop)
}

pub fn alter(client: &mut Client, slot: u8, compresses: bool) -> Result<()> {
    let name = name_in(client, slot)?;
    if name != client.current_name(slot) {
        return Ok(());
    }
    let compression = if compresses { Compression::Lz4 } else { Compression::None };
    let options = TableOptions::new().compression(compression);
    client.as_opener(slot, || client.store.table_with(&name.to_string(), options).map(drop))
}

/// Gives a table its slot's next name. If another client has made a table there first, that goes.
pub fn rename(client: &mut Client, slot: u8) -> Result<()> {
    let from = name_in(client, slot)?;
    let to = TableName { serial: from.serial + 1, ..from };
    if !move_on(client, from) || to != client.current_name(slot) {
        return Ok(());
    }
    client.as_opener(slot, || {
        if try_rename(client, from, to, false)? == Renamed::NameTaken {
            try_rename(client, from, to, true)?;
        }
        Ok(())
    })
}

/// Writes to a new table, and puts that in the place of a slot's.
pub fn replace(client: &mut Client, Write(keys, payload): &Write) -> Result<()> {
    let TableId(serial) = client.session.run.new_table();
    let (spare, ack) = (TableName::spare(serial), Ack::With(client.session.opening.durability));
    let handle = open(client, spare, keys.table)?;
    let filled = writes::each_key(client, &handle, keys.keys.clone(), *payload, ack);
    let take_over = || try_rename(client, spare, client.current_name(keys.table), true);
    if let Err(error) = filled.and_then(|()| client.as_opener(keys.table, take_over)) {
        return drop_named(client, spare).and(Err(error));
    }
    client.adopt(keys.table, handle);
    Ok(())
}

#[derive(PartialEq)]
enum Renamed {
    Yes,
    NoTable,
    NameTaken,
}

fn try_rename(client: &Client, from: TableName, to: TableName, replaces: bool) -> Result<Renamed> {
    let (session, store) = (client.session, client.store);
    let (old, new) = (from.to_string(), to.to_string());
    let mut seen = vec![Seen::Taken(from)];
    seen.extend((!replaces).then_some(Seen::Named(to, None)));
    let call = || {
        let outcome = match replaces {
            true => session.versions.stepping(session, || store.replace_table(&new, &old)),
            false => store.rename_table(&old, &new),
        };
        match outcome {
            Err(Error::NoTable(name)) if name == old => Ok(Renamed::NoTable),
            Err(Error::TableExists(name)) if name == new && !replaces => Ok(Renamed::NameTaken),
            other => other.map(|()| Renamed::Yes),
        }
    };
    let instead = |answer: &Renamed| match answer {
        Renamed::Yes => None,
        Renamed::NoTable => Some(vec![Seen::Named(from, None)]),
        Renamed::NameTaken => Some(vec![Seen::Taken(from), Seen::Taken(to)]),
    };
    let change = Change::new(seen, vec![Edit::Rename { from, to }]);
    let answer = change.commit_or_see(session, call, instead)?;
    session.run.reach(match answer {
        Renamed::Yes if replaces => "table replaced",
        Renamed::Yes => "table renamed",
        Renamed::NoTable => "rename lost its table",
        Renamed::NameTaken => "rename lost its new name",
    });
    Ok(answer)
}
