//! A log that grows and is rotated, an ingest that resumes it through crashes, and a follower that
//! searches meanwhile. The others act between any two calls of whoever reads.

mod application;
mod meddled;

use super::invariants::{self, DIR};
use super::plan::{pick, wal_grows};
use super::process::in_calm_failure;
use super::{Config, require};
use crate::growth::has_grown;
use crate::runner::{Failure, Trace};
use crate::{Crash, Fault, SimDisk};
use application::{Application, LOG};
use logstor_disk::ManualClock;
use logstor_disk::sync::Mutex;
use logstor_events::resume::{Identify, Outcome, Resumer};
use logstor_events::{Batch, Bookmark, Durability, Error, Event, Events, InputOptions};
use logstor_events::{Options, Query, Step, Store, Task, Timestamp};
use meddled::{Meddled, Meddler};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::ops::ControlFlow;
use std::sync::Arc;

pub(super) const BRANCHES: [&str; 7] = [
    "resumed across rotations",
    "resumed after a crash",
    "unfinished line left",
    "flush while a follower opened",
    "WAL grew while a follower opened",
    "follower outlived its segments",
    "follower read a crashed store",
];

/// The store's writer, and the lines that it holds in the order of their arrival.
struct Writer {
    store: Store,
    lines: Vec<Vec<u8>>,
    rng: ChaCha8Rng,
    /// How many more times it acts in a follower's turn.
    turns: u32,
    error: Option<Error>,
    /// Whether some of its lines are long enough to make the WAL's file grow.
    has_long_lines: bool,
}

impl Writer {
    fn append(&mut self, batch: &Batch) -> Result<(), Error> {
        let durability =
            pick(&mut self.rng, &[Durability::Write, Durability::Write, Durability::Sync]);
        self.store.append_batch_with(batch, durability)?;
        self.lines.extend(batch.iter().map(|event| event.line));
        Ok(())
    }

    fn act(&mut self) -> Result<(), Error> {
        match self.rng.random_range(0..8) {
            0 | 1 => self.store.flush(),
            2 => self.store.compact(),
            3 => self
                .store
                .step(pick(&mut self.rng, &[Task::Flush, Task::Compact]))
                .map(|_: Step| ()),
            _ => {
                let (mut batch, mut line) =
                    (Batch::new(), format!("own {}", self.rng.random::<u64>()));
                if self.has_long_lines && self.rng.random_ratio(1, 3) {
                    line += &" ".repeat(64 << 10);
                }
                batch.push(&Event::new(Timestamp::from_seconds(1_700_000_025), line))?;
                self.append(&batch)
            }
        }
    }

    fn take_a_turn(&mut self) {
        if self.turns > 0 && self.rng.random_ratio(1, 4) {
            self.turns -= 1;
            self.error = self.act().err().or(self.error.take());
        }
    }
}

struct Scene<'a> {
    options: Options,
    disk: SimDisk,
    application: Arc<Mutex<Application>>,
    writer: Arc<Mutex<Writer>>,
    has_file_ids: bool,
    resumer: Option<Resumer>,
    /// What the follower has seen: its own note of that, and how many of the writer's lines.
    seen: (Bookmark, usize),
    trace: &'a mut Trace,
}

