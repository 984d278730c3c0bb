//! Calls that involve a second store: backups, imports, crash images and opening again.

use super::DIR;
use super::change::Change;
use super::client::Client;
use super::session::Session;
use super::values::expiry;
use crate::threads::history::{Edit, Event, Kind, Moment};
use crate::threads::operation::{Keys, Payload, Steps};
use crate::threads::require;
use crate::{Crash, SimDisk, schedule};
use logstor::{Durability, Error, Result, TableOptions};
use logstor_disk::{Disk, ManualClock};
use std::sync::Arc;

/// Each costs a recovery.
const MOST_IMAGES: usize = 6;

pub fn image(session: &Session, crash: Crash) {
    let (image, images) =
        (session.image(session.crashed_copy(crash), crash), &mut *session.images.borrow_mut());
    if images.len() == MOST_IMAGES {
        images.swap_remove(schedule::stamp() as usize % MOST_IMAGES);
    }
    images.push(image);
}

/// A backup holds one moment of its call, and survives power loss.
pub fn backup(client: &Client) -> Result<()> {
    let (session, dir) = (client.session, format!("backup-{}", schedule::stamp()));
    let (begun, returned) = (Moment::now(), session.returned());
    session.has_company.set(true);
    client.store.backup(&dir)?;
    let event = Event::new(Kind::Read, begun, Vec::new());
    session
        .run
        .trace
        .lock()
        .count("backup beside a commit", (session.returned() > returned).into());
    let options = session.options(&session.crashed_copy(Crash::Power));
    // At the dawn of time, when nothing that was copied has expired.
    let options = options.clock(Arc::new(ManualClock::default())).read_only(true);
    let seen =
        session.expect("reading a backup", || session.run.values.read_all(&options.open(&dir)?));
    session.record(Event { seen, ..event });
    for (path, _) in session.disk.files().iter().filter(|(path, _)| path.starts_with(&dir)) {
        let _ = session.disk.remove(path);
    }
    Ok(())
}

pub fn import(client: &mut Client, keys: &Keys, Payload(size_bytes, _): Payload) -> Result<()> {
    let (handle, session) = (client.handle(keys.table)?, client.session);
    let rows = keys.keys.clone().take(1 + (1 << 16) / size_bytes as usize);
    let rows =
        Vec::from_iter(rows.map(|key| (key, session.run.values.issue(Payload(size_bytes, None)))));
    let mut stream = Vec::new();
    session.expect("exporting", || {
        let options = session.options(&SimDisk::new(0)).size_limit_bytes(u64::MAX);
        let store = options.background_threads(false).durability(Durability::Buffered).open(DIR)?;
        let like = TableOptions::new().kind(handle.table.kind()).schema(handle.table.schema());
        let source = store.table_with("source", like)?;
        rows.iter().try_for_each(|&(key, value)| {
            source.put_with(client.key(key), value.bytes(), expiry(value))
        })?;
        source.export_tokens(.., &mut stream)
    });
    let edits = rows.iter().map(|&(key, value)| Edit::Put(handle.id, key, value)).collect();
    Change::of(&handle, edits)
        .commit(session, Durability::Sync, || handle.table.import_tokens(&stream[..]).map(drop))
}

/// Once `close` has returned, all is durable and the directory is free, whatever calls are under way.
pub fn close_and_reopen(client: &mut Client, pause: Steps) -> Result<()> {
    let session = client.session;
    session.is_closing.set(true);
    let closed = client.store.close();
    let is_first = !session.is_closed.replace(true);
    // A second caller is not told how the first fared.
    if closed.map(|()| session.has_met_fault())? {
        return Ok(());
    }
    session.promise_all();
    client.probe()?;
    if !is_first {
        return Ok(());
    }
    client.pause(pause);
    session.is_reopened.set(true);
    session
        .run
        .trace
        .lock()
        .count("reopened beside a call", (session.calls_under_way.get() > 1).into());
    let (image, store) = (
        session.image(session.disk.clone(), Crash::Power),
        session.options(&session.disk).open(DIR),
    );
    require!(!matches!(store, Err(Error::InUse(_))), "one writer", "the lock outlasted the close");
    let (store, begun) = (store?, Moment::now());
    session.record(Event::new(image.kind(), begun, session.run.values.read_all(&store)?));
    // That reuses segments and removes blobs, which calls of the first opening may still be reading.
    store.compact()?;
    store.close()?;
    client.probe()
}
