//! What a seed chooses.

use crate::runner::Plan;
use crate::{Crash, DamageKind, Garbling};
use logstor_events::{Compression, Durability, Settings, Task, WalSync};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::time::Duration;

/// All that a seed chooses besides the operations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Seeds the disk and the object store.
    pub seed: u64,
    /// Tiny, so that a short run fills every level and tier.
    pub settings: Settings,
    /// Whether there is an object store.
    pub has_objects: bool,
    /// What power loss does to a torn sector.
    pub garbling: Garbling,
    /// Whether the disk lies about syncs, which the checkers must notice.
    pub ignore_syncs: bool,
}

/// One step of a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Operation {
    Append {
        seed: u64,
        count: usize,
        durability: Option<Durability>,
    },
    Steps(Task, usize),
    Sync,
    Flush,
    Compact,
    Tier,
    AdvanceMillis(u64),
    RewindMillis(u64),
    Search(u64),
    /// Starts a search and reads one event of it.
    HoldSearch(u64),
    FinishSearches,
    Reopen,
    /// So many times, appends one event and reopens.
    ShortRuns {
        seed: u64,
        count: usize,
    },
    /// Closes the store and searches it read-only.
    OpenReader(u64),
    Crash(Crash),
    /// A crash now, and another that many I/O calls into recovery.
    CrashTwice(Crash, Crash, u64),
    CrashAfterCalls(Crash, u64),
    /// The chance, in thousandths, that a disk call fails.
    DiskFaults(u32),
    /// Leaves the disk this many free bytes.
    Capacity(Option<u64>),
    /// The chance, in hundredths, that a request fails; 100 is an outage.
    ObjectFaults(u32),
    /// Deletes an object whose segment still has its local copy.
    LoseObject,
    /// Closes the store, and searches a copy of it in which one file is damaged.
    Damage(DamageKind),
    /// In another store, resumes a log that is being rotated, and follows that store.
    Live {
        seed: u64,
        rounds: usize,
    },
}

pub(super) fn pick<T: Clone>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())].clone()
}

pub(super) fn draw(seed: u64) -> Plan<Config, Operation> {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut config = Config {
        seed,
        settings: draw_settings(rng),
        has_objects: rng.random_ratio(2, 3),
        garbling: pick(rng, &[Garbling::WholeSector, Garbling::WrittenBytes, Garbling::Off]),
        ignore_syncs: false,
    };
    // Each seed leaves some kinds of operation out, so that others get far.
    let weights = KINDS
        .map(|(weight, _)| if weight > 20 { weight } else { weight * pick(rng, &[0, 1, 1, 2]) });
    let choices: Vec<Draw> = KINDS
        .iter()
        .zip(weights)
        .flat_map(|(kind, weight)| std::iter::repeat_n(kind.1, weight))
        .collect();
    let count = rng.random_range(20..110);
    let mut operations: Vec<_> = (0..count).map(|_| pick(rng, &choices)(rng)).collect();
    if wal_grows(seed) {
        let_wal_grow(&mut config.settings);
        let synced = |rng: &mut ChaCha8Rng| Operation::Append {
            seed: rng.random(),
            count: 1,
            durability: Some(Durability::Sync),
        };
        let burst = (0..rng.random_range(10..40)).map(|_| synced(rng)).collect();
        let runs = Operation::ShortRuns { seed: rng.random(), count: rng.random_range(20..40) };
        for extra in [burst, vec![runs]] {
            let at = rng.random_range(0..operations.len());
            operations.splice(at..at, extra);
        }
    }
    operations.push(Operation::Live { seed: rng.random(), rounds: rng.random_range(4..20) });
    Plan { config, operations }
}

/// Whether a seed is one of those whose WAL files outgrow their first size.
pub(super) fn wal_grows(seed: u64) -> bool {
    seed % 8 == 2
}

/// A synced append takes a page, so with these a few dozen fill 64 KiB before any flush.
pub(super) fn let_wal_grow(settings: &mut Settings) {
    (settings.wal_segment_size, settings.flush_threshold) = (192 << 10, 6000);
}

