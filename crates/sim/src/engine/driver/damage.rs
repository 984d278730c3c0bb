//! Damages a copy of the disk, so that the run goes on with a sound store.

use super::{DIR, Driver};
use crate::engine::check::contents::before_any_expiry;
use crate::engine::check::damage::{
    Harm, Survey, check_cut, check_reads, check_repair, check_verify,
};
use crate::engine::config::pick;
use crate::engine::model::State;
use crate::engine::{Ack, Fill, Life, Moment, Opening, Payload, Step, Stop, Write, ensure};
use crate::{Damage, DamageKind, SimDisk};
use logstor::{Durability, Error, Options, Store};
use logstor_disk::Disk;
use logstor_format::Content;
use logstor_format::version2::Extension::{Piece, Range};
use rand::RngExt;
use std::path::Path;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "damage across the last sync",
    "damage after power loss",
    "damage found by a read",
    "damage found by open",
    "damage in the last sync",
    "damage to a catalog record",
    "damage to a checkpoint",
    "damage to a piece",
    "damage to a range tombstone",
    "damage to a short file",
    "damage to a tombstone",
    "damage to an opening in the tail",
];

/// The key that is written in a sync of its own before a crash.
const LAST_KEY: u16 = 60_000;

/// How the store's process ended.
#[derive(Clone, Copy)]
struct Ending {
    is_closed: bool,
    loses_power: bool,
    /// The last commit before the last sync, if that is known.
    synced_earlier: Option<u64>,
}