pub(super) fn run(
    config: &Config,
    seed: u64,
    rounds: usize,
    trace: &mut Trace,
) -> Result<(), Failure> {
    let (rng, disk) = (&mut ChaCha8Rng::seed_from_u64(seed), SimDisk::new(seed));
    disk.set_garbling(config.garbling);
    let mut settings = config.settings.clone();
    settings.compaction_rate_limit = None;
    let options = Options::new().settings(settings).store_id(seed).background_threads(false);
    let options = options.clock(Arc::new(ManualClock::default()));
    let store = options.clone().disk(Arc::new(disk.clone())).open(DIR).map_err(in_calm_failure)?;
    let mut fork = || ChaCha8Rng::seed_from_u64(rng.random());
    let writer = Arc::new(Mutex::new(Writer {
        store,
        lines: Vec::new(),
        rng: fork(),
        turns: 0,
        error: None,
        has_long_lines: wal_grows(config.seed),
    }));
    let application = Arc::new(Mutex::new(Application::new(fork())));
    let (has_file_ids, resumer, seen) = (rng.random(), None, Default::default());
    let mut scene =
        Scene { options, disk, application, writer, has_file_ids, resumer, seen, trace };
    for _ in 0..rounds {
        (0..rng.random_range(0..8)).for_each(|_| scene.application.lock().act());
        scene.application.lock().eagerness = pick(rng, &[0, 5, 20]);
        scene.application.lock().turns = 12;
        match rng.random_range(0..8) {
            0..2 => scene.ingest_in_a_storm(rng)?,
            2..4 => scene.follow(rng.random_range(0..8))?,
            4 => scene.resumer = None,
            _ => scene.ingest().map_err(in_calm_failure)?,
        }
    }
    scene.finish()
}