pub(super) fn draw_settings(rng: &mut ChaCha8Rng) -> Settings {
    let mut settings = Settings::default();
    let seconds = Duration::from_secs;
    settings.compression = pick(rng, &[Compression::None, Compression::Lz4, Compression::Zstd]);
    settings.flush_threshold = pick(rng, &[1024, 1024, 2048, 6000]);
    settings.wal_sync = pick(rng, &[WalSync::None, WalSync::Write, WalSync::Fsync]);
    settings.wal_segment_size = pick(rng, &[16 << 10, 32 << 10]);
    settings.row_group_size = pick(rng, &[512, 1024, 4096, 1 << 20]);
    settings.page_rows = pick(rng, &[3, 8, 64, 64, 2048, 2048]);
    settings.compaction_workers = rng.random_range(1..=3);
    settings.compaction_rate_limit = pick(rng, &[None, None, Some(2000)]);
    settings.l0_threshold = rng.random_range(1..=4);
    settings.l1_threshold = rng.random_range(1..=4);
    settings.l2_target_size = pick(rng, &[1024, 4096, 16 << 10, 1 << 20]);
    settings.warm_after = seconds(pick(rng, &[0, 30, 200]));
    settings.cold_after =
        pick(rng, &[None, Some(0), Some(100)]).map(|more| settings.warm_after + seconds(more));
    settings.retention = pick(rng, &[None, None, Some(seconds(150)), Some(seconds(400))]);
    settings.local_grace_period = seconds(pick(rng, &[0, 0, 40]));
    settings.cache_max_bytes = pick(rng, &[0, 3000, 8000, 1 << 20]);
    settings
}

type Draw = fn(&mut ChaCha8Rng) -> Operation;

fn crash(rng: &mut ChaCha8Rng) -> Crash {
    pick(rng, &[Crash::Process, Crash::Power])
}

const KINDS: [(usize, Draw); 24] = [
    (70, |rng| Operation::Append {
        seed: rng.random(),
        count: pick(rng, &[0, 1, 1, 2, 3, 5, 8, 13]),
        durability: pick(
            rng,
            &[None, None, None, Some(Durability::Sync), Some(Durability::Buffered)],
        ),
    }),
    (21, |rng| Operation::Steps(Task::Flush, rng.random_range(1..5))),
    (21, |rng| Operation::Steps(Task::Compact, rng.random_range(1..8))),
    (14, |rng| Operation::Steps(Task::Tier, rng.random_range(1..4))),
    (4, |_| Operation::Steps(Task::Sync, 1)),
    (2, |_| Operation::Sync),
    (6, |_| Operation::Flush),
    (2, |_| Operation::Compact),
    (2, |_| Operation::Tier),
    (14, |rng| Operation::AdvanceMillis(pick(rng, &[30, 100, 2000, 30_000, 120_000]))),
    (1, |rng| Operation::RewindMillis(rng.random_range(1..100_000))),
    (14, |rng| Operation::Search(rng.random())),
    (4, |rng| Operation::HoldSearch(rng.random())),
    (2, |_| Operation::FinishSearches),
    (1, |_| Operation::Reopen),
    (1, |rng| Operation::OpenReader(rng.random())),
    (2, |rng| Operation::Crash(crash(rng))),
    (1, |rng| Operation::CrashTwice(crash(rng), crash(rng), rng.random_range(0..50))),
    (6, |rng| Operation::CrashAfterCalls(crash(rng), rng.random_range(0..40))),
    (3, |rng| Operation::DiskFaults(pick(rng, &[0, 0, 3, 10, 40]))),
    (2, |rng| Operation::Capacity(pick(rng, &[None, None, Some(0), Some(2000), Some(20_000)]))),
    (5, |rng| Operation::ObjectFaults(pick(rng, &[0, 0, 15, 40, 100]))),
    (2, |_| Operation::LoseObject),
    (1, |rng| Operation::Damage(pick(rng, DamageKind::ALL))),
];
