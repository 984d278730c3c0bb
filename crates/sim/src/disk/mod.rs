//! A disk that fails in the ways that real ones do, as a seed dictates.
//!
//! Every call goes through [`SimDisk::call`], which counts it, picks its fault and records it.
//! Beneath that, `contents` holds what is unsynced of a file, and `names` of a directory.

mod call;
mod contents;
mod crash;
mod damage;
mod faults;
mod handles;
mod inspect;
mod names;
#[cfg(feature = "engine")]
mod probe;
mod room;
mod sparse;
mod unsynced;
mod world;

pub use call::Call;
pub use crash::{Crash, Garbling, Severity};
pub use damage::{Damage, DamageKind};
pub use faults::Fault;

use parking_lot::Mutex;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::sync::Arc;
use world::World;

/// A simulated [`Disk`](logstor_disk::Disk). The same seed and calls give the same results.
///
/// A value is one process's view of the disk. Clones share the disk and the process: after a crash
/// I/O through all of them fails, and [`restart`](Self::restart) gives the next process its view.
/// The methods that steer and inspect the disk work through any clone, dead or alive, and are not
/// I/O calls. `/a`, `./a` and `a` are one path, reported as `a`. No fault is on at first.
///
/// ```
/// use logstor_disk::{read_file, replace_file};
/// use logstor_sim::SimDisk;
///
/// let disk = SimDisk::new(7);
/// replace_file(&disk, "f".as_ref(), b"safe")?;
/// disk.lose_power();
/// assert!(read_file(&disk, "f".as_ref(), 4).is_err());
/// assert_eq!(read_file(&disk.restart(), "f".as_ref(), 4)?, b"safe");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Clone)]
pub struct SimDisk {
    world: Arc<Mutex<World>>,
    process: u64,
}

impl SimDisk {
    /// An empty disk.
    pub fn new(seed: u64) -> Self {
        Self::holding(World::new(seed))
    }

    fn holding(world: World) -> Self {
        Self { process: world.process, world: Arc::new(Mutex::new(world)) }
    }

    /// An independent copy, as a new process would find the disk: what is unsynced stays so, and no
    /// file is open or locked. Settings, counters and the state of the seed are copied too.
    #[must_use]
    pub fn fork(&self) -> Self {
        let mut world = self.world.lock().clone();
        world.end_process();
        Self::holding(world)
    }

    /// Draws from another seed from now on, so that forks of one disk can meet different fates.
    pub fn reseed(&self, seed: u64) {
        self.world.lock().rng = ChaCha8Rng::seed_from_u64(seed);
    }

    /// Whether [`File::map`](logstor_disk::File::map) gives mappings. On at first.
    pub fn set_mappings(&self, on: bool) {
        self.world.lock().mappings = on;
    }

    /// Whether every change fails with `ReadOnlyFilesystem`.
    pub fn set_read_only(&self, on: bool) {
        self.world.lock().read_only = on;
    }

    /// Whether syncs succeed without doing anything. A checker that passes then checks too little.
    pub fn set_ignore_syncs(&self, on: bool) {
        self.world.lock().ignore_syncs = on;
    }

    /// Limits [`used_bytes`](Self::used_bytes): a call that needs more fails with `StorageFull`.
    /// Writes into allocated room need none. A mapped write that needs more crashes the process.
    pub fn set_capacity(&self, capacity_bytes: Option<u64>) {
        self.world.lock().capacity_bytes = capacity_bytes;
    }
}

impl std::fmt::Debug for SimDisk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SimDisk").field("process", &self.process).finish_non_exhaustive()
    }
}