impl Scene<'_> {
    fn ingest(&mut self) -> Result<(), Error> {
        let resumer = match &mut self.resumer {
            Some(resumer) => resumer,
            none => {
                let [turns, ids] = [(); 2].map(|()| self.application.clone());
                let meddler = Meddler(Arc::new(move || turns.lock().take_a_turn()));
                let logs = Arc::new(Meddled(self.application.lock().disk.clone(), meddler));
                let has_ids = self.has_file_ids;
                let identify: Identify = Box::new(move |path| {
                    ids.lock().file_ids.get(path).copied().filter(|_| has_ids)
                });
                none.insert(Resumer::new(Some(&self.writer.lock().store), logs, identify)?)
            }
        };
        let (mut outcome, mut options, mut batches) =
            (Outcome::default(), InputOptions::default(), 0);
        options.now = Some(Timestamp::from_seconds(1_700_000_100));
        let mut sink = |batch: &mut Batch| {
            batches += 1;
            self.writer.lock().append(batch).map(|()| ControlFlow::Continue(()))
        };
        resumer.catch_up(LOG.as_ref(), &options, &mut sink, &mut outcome)?;
        self.trace.count("unfinished line left", outcome.has_unfinished_line.into());
        self.trace.count(
            "resumed across rotations",
            u64::from(batches > 2 && self.application.lock().rotations > 1),
        );
        if batches > 0 && !self.application.lock().may_rotate {
            self.writer.lock().store.sync()?;
            self.application.lock().may_rotate = true;
        }
        Ok(())
    }

    /// Ingests until a crash or an error, and recovers.
    fn ingest_in_a_storm(&mut self, rng: &mut ChaCha8Rng) -> Result<(), Failure> {
        let (crash, failed_syncs) =
            (pick(rng, &[Crash::Process, Crash::Power]), self.disk.failed_sync_count());
        let errors = self.disk.error_count();
        self.disk.arm_crash(crash, rng.random_range(0..40));
        self.disk.set_fault_rate_everywhere(Fault::Io, pick(rng, &[0.0, 0.0, 0.03]));
        let worked = self.ingest().and_then(|()| (0..3).try_for_each(|_| self.writer.lock().act()));
        let has_cause = self.disk.has_crashed() || self.disk.error_count() > errors;
        worked
            .or_else(|error| require(has_cause, "error without a cause", || error.to_string()))?;
        if !self.disk.has_crashed() {
            self.disk.crash(crash);
        }
        self.disk = self.disk.restart();
        self.disk.stop_faults();
        self.disk.disarm_crash();
        self.trace.reach("resumed after a crash");

        let (options, all) = (self.options.clone().disk(Arc::new(self.disk.clone())), Query::all());
        let read = |store: &Store| lines_of(store.search(&all).events());
        let followed = read(&options.clone().follow().open(DIR).map_err(in_calm_failure)?)?;
        let store = options.open(DIR).map_err(in_calm_failure)?;
        let (found, mut writer) = (read(&store)?, self.writer.lock());
        // After a failed sync, the cache shows what recovery will not keep.
        if self.disk.failed_sync_count() == failed_syncs {
            self.trace.reach("follower read a crashed store");
            require(followed == found, "follower differs from recovery", String::new)?;
        }
        require(found.windows(2).all(|pair| pair[0] != pair[1]), "line stored twice", String::new)?;
        self.seen = (Bookmark::default(), 0);
        (writer.store, writer.lines, self.resumer) = (store, found, None);
        Ok(())
    }

    /// A follower sees the writer's lines up to one moment of its opening, and each line once.
    fn follow(&mut self, turns: u32) -> Result<(), Failure> {
        let (writer, all) = (self.writer.clone(), Query::all());
        let disk =
            Meddled(self.disk.clone(), Meddler(Arc::new(move || writer.lock().take_a_turn())));
        let state = |turns| {
            let mut writer = self.writer.lock();
            writer.turns = turns;
            (writer.lines.len(), writer.store.stats())
        };
        let ((fewest, before), files) = (state(turns), self.disk.files());
        let follower = self
            .options
            .clone()
            .disk(Arc::new(disk))
            .follow()
            .open(DIR)
            .map_err(in_calm_failure)?;
        let (most, opened) = state(turns);
        self.trace.count(
            "WAL grew while a follower opened",
            has_grown(&files, &self.disk.files()).into(),
        );
        let new = lines_of(follower.search(&all).events_after(&mut self.seen.0))?;
        let (_, after) = state(0);
        let is_gone = |id| after.segments.iter().all(|segment| segment.id != id);
        self.trace.count(
            "flush while a follower opened",
            opened.counters.flushes - before.counters.flushes,
        );
        self.trace.count(
            "follower outlived its segments",
            follower.stats().segments.iter().any(|it| is_gone(it.id)).into(),
        );

        let (mut writer, end) = (self.writer.lock(), self.seen.1 + new.len());
        writer.error.take().map_or(Ok(()), |error| Err(in_calm_failure(error)))?;
        require((fewest..=most).contains(&end), "follower saw no one moment", || {
            format!("{end} of {fewest} to {most}")
        })?;
        let mut expected = writer.lines[std::mem::replace(&mut self.seen.1, end)..end].to_vec();
        expected.sort();
        require(new == expected, "follower's answer is wrong", String::new)
    }

    fn finish(mut self) -> Result<(), Failure> {
        self.application.lock().eagerness = 0;
        self.application.lock().finish_line();
        self.ingest().map_err(in_calm_failure)?;
        let (store, application) = (self.writer.lock().store.clone(), self.application.lock());
        let mut found = lines_of(store.search(&!Query::phrase("own")).events())?;
        found.retain({
            let mut may_be_lost = application.lines.clone();
            move |line| may_be_lost.remove(line) != Some(false)
        });
        let expected: Vec<_> =
            application.lines.iter().filter(|it| *it.1).map(|it| it.0.clone()).collect();
        require(found == expected, "lines are not stored once each", || {
            let count = |line| found.iter().filter(|&it| it == line).count();
            let wrong = expected
                .iter()
                .chain(&found)
                .filter(|&line| count(line) != 1 || !expected.contains(line));
            let wrong =
                wrong.map(|line| (String::from_utf8_lossy(line).replace('x', ""), count(line)));
            format!("{:?}", Vec::from_iter(wrong.take(8)))
        })?;
        // With the followers gone, so is all that was kept for them.
        store.flush().and_then(|()| store.compact()).map_err(in_calm_failure)?;
        invariants::no_orphan_files(&self.disk, &store.stats())
    }
}

/// Sorted.
fn lines_of(events: Result<Events, Error>) -> Result<Vec<Vec<u8>>, Failure> {
    let lines = events.and_then(|events| events.map(|event| Ok(event?.line)).collect());
    let mut lines: Vec<_> = lines.map_err(in_calm_failure)?;
    lines.sort();
    Ok(lines)
}