impl Driver<'_> {
    pub(super) fn damage(&mut self, kind: DamageKind, moment: Moment) -> Step {
        // Nothing expires meanwhile, so the copy has to hold exactly what the model does.
        before_any_expiry(&self.clock.clone(), || {
            self.sync()?;
            let syncs_again = moment == Moment::Crashed && self.rng.random_ratio(2, 3);
            let synced_earlier = syncs_again.then(|| self.sync_once_more()).transpose()?;
            if self.node.disk.has_crashed() || self.node.has_sync_failed() {
                return Ok(());
            }
            let disk = self.node.disk.fork();
            disk.stop_faults();
            disk.disarm_crash();
            disk.set_capacity(None);
            disk.set_tracing(false);
            // Or damage would fall alike until the store's own disk next draws from its seed.
            disk.reseed(self.rng.random());
            let checked = if moment == Moment::Open {
                self.damage_open(&disk, kind)
            } else {
                let (is_closed, loses_power) = (moment == Moment::Closed, self.rng.random());
                self.damage_ended(disk, kind, Ending { is_closed, loses_power, synced_earlier })
            };
            Ok(checked.map_err(Stop::into_failure)?)
        })
    }

    /// Returns the last commit before this sync.
    fn sync_once_more(&mut self) -> Step<u64> {
        self.numbered_table(0)?;
        self.sync()?;
        let synced = self.store().stats().last_commit;
        let value = Some((Payload(0, Fill::Zeros, 0), Life::Never));
        self.write(Write { table: 0, key: LAST_KEY, value }, Ack::With(Durability::Sync))?;
        Ok(synced)
    }

    fn options_on(&self, disk: &SimDisk) -> Options {
        let opening = Opening { spare_segments: None, ..self.node.opening };
        self.config.options(opening, disk, &self.clock).create(false)
    }

    /// Damages one of the `targets`, or with none any file of the store.
    fn strike(&mut self, disk: &SimDisk, kind: DamageKind, targets: &[&Path]) -> Option<Damage> {
        let suffix = pick(&mut self.rng, &["Data.db", ".db"]);
        let damage = disk.damage(kind, |path| match targets {
            [] => path.starts_with(DIR) && path.to_string_lossy().ends_with(suffix),
            _ => targets.contains(&path),
        });
        self.trace.note(format_args!("  {damage:?}"));
        damage
    }

    /// Recovery leans on the last checkpoint and the log after it, which chance would seldom hit.
    fn aim<'a>(&mut self, survey: &'a Survey) -> Vec<&'a Path> {
        let tail = survey.segments.iter().filter(|it| it.is_in_tail).map(|it| &*it.path);
        match self.rng.random_range(0..5) {
            0 => vec![&survey.ledger.path],
            1 | 2 if !survey.ledger.state.counters.closed => tail.collect(),
            _ => Vec::new(),
        }
    }

    fn damage_open(&mut self, disk: &SimDisk, kind: DamageKind) -> Step {
        let options = self.options_on(disk);
        let store = options.open(DIR)?;
        // A mapped file that is cut short ends the process, as the documentation says.
        let in_place = !matches!(kind, DamageKind::Truncated | DamageKind::Missing);
        self.strike(disk, if in_place { kind } else { DamageKind::BitRot }, &[]);
        self.use_damaged(store, &options, &self.node.history.current().clone())
    }

    /// Neither compaction nor another opening may turn damage into a wrong answer.
    fn use_damaged(&mut self, store: Store, options: &Options, model: &State) -> Step {
        let noticed = check_reads(&store, model)?;
        self.trace.count("damage found by a read", noticed.into());
        match store.compact() {
            Ok(()) | Err(Error::Damaged(_)) => drop(check_reads(&store, model)?),
            Err(error) => return Err(error.into()),
        }
        store.close()?;
        match options.clone().use_saved_index(self.rng.random()).open(DIR) {
            Err(Error::Damaged(_)) => Ok(()),
            store => check_reads(&store?, model).map(drop),
        }
    }

    /// Returns the disk as the next process finds it.
    fn end(&mut self, disk: SimDisk, ending: Ending) -> Step<SimDisk> {
        if self.node.is_index_damaged {
            let _ = disk.remove(&Path::new(DIR).join("ls_0-Index.db"));
            disk.sync_dir(DIR.as_ref()).expect("no fault is on");
        }
        if ending.is_closed {
            self.options_on(&disk).open(DIR)?.close()?;
        }
        if ending.loses_power {
            self.trace.remark("  power loss");
            disk.lose_power();
        }
        Ok(disk.restart())
    }

    fn damage_ended(&mut self, disk: SimDisk, kind: DamageKind, ending: Ending) -> Step {
        let disk = self.end(disk, ending)?;
        let survey = Survey::take(&disk, DIR.as_ref());
        let targets = self.aim(&survey);
        let Some(damage) = self.strike(&disk, kind, &targets) else { return Ok(()) };
        let harm = Harm::assess(&survey, &disk, &damage);
        self.count_harm(&harm, ending);
        // Or what is excused for the last sync would be excused for earlier ones.
        let (vouched, due) = (harm.vouched_commit().0, ending.synced_earlier.unwrap_or(0));
        ensure!(vouched >= due, "seal", "{due} commits were synced, and the log says {vouched}");

        let (options, digest) = (self.options_on(&disk), disk.digest());
        let is_sound = check_verify(&options, &harm, self.node.history.current())?;
        ensure!(disk.digest() == digest, "read-only", "verify changed the disk");
        // A close leaves no dead blob, though power loss may bring one back.
        let is_tidy = ending.is_closed && !ending.loses_power;
        let is_leak = is_tidy && is_sound && survey.blob_files.contains(&damage.path);
        ensure!(!is_leak, "verify", "it did not notice {damage:?}");
        check_repair(&self.options_on(&disk.fork()), &harm, &self.node.history, is_sound)?;

        let store = match options.open(DIR) {
            Err(error @ (Error::Damaged(_) | Error::NoManifest(_))) => {
                ensure!(!is_sound, "verify", "it found nothing, and opening gave: {error}");
                self.trace.reach("damage found by open");
                return Ok(());
            }
            store => store?,
        };
        let model = match harm.hole.filter(|hole| !hole.is_proved) {
            Some(hole) => check_cut(&store, hole.kept, &harm, &self.node.history)?,
            None => self.node.history.current().clone(),
        };
        self.use_damaged(store, &options, &model)
    }

    fn count_harm(&mut self, harm: &Harm<'_>, ending: Ending) {
        let (proved, torn) =
            [true, false].map(|it| harm.hole.filter(|hole| hole.is_proved == it)).into();
        for (branch, is_reached) in [
            ("damage across the last sync", torn.is_some_and(|hole| hole.is_early)),
            ("damage after power loss", ending.loses_power),
            ("damage in the last sync", torn.is_some_and(|hole| !hole.is_early)),
            ("damage to a catalog record", harm.has_lost(|it| it.body.content == Content::Catalog)),
            ("damage to a checkpoint", harm.stale_ledger.is_some()),
            ("damage to a piece", harm.has_lost(|it| matches!(it.extension(), Some(Piece(_))))),
            ("damage to a range tombstone", harm.has_lost(|it| it.extension() == Some(Range))),
            ("damage to a short file", harm.survey.ledger.short_segments.is_some()),
            ("damage to a tombstone", harm.has_lost(|it| it.body.content == Content::Tombstone)),
            ("damage to an opening in the tail", proved.is_some_and(|hole| hole.is_opening)),
        ] {
            self.trace.count(branch, is_reached.into());
        }
    }
}
