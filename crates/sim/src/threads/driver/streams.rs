//! Values that are written and read bit by bit, with other calls in between.

use super::change::Change;
use super::client::Client;
use super::reads::{briefly, row};
use super::session::Session;
use super::values::expiry;
use crate::schedule;
use crate::threads::config::Room;
use crate::threads::data::{TableId, Value};
use crate::threads::history::{Event, Kind, Moment, Seen};
use crate::threads::operation::{Keys, Payload, Steps};
use crate::threads::require;
use logstor::{Error, Result, Table, ValueReader, ValueWriter};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::io::{self, Read, Seek, SeekFrom, Write};

/// Gives a writer all of a value, in a few parts with a pause after each.
fn fill(
    client: &Client,
    table: &Table,
    key: u16,
    value: Value,
    pause: Steps,
) -> Result<ValueWriter> {
    let (mut writer, bytes) = (table.put_writer(client.key(key), expiry(value))?, value.bytes());
    for part in bytes.chunks(1 + bytes.len() / (1 + value.id as usize % 5)) {
        writer.write_all(part).map_err(Error::from_stream)?;
        client.pause(pause);
    }
    Ok(writer)
}

pub fn put(client: &mut Client, keys: &Keys, payload: Payload, pause: Steps) -> Result<()> {
    let (handle, session, key) = (client.handle(keys.table)?, client.session, keys.keys.start);
    let value = session.run.values.issue(payload);
    let writer = fill(client, &handle.table, key, value, pause)?;
    let change = Change::of_key(&handle, key, Some(value));
    change.commit(session, session.opening.durability, || writer.commit())?;
    session.run.reach("writer committed");
    Ok(())
}

/// Takes room for a value that is never committed, and so gives it back.
pub fn abandon(client: &mut Client, slot: u8, size_bytes: u32, pause: Steps) -> Result<()> {
    let (handle, session) = (client.handle(slot)?, client.session);
    // An ample limit has room only for values of the usual sizes.
    let most_bytes = match session.opening.room {
        Room::Ample => session.run.config.value_bytes,
        _ => u32::MAX,
    };
    let value = session.run.values.issue(Payload(size_bytes.min(most_bytes), None));
    let write = || fill(client, &handle.table, 0, value, pause).map(drop);
    session.versions.putting(session, value.size_bytes, write)?;
    session.run.reach("writer dropped");
    Ok(())
}

/// A reader that a client keeps while it makes other calls.
pub struct Held {
    reader: ValueReader,
    place: (TableId, u16),
    /// The get, until the first bytes have told which value it saw.
    get: Option<Event>,
    bytes: Vec<u8>,
    rng: ChaCha8Rng,
}

pub fn hold(client: &mut Client, keys: &Keys) -> Result<Option<Held>> {
    let (handle, session, key) = (client.handle(keys.table)?, client.session, keys.keys.start);
    let begun = Moment::now();
    let reader = briefly(session, "a get", || handle.table.get_reader(client.key(key)))?;
    let mut get = Event::new(Kind::Read, begun, vec![Seen::Exists(handle.id, true)]);
    let Some(reader) = reader else {
        get.seen.push(row(handle.id, key, None));
        session.record(get);
        return Ok(None);
    };
    let rng = ChaCha8Rng::seed_from_u64(schedule::stamp());
    Ok(Some(Held { reader, place: (handle.id, key), get: Some(get), bytes: Vec::new(), rng }))
}

impl Held {
    /// Seeks to a few places, and reads a little at each.
    pub fn probe(&mut self, session: &Session) -> Result<()> {
        let (was_closed, size_bytes) = (session.is_closed.get(), self.reader.size_bytes());
        let outcome = self.identify(session).and_then(|()| (0..3).try_for_each(|_| self.sample()));
        outlives(session, outcome.map_err(Error::from_stream))?;
        if session.run.config.is_pieced(size_bytes) {
            session.run.reach("seek among pieces");
            session.run.trace.lock().count("pieces read after a close", was_closed.into());
        }
        Ok(())
    }

    /// Reads on to the end.
    pub fn finish(mut self, session: &Session) -> Result<()> {
        self.probe(session)?;
        let position = self.reader.stream_position().map_err(Error::from_stream)? as usize;
        let rest = outlives(session, self.reader.into_value())?;
        let is_right = *rest == self.bytes[position.min(self.bytes.len())..];
        require!(is_right, "seek", "{:?} is wrong from byte {position} on", self.place);
        Ok(())
    }

    fn identify(&mut self, session: &Session) -> io::Result<()> {
        let Some(mut get) = self.get.take() else { return Ok(()) };
        let mut id = [0; 4];
        self.reader.read_exact(&mut id)?;
        let value = session.run.values.recognise_start(&id, &self.reader);
        get.seen.push(row(self.place.0, self.place.1, Some(value)));
        session.record(get);
        self.bytes = value.bytes();
        Ok(())
    }

    fn sample(&mut self) -> io::Result<()> {
        let (size, now) = (self.bytes.len() as i64, self.reader.stream_position()? as i64);
        let place = self.rng.random_range(0..size + 2);
        let to = match self.rng.random_range(0..3) {
            0 => SeekFrom::Start(place as u64),
            1 => SeekFrom::End(place - size),
            _ => SeekFrom::Current(place - now),
        };
        let reached = self.reader.seek(to)?;
        let (count, mut found) = (self.rng.random_range(1..=size / 2), Vec::new());
        self.reader.by_ref().take(count as u64).read_to_end(&mut found)?;
        let expected = &self.bytes[place.min(size) as usize..(place + count).min(size) as usize];
        let is_right = reached == place as u64 && found == expected;
        require!(is_right, "seek", "{:?} is wrong after {to:?} from {now}", self.place);
        Ok(())
    }
}

/// A close ends no reader. Only the next opening can, by reusing its room.
fn outlives<T>(session: &Session, outcome: Result<T>) -> Result<T> {
    if let Err(Error::Closed) = outcome {
        let is_fair = session.is_reopened.get() || session.has_met_fault();
        require!(is_fair, "reader", "it ended with its store, before any other opening");
        session.run.reach("reader ended by the next opening");
    }
    outcome
}
