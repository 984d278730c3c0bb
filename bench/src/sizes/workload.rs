//! What one engine does at one size of value.

use super::pool::{self, Pool};
use super::{DEFAULT_MEGABYTES, key_count};
use crate::data::{self, Key, Random};
use crate::engines::Engine;
use crate::metric::Metric;
use crate::subject::{Subject, Workload};
use crate::{DEFAULT_OUT, DEFAULT_SECONDS, system};
use anyhow::{Result, ensure};
use clap::Args;
use prefetch_index::prefetch_index;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// How often the directory is measured in the second pass of overwrites, besides after its sync.
const DIRECTORY_SAMPLES: u64 = 8;
/// A round has 46 jobs, so their gets are shorter than the other suites'.
const SHARE_OF_SECONDS: f64 = 1.0 / 3.0;

#[derive(Args)]
pub struct SizeJob {
    pub subject: Subject,
    pub value_bytes: u64,
    #[arg(long, default_value_t = DEFAULT_MEGABYTES)]
    pub megabytes: u64,
    /// The gets run for a third of this.
    #[arg(long, default_value_t = DEFAULT_SECONDS)]
    pub seconds: f64,
    /// The store is in a temporary directory under this one.
    #[arg(long, default_value = DEFAULT_OUT)]
    pub out: PathBuf,
}

impl SizeJob {
    pub fn run_alone(&self) -> Result<()> {
        fs::create_dir_all(&self.out)?;
        let dir = tempfile::tempdir_in(&self.out)?;
        system::sync_filesystem(dir.path())?;
        self.subject.run(dir.path(), self)
    }
}

impl Workload for SizeJob {
    fn run<E: Engine>(&self, dir: &Path, open: impl Fn() -> Result<E>) -> Result<()> {
        let keys = key_count(self.value_bytes, self.megabytes)?;
        let get_duration = Duration::try_from_secs_f64(self.seconds * SHARE_OF_SECONDS)?;
        let live_bytes = (keys * (size_of::<Key>() as u64 + self.value_bytes)) as f64;
        let (pool, versions) = (Pool::new(self.value_bytes as usize), vec![0; keys as usize]);
        // Enough for a load that writes everything twice.
        system::touch_free_memory(2 * live_bytes as u64);
        let mut run = Run { engine: open()?, keys, pool, versions };

        let written = system::written_bytes()?;
        run.load()?;
        let directory_bytes = run.overwrite(dir)?;
        Metric::WriteAmplification
            .report((system::written_bytes()? - written) as f64 / (3.0 * live_bytes));
        Metric::SpaceAmplification.report(directory_bytes as f64 / live_bytes);

        // Compaction would take a core, and replace what the check puts in the cache.
        system::await_idle()?;
        let sums = run.check_all()?;
        run.gets(&sums, get_duration)
    }
}

struct Run<E> {
    engine: E,
    keys: u64,
    pool: Pool,
    /// Each key's latest version.
    versions: Vec<u8>,
}

impl<E: Engine> Run<E> {
    fn load(&mut self) -> Result<()> {
        let began = Instant::now();
        self.put_next_versions(0..self.keys)?;
        self.engine.sync()?;
        Metric::Load.report_rate(self.keys, began.elapsed());
        Ok(())
    }

    /// Two passes' worth of puts and a sync. Gives the most that the directory was seen to hold.
    fn overwrite(&mut self, dir: &Path) -> Result<u64> {
        let (keys, mut random) = (self.keys, Random(1));
        let mut numbers = std::iter::repeat_with(|| random.below(keys));
        let (mut largest_bytes, mut untimed, began) = (0, Duration::ZERO, Instant::now());
        self.put_next_versions(numbers.by_ref().take(keys as usize))?;
        for sample in 0..DIRECTORY_SAMPLES {
            // These add up to `keys`.
            let puts = (keys + sample) / DIRECTORY_SAMPLES;
            self.put_next_versions(numbers.by_ref().take(puts as usize))?;
            let paused = Instant::now();
            largest_bytes = largest_bytes.max(system::directory_bytes(dir));
            untimed += paused.elapsed();
        }
        self.engine.sync()?;
        Metric::Overwrite.report_rate(2 * keys, began.elapsed() - untimed);
        Ok(largest_bytes.max(system::directory_bytes(dir)))
    }

    fn put_next_versions(&mut self, numbers: impl Iterator<Item = u64>) -> Result<()> {
        self.engine.put_slices(numbers.map(|number| {
            let version = &mut self.versions[number as usize];
            *version = version.wrapping_add(1);
            (data::key(number), self.pool.value(number, *version))
        }))
    }

    /// Compares every value byte for byte, which warms the caches too. Gives each one's sum.
    fn check_all(&self) -> Result<Vec<u64>> {
        let check = |(number, &version)| {
            let expected = self.pool.value(number, version);
            self.engine.get(&data::key(number), |value| {
                ensure!(value == expected, "key {number} has a wrong value");
                Ok(pool::sum(expected))
            })
        };
        (0..).zip(&self.versions).map(check).collect()
    }

    fn gets(&self, sums: &[u64], duration: Duration) -> Result<()> {
        let (mut random, mut count, began) = (Random(7), 0, Instant::now());
        while count % 16 != 0 || began.elapsed() < duration {
            let number = random.below(self.keys);
            // The harness's own cache miss should not count against the engine.
            prefetch_index(sums, number as usize);
            let sum = self.engine.get(&data::key(number), |value| Ok(pool::sum(value)))?;
            ensure!(sum == sums[number as usize], "key {number} has a wrong value");
            count += 1;
        }
        Metric::Get.report_rate(count, began.elapsed());
        Ok(())
    }
}
