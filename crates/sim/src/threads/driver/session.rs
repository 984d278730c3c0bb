//! One opening: what its clients have been promised, and what may go wrong for them.

use super::versions::Versions;
use super::{DIR, MOST_WORK, Run};
use crate::runner::Failure;
use crate::schedule::{self, bounded};
use crate::threads::config::Room;
use crate::threads::data::TableId;
use crate::threads::history::{Event, History, Kind, Moment, Seen, Stamp};
use crate::threads::{Opening, require};
use crate::{Crash, SimDisk};
use logstor::{Durability, Error, Options, Store};
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

/// A disk after a crash.
pub struct Image {
    pub disk: SimDisk,
    crashed: Stamp,
    promised: Stamp,
}

impl Image {
    /// The kind of event that reading it is.
    pub fn kind(&self) -> Kind {
        Kind::Recovery { crashed: self.crashed, promised: self.promised }
    }
}

/// The latest commits, by the moment of their appends, of which something has been said.
#[derive(Clone, Copy, Default)]
struct Promises {
    returned: Stamp,
    written: Stamp,
    synced: Stamp,
}

pub struct Session<'a> {
    pub run: &'a Run<'a>,
    pub opening: Opening,
    pub disk: SimDisk,
    pub history: RefCell<History>,
    pub images: RefCell<Vec<Image>>,
    /// The crash that is armed, or that has struck.
    pub crash: Cell<Option<Crash>>,
    /// The disk has had another store open, or this one a second time.
    pub has_company: Cell<bool>,
    /// Snapshots may have kept room that a delete would need.
    pub has_had_snapshots: Cell<bool>,
    pub is_closing: Cell<bool>,
    pub is_closed: Cell<bool>,
    /// A client has begun to open the store again after the close.
    pub is_reopened: Cell<bool>,
    pub versions: Versions,
    /// When a call first said that the store had failed.
    pub failed: Cell<Option<Stamp>>,
    pub calls_under_way: Cell<u32>,
    /// By slot: the calls that need its current name to stay in use.
    pub openers: Vec<Cell<u32>>,
    /// The expiry that was last put or read, by table and key.
    pub expiries: RefCell<BTreeMap<(TableId, u16), u64>>,
    pub record_ids: RefCell<Vec<logstor::RecordId>>,
    /// The opening may have found expired keys, of which its history knows nothing.
    pub may_hold_expired: bool,
    promises: Cell<Promises>,
    errors_before: u64,
    failed_syncs_before: u64,
}

impl<'a> Session<'a> {
    pub fn new(run: &'a Run<'a>, opening: Opening, disk: SimDisk) -> Self {
        Self {
            run,
            opening,
            history: RefCell::default(),
            images: RefCell::default(),
            crash: Cell::new(None),
            has_company: Cell::new(false),
            has_had_snapshots: Cell::new(false),
            is_closing: Cell::new(false),
            is_closed: Cell::new(false),
            is_reopened: Cell::new(false),
            versions: Versions::default(),
            failed: Cell::new(None),
            calls_under_way: Cell::new(0),
            openers: vec![Cell::new(0); run.serials.len()],
            expiries: RefCell::default(),
            record_ids: RefCell::default(),
            may_hold_expired: run.values.has_expiring(),
            promises: Cell::default(),
            errors_before: disk.error_count(),
            failed_syncs_before: disk.failed_sync_count(),
            disk,
        }
    }

    pub fn options(&self, disk: &SimDisk) -> Options {
        self.run.config.options(self.opening, disk)
    }

    pub fn record(&self, event: Event) {
        if event.seen.iter().all(|seen| !matches!(seen, Seen::Rows(.., rows) if rows.len() > 30)) {
            self.run.trace.lock().remark(format_args!("    {event:?}"));
        }
        self.history.borrow_mut().events.push(event);
    }

    /// The latest commit whose call has returned. A sync that begins now must cover it.
    pub fn returned(&self) -> Stamp {
        self.promises.get().returned
    }

    pub fn promise(&self, appended: Stamp, durability: Durability) {
        let Promises { returned, written, synced } = self.promises.get();
        let raise = |stamp: Stamp, holds| if holds { stamp.max(appended) } else { stamp };
        self.promises.set(Promises {
            returned: raise(returned, true),
            written: raise(written, durability.needs_write()),
            synced: raise(synced, durability.needs_sync()),
        });
    }

    /// For a store that takes no more commits.
    pub fn promise_all(&self) {
        self.promise(Moment::now().stamp, Durability::Sync);
    }

    pub fn has_met_fault(&self) -> bool {
        self.disk.has_crashed() || self.disk.error_count() > self.errors_before
    }

    pub fn has_sync_failed(&self) -> bool {
        self.disk.failed_sync_count() > self.failed_syncs_before
    }

    pub fn stop_faults(&self) {
        self.disk.stop_faults();
        self.disk.disarm_crash();
        self.disk.set_capacity(None);
    }

    /// What must be on `disk`, which this crash has just left.
    pub fn image(&self, disk: SimDisk, crash: Crash) -> Image {
        let keeps_cache = crash == Crash::Process && !self.has_sync_failed();
        let Promises { written, synced, .. } = self.promises.get();
        Image {
            disk,
            crashed: Moment::now().stamp,
            promised: if keeps_cache { written } else { synced },
        }
    }

    /// A copy of the disk, as this crash would leave it now, with no faults to come.
    pub fn crashed_copy(&self, crash: Crash) -> SimDisk {
        let copy = self.disk.fork();
        copy.stop_faults();
        copy.set_capacity(None);
        copy.set_tracing(false);
        copy.reseed(schedule::stamp());
        copy.crash(crash);
        copy.restart()
    }

    /// Reads a store that was opened from an image.
    pub fn recovered(&self, image: &Image, store: &Store) -> Vec<Seen> {
        let begun = Moment::now();
        let seen = self.expect("reading", || self.run.values.read_all(store));
        self.record(Event::new(image.kind(), begun, seen.clone()));
        seen
    }

    pub fn verify(&self, disk: &SimDisk) {
        let report = self.expect("verifying", || self.options(disk).verify(DIR));
        require!(report.is_sound(), "false damage", "{:?}", report.damage);
    }

    /// Makes a call that no fault can excuse.
    pub fn expect<T>(&self, what: &'static str, call: impl FnOnce() -> logstor::Result<T>) -> T {
        bounded(what, MOST_WORK, call).unwrap_or_else(|error| {
            schedule::fail(Failure::new("unprovoked error", format_args!("{what}: {error}")))
        })
    }

    /// Fails the run unless something that has happened explains the error of a call.
    pub fn excuse(&self, error: &Error) {
        self.run.note(format_args!("  error: {error}"));
        let is_fair = match error {
            _ if self.disk.has_crashed() => {
                self.run.reach("crash beside a call");
                true
            }
            Error::Closed => {
                self.run.reach("call refused by a closed store");
                self.is_closing.get()
            }
            Error::StoreFull { .. } => {
                self.run.reach("refused at the size limit");
                matches!(self.opening.room, Room::Tight(_))
                    || (self.opening.room == Room::Ample && self.has_met_fault())
            }
            Error::Failed(_) => {
                self.failed.set(self.failed.get().or(Some(Moment::now().stamp)));
                self.has_met_fault()
            }
            // The check of a backup reports a read that failed as damage to the copy.
            Error::Damaged(damage) => {
                !damage.path.starts_with(DIR) && damage.cause.contains("simulated")
            }
            Error::Io(_) | Error::DiskFull(_) => self.has_met_fault(),
            _ => false,
        };
        require!(is_fair, "unprovoked error", "{error}");
    }
}
