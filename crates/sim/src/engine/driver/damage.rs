//! Damages a copy of the disk, so that the run goes on with a sound store.

use super::{DIR, Driver};
use crate::engine::check::contents::before_any_expiry;
use crate::engine::check::damage::{Harm, check_reads, check_repair, check_verify, overlap};
use crate::engine::model::State;
use crate::engine::{Ack, Fill, Life, Moment, Opening, Payload, Step, Stop, Write, ensure};
use crate::{Damage, DamageKind, SimDisk};
use logstor::simulation::insides;
use logstor::{Durability, Error, Options, Store};
use rand::RngExt;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] =
    &["damage found by a read", "damage found by open", "damage in the last sync"];

/// The key that is written in a sync of its own before a crash.
const LAST_KEY: u16 = 60_000;
const BLOCK_BYTES: u64 = 4096;

/// What the last sync before a crash wrote, and the state without it.
struct LastSync {
    path: PathBuf,
    blocks: Range<u64>,
    before: State,
}

impl Driver<'_> {
    pub(super) fn damage(&mut self, kind: DamageKind, moment: Moment) -> Step {
        // Nothing expires meanwhile, so the copy has to hold exactly what the model does.
        before_any_expiry(&self.clock.clone(), || {
            self.sync()?;
            let last_sync =
                (moment == Moment::Crashed).then(|| self.sync_once_more()).transpose()?;
            if self.node.disk.has_crashed() || self.node.has_sync_failed() {
                return Ok(());
            }
            let disk = self.node.disk.fork();
            disk.stop_faults();
            disk.disarm_crash();
            disk.set_capacity(None);
            disk.set_tracing(false);
            let checked = match moment {
                Moment::Open => self.damage_open(&disk, kind),
                _ => self.damage_closed(&disk, kind, last_sync),
            };
            Ok(checked.map_err(Stop::into_failure)?)
        })
    }

    fn sync_once_more(&mut self) -> Step<LastSync> {
        let (_, table) = self.numbered_table(0)?;
        self.sync()?;
        let before = self.node.history.current().clone();
        let value = Some((Payload(0, Fill::Zeros, 0), Life::Never));
        self.write(Write { table: 0, key: LAST_KEY, value }, Ack::With(Durability::Sync))?;
        let (store, key) = (self.store(), self.key(&table, LAST_KEY).bytes);
        let found = insides(&store).current.into_iter().find(|(_, it, _)| **it == *key);
        let (.., location) = found.expect("the key has just been put");
        let segment = store.segments().swap_remove(location.segment().index());
        let start = (segment.offset + u64::from(location.offset())) / BLOCK_BYTES * BLOCK_BYTES;
        Ok(LastSync { path: segment.path, blocks: start..start + BLOCK_BYTES, before })
    }

    fn options_on(&self, disk: &SimDisk) -> Options {
        let opening = Opening { spare_segments: None, ..self.node.opening };
        self.config.options(opening, disk, &self.clock).create(false)
    }

    fn strike(&mut self, disk: &SimDisk, kind: DamageKind) -> Option<Damage> {
        let suffix = if self.rng.random() { "Data.db" } else { ".db" };
        let ours = |path: &Path| path.starts_with(DIR) && path.to_string_lossy().ends_with(suffix);
        let damage = disk.damage(kind, ours);
        self.trace.note(format_args!("  {damage:?}"));
        damage
    }

    fn damage_open(&mut self, disk: &SimDisk, kind: DamageKind) -> Step {
        let options = self.options_on(disk);
        let store = options.open(DIR)?;
        // A mapped file that is cut short ends the process, as the documentation says.
        let in_place = !matches!(kind, DamageKind::Truncated | DamageKind::Missing);
        self.strike(disk, if in_place { kind } else { DamageKind::BitRot });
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

    fn damage_closed(&mut self, disk: &SimDisk, kind: DamageKind, last: Option<LastSync>) -> Step {
        let options = self.options_on(disk);
        if self.node.is_index_damaged {
            let _ = logstor_disk::Disk::remove(disk, &Path::new(DIR).join("ls_0-Index.db"));
        }
        if last.is_none() {
            options.open(DIR)?.close()?;
        }
        let intact = disk.fork();
        let Some(damage) = self.strike(disk, kind) else { return Ok(()) };
        let store = self.options_on(&intact).read_only(true).open(DIR)?;
        let harm = Harm::assess(&store, [&intact, disk], &damage)?;
        if store.stats().data_files == 0 {
            return Ok(());
        }
        let range = damage.offset..damage.offset + damage.size_bytes;
        let is_blob = damage.path.to_string_lossy().ends_with("Blob.db");
        let must_find = harm.is_real || (is_blob && last.is_none());
        // Only its opening says which free segment a crashed log went on in.
        let can_place = last.is_none() || !harm.hit_opening;
        let last = last.filter(|last| last.path == damage.path && overlap(&last.blocks, &range));
        self.trace.count("damage in the last sync", last.is_some().into());

        let (current, digest) = (self.node.history.current().clone(), disk.digest());
        let is_sound =
            check_verify(&options, DIR, &damage, [must_find && last.is_none(), can_place])?;
        let repairing = self.options_on(&disk.fork());
        let model = Some(&current).filter(|_| last.is_none());
        check_repair((&repairing, DIR), (&damage, &harm), &self.node.history, model)?;
        ensure!(disk.digest() == digest, "read-only", "verify changed the disk");

        let store = match options.open(DIR) {
            Err(error @ (Error::Damaged(_) | Error::NoManifest(_))) => {
                ensure!(!is_sound, "verify", "it found nothing, and opening gave: {error}");
                self.trace.reach("damage found by open");
                return Ok(());
            }
            store => store?,
        };
        match last {
            // Earlier syncs went with the last, and so did the only proof that they were made.
            Some(last) if range.start < last.blocks.start => Ok(()),
            Some(last) if check_reads(&store, &current).is_err() => {
                self.use_damaged(store, &options, &last.before)
            }
            _ => self.use_damaged(store, &options, &current),
        }
    }
}
