//! How much a store may take and owe while it [churns](super::churn).

use super::rest::{files, groups};
use super::session::Session;
use crate::schedule;
use crate::threads::config::{RECORD_BYTES, Room};
use crate::threads::operation::Churn;
use crate::threads::{Config, require};
use logstor::{Stats, Table};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::time::Duration;

pub const WRITERS: usize = 3;
/// How many keys are live, where they do not expire.
pub const KEYS: u32 = 24;
pub const TTL: Duration = Duration::from_millis(200);
const KEY_BYTES: u64 = 32;
/// Half a second until writers help, and two in which a segment's keys wait for each other.
const MOST_LATE: Duration = Duration::from_millis(2500);
/// What a sync may take beside the writers, on top of its interval.
const SYNC_TIME: Duration = Duration::from_secs(3);

pub fn key(number: u32) -> Vec<u8> {
    number.to_be_bytes().repeat(KEY_BYTES as usize / 4)
}

pub fn value_bytes(config: &Config, kind: Churn) -> u32 {
    match kind {
        Churn::Large => config.most_logged_bytes().min(config.segment_size_bytes) + 1,
        _ => config.most_logged_bytes().min(300),
    }
}

pub struct Bounds<'a> {
    session: &'a Session<'a>,
    table: &'a Table,
    kind: Churn,
    background_has_time: bool,
    before: Stats,
    /// When each put began whose key may not have been deleted yet, if keys expire.
    recent: RefCell<VecDeque<Duration>>,
    most_recent: Cell<u64>,
    /// A time, and the last commit then.
    unsynced: Cell<(Duration, u64)>,
}

impl<'a> Bounds<'a> {
    pub fn new(
        session: &'a Session,
        table: &'a Table,
        kind: Churn,
        background_has_time: bool,
    ) -> Self {
        let before = table.store().stats();
        let unsynced = Cell::new((schedule::now(), before.last_commit));
        let (recent, most_recent) = Default::default();
        Self { session, table, kind, background_has_time, before, recent, most_recent, unsynced }
    }

    pub fn note_put(&self) {
        let (recent, now) = (&mut *self.recent.borrow_mut(), schedule::now());
        recent.push_back(now);
        recent.retain(|&time| now <= time + TTL + MOST_LATE);
        self.most_recent.update(|most| most.max(recent.len() as u64));
    }

    /// The most versions of the table's keys that there is a reason to keep.
    fn most_versions(&self) -> u64 {
        let config = self.session.run.config;
        let per_segment = u64::from(config.segment_size_bytes / value_bytes(config, self.kind));
        let live = u64::from(KEYS) + WRITERS as u64;
        match self.kind {
            Churn::Expiring => self.most_recent.get() + 3 * per_segment + WRITERS as u64,
            // The snapshot that stays, and two of each writer while it takes a new one.
            Churn::Snapshots => live * (2 + 2 * WRITERS as u64),
            _ => live,
        }
    }

    pub fn check(&self) {
        let (keys, most) = (self.table.len(), self.most_versions());
        // A full store may have no room to delete in. A slow put to a queue comes after its delete.
        let must_expire =
            self.kind == Churn::Expiring && self.session.opening.room == Room::Unlimited;
        require!(keys <= most || !must_expire, "debts", "{keys} keys are held, not {most}");
        self.check_files(most.max(keys));
        self.check_sync_interval();
    }

    /// From the disk, since `stats` would itself release old versions.
    fn check_files(&self, versions: u64) {
        let Self { session, before, .. } = self;
        let (config, record_bytes) = (session.run.config, RECORD_BYTES + KEY_BYTES);
        let value_bytes = value_bytes(config, self.kind);
        let (inline_bytes, blob_bytes) = match value_bytes > config.most_logged_bytes() {
            true => (RECORD_BYTES, u64::from(value_bytes) + RECORD_BYTES),
            false => (config.logged_bytes(value_bytes), 0),
        };
        // What lasts only for a moment may add as much again as the files level off at.
        let live_bytes = before.live_bytes + versions * (record_bytes + inline_bytes);
        let level = config.data_bound_bytes(session.opening, live_bytes, 2 * groups(before) + 8);
        let (found, most) = (files(session, "Data.db").0, level + level.max(before.data_bytes));
        require!(found <= most, "space", "{found} bytes of data files, not {most}");

        // A file's worth is dead, and another doomed. Each writer has a few under way.
        let own_bytes = (versions + 5 * WRITERS as u64) * blob_bytes;
        let (found, most) = (
            files(session, "Blob.db").0,
            before.blob_bytes + own_bytes + 2 * config.file_size_bytes(),
        );
        require!(found <= most, "debts", "{found} bytes of blobs, not {most}");
    }

    fn check_sync_interval(&self) {
        let ((since, commit), opening) = (self.unsynced.get(), self.session.opening);
        let is_due = schedule::now() - since > opening.sync_interval.saturating_add(SYNC_TIME);
        if is_due && opening.has_threads && self.background_has_time {
            let stats = self.table.store().stats();
            require!(
                stats.synced_commit >= commit,
                "sync interval",
                "commit {commit} is not synced: {stats:?}"
            );
            self.unsynced.set((schedule::now(), stats.last_commit));
        }
    }
}
