//! The workloads. Each job runs in a process of its own.

use crate::data::{self, Key, Random, Zipfian};
use crate::engines::Engine;
use crate::metric::Metric;
use crate::subject::{Subject, Suite, Workload};
use crate::system;
use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use prefetch_index::prefetch_index;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A load that every engine can sustain in single puts, or nearly.
const OFFERED_PUTS_PER_SECOND: f64 = 50_000.0;
/// An engine that falls this far behind cannot sustain it.
const HOPELESSLY_LATE: Duration = Duration::from_secs(1);
const COLD_GETS: u64 = 1000;
/// The version of the puts before the kill. Those before the close have the next.
const LAST_VERSION: u8 = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Stage {
    /// The timed workloads, ending in SIGKILL with no sync.
    Work,
    /// Opens what `Work` left, writes some more, and closes it.
    Recover,
    /// Opens what `Recover` left, and reads with a cold cache.
    Reopen,
}

#[derive(Args, Debug)]
pub struct Job {
    pub suite: Suite,
    pub subject: Subject,
    pub stage: Stage,
    pub keys: u64,
    pub seconds: f64,
    pub dir: PathBuf,
}

impl Workload for Job {
    fn run<E: Engine>(&self, dir: &Path, open: impl Fn() -> Result<E>) -> Result<()> {
        let (keys, began) = (self.suite.keys(self.subject, self.keys), Instant::now());
        let memory_before = system::peak_memory_bytes()?;
        let engine = open()?;
        let mut run = Run { job: self, engine: &engine, keys, versions: Vec::new() };
        if self.stage == Stage::Work {
            run.versions = (0..keys).map(|_| AtomicU8::new(u8::MAX)).collect();
            run.work()?;
            use rustix::process::{Signal, getpid, kill_process};
            return Ok(kill_process(getpid(), Signal::KILL)?);
        }
        run.get(0, &mut run.buffer())?;
        let millis = began.elapsed().as_secs_f64() * 1e3;
        if self.stage == Stage::Recover {
            Metric::OpenAfterKill.report(millis);
            if self.subject != Subject::Redb {
                run.check_last_writes()?;
            }
            run.overwrite_a_tenth()?;
            let began = Instant::now();
            engine.sync()?;
            drop(engine);
            Metric::Close.report(began.elapsed().as_secs_f64() * 1e3);
            return Ok(());
        }
        Metric::OpenAfterClose.report(millis);
        if self.suite == Suite::Variants {
            Metric::OpenPeakMemory
                .report((system::peak_memory_bytes()? - memory_before) as f64 / keys as f64);
        }
        run.cold_gets()?;
        run.check_last_writes()?;
        if self.suite == Suite::Main {
            system::read_into_cache(dir)?;
            run.check_all()?;
        }
        drop(engine);
        if self.suite == Suite::Variants {
            // The cache must be as warm as it was for the other openings.
            let open = || logstor::Options::new().read_only(true).use_saved_index(false).open(dir);
            system::read_into_cache(dir)?;
            let began = Instant::now();
            let _store = open()?;
            Metric::OpenByScan.report(began.elapsed().as_secs_f64() * 1e3);
        }
        Ok(())
    }
}

struct Run<'a, E> {
    job: &'a Job,
    engine: &'a E,
    keys: u64,
    /// Each key's latest version. Empty once writers race, when any whole version is right.
    versions: Vec<AtomicU8>,
}

impl<E: Engine> Run<'_, E> {
    fn work(&mut self) -> Result<()> {
        let (keys, main) = (self.keys, self.job.suite == Suite::Main);
        let (written, memory) = (system::written_bytes()?, system::anonymous_memory_bytes()?);
        self.write_phase(Metric::Load, keys, |_, turn, _| turn)?;
        if self.job.suite == Suite::Synced {
            system::await_idle()?;
            return self.synced_puts();
        }
        self.write_phase(Metric::Overwrite, 3 * keys, |random, _, own| random.below(own))?;
        let live_bytes = (keys * (size_of::<Key>() + self.job.suite.value_bytes()) as u64) as f64;
        Metric::WriteAmplification
            .report((system::written_bytes()? - written) as f64 / (4.0 * live_bytes));
        Metric::SpaceAmplification
            .report(system::directory_bytes(&self.job.dir) as f64 / live_bytes);
        Metric::Memory
            .report(system::anonymous_memory_bytes()?.saturating_sub(memory) as f64 / keys as f64);
        if let Some(bytes) = self.engine.index_memory_bytes() {
            Metric::IndexMemory.report(bytes as f64 / keys as f64);
        }
        if main {
            self.put_latency()?;
        }

        // Compaction would take a core, and replace what the scan and the gets put in the cache.
        system::await_idle()?;
        self.check_all()?;
        let (mut random, mut buffer) = (Random(7), self.buffer());
        (0..self.job.keys / 10).try_for_each(|_| self.get(random.below(keys), &mut buffer))?;
        for (metric, threads) in [(Metric::Get, 1), (Metric::GetTwoThreads, 2)] {
            self.timed(metric, threads, false, |random, _, buffer| {
                self.get(random.below(keys), buffer)
            })?;
        }
        if main && self.engine.is_ordered() {
            self.range_scans()?;
        }
        if main {
            self.synced_puts()?;
            self.check_all()?;
            self.ycsb(&[(Metric::YcsbC, 0)])?;
            self.versions.clear();
            self.ycsb(&[(Metric::YcsbB, 5), (Metric::YcsbA, 50), (Metric::YcsbF, 50)])?;
        }
        self.overwrite_a_tenth()
    }

    /// So that the kill, and the close, find every engine in the midst of overwriting.
    fn overwrite_a_tenth(&self) -> Result<()> {
        let (mut numbers, version) = (0.., LAST_VERSION + self.job.stage as u8);
        self.engine.put_many(self.keys / 10, &mut self.buffer(), |value| {
            let key = data::key(numbers.next().unwrap_or(0));
            data::fill(value, &key, version);
            key
        })
    }

    /// Reads back a sample of what the stage before wrote last, its very last put included.
    fn check_last_writes(&self) -> Result<()> {
        let (expected, mut value) = (LAST_VERSION + self.job.stage as u8 - 1, self.buffer());
        (0..self.keys / 10).rev().step_by(1000).try_for_each(|number| {
            self.get(number, &mut value)?;
            ensure!(value[0] == expected, "a write was lost");
            Ok(())
        })
    }

    /// Checks that the engine holds every key, and that their versions add up to the latest, if known.
    fn check_all(&self) -> Result<()> {
        let weigh = |key: &[u8], version: u8| u64::from(version) * (1 + u64::from(key[0]));
        let (mut count, mut sum, mut scratch) = (0, 0, self.buffer());
        self.engine.scan(None, usize::MAX, |key, value| {
            (count, sum) = (count + 1, sum + weigh(key, data::check(value, key, &mut scratch)?));
            Ok(())
        })?;
        let latest = (0..)
            .zip(&self.versions)
            .map(|(number, it)| weigh(&data::key(number), it.load(Relaxed)));
        ensure!(
            count == self.keys && (self.versions.is_empty() || sum == latest.sum::<u64>()),
            "keys are missing, or have old values"
        );
        Ok(())
    }

    fn buffer(&self) -> Vec<u8> {
        vec![0; self.job.suite.value_bytes()]
    }

    /// Puts the key's next value in `value`. No other thread writes this key meanwhile.
    fn next_version(&self, number: u64, value: &mut [u8]) -> Key {
        let known = self.versions.get(number as usize);
        let version = known.map_or(value[0], |version| version.load(Relaxed)).wrapping_add(1);
        known.inspect(|known| known.store(version, Relaxed));
        let key = data::key(number);
        data::fill(value, &key, version);
        key
    }

    fn put(&self, number: u64, value: &mut [u8], synced: bool) -> Result<()> {
        self.engine.put(&self.next_version(number, value), value, synced)
    }

    /// Leaves the checked value in `scratch`.
    fn get(&self, number: u64, scratch: &mut [u8]) -> Result<()> {
        // The harness's own cache miss should not count against the engine.
        prefetch_index(&self.versions, number as usize);
        let key = data::key(number);
        let version = self.engine.get(&key, |value| data::check(value, &key, scratch))?;
        let expected = self.versions.get(number as usize).map(|it| it.load(Relaxed));
        ensure!(
            expected.is_none_or(|expected| version == expected),
            "key {number} has an old value"
        );
        Ok(())
    }

    fn range_scans(&self) -> Result<()> {
        let mut sorted: Vec<_> = (0..self.keys).map(data::key).collect();
        sorted.sort_unstable();
        self.timed(Metric::RangeScan, 1, false, |random, _, buffer| {
            let wanted = &sorted[random.below(self.keys - 100) as usize..][..100];
            let mut rest = wanted.iter();
            self.engine.scan(Some(&wanted[0]), wanted.len(), |key, value| {
                ensure!(rest.next().is_some_and(|it| it == key), "a scan gave a wrong key");
                data::check(value, key, buffer).map(drop)
            })?;
            ensure!(rest.next().is_none(), "a scan ended early");
            Ok(())
        })
    }

    /// `count` puts and a sync. Each writer has every n-th key, and `pick` says which of its own.
    fn write_phase(
        &self,
        metric: Metric,
        count: u64,
        pick: impl Fn(&mut Random, u64, u64) -> u64 + Sync,
    ) -> Result<()> {
        let writers = if self.job.subject == Subject::TwoWriters { 2 } else { 1 };
        let began = Instant::now();
        on_threads(writers, |writer| {
            let (mut random, mut turns) = (Random(writer + 1), 0..);
            let mut draw = || {
                let number = pick(&mut random, turns.next().unwrap_or(0), self.keys / writers)
                    * writers
                    + writer;
                prefetch_index(&self.versions, number as usize);
                number
            };
            let mut upcoming = draw();
            self.engine.put_many(count / writers, &mut self.buffer(), |value| {
                self.next_version(std::mem::replace(&mut upcoming, draw()), value)
            })?;
            Ok(0)
        })?;
        self.engine.sync()?;
        metric.report_rate(count, began.elapsed());
        Ok(())
    }

    /// Repeats an operation on each thread for the set time. If it writes, a final sync is timed too.
    fn timed(
        &self,
        metric: Metric,
        threads: u64,
        writes: bool,
        operation: impl Fn(&mut Random, u64, &mut [u8]) -> Result<()> + Sync,
    ) -> Result<()> {
        let (began, duration) = (Instant::now(), Duration::from_secs_f64(self.job.seconds));
        let count = on_threads(threads, |thread| {
            let (mut random, mut buffer, mut count) =
                (Random((metric as u64) << 32 | thread), self.buffer(), 0);
            while count % 16 != 0 || began.elapsed() < duration {
                operation(&mut random, thread, &mut buffer)?;
                count += 1;
            }
            Ok(count)
        })?;
        if writes {
            self.engine.sync()?;
        }
        metric.report_rate(count, began.elapsed());
        Ok(())
    }

    /// Puts on a fixed schedule. Each is timed from when it was due, so a stall counts for every
    /// put that it delays. There are enough of them for every engine to flush and compact meanwhile.
    fn put_latency(&self) -> Result<()> {
        let count = self.keys as usize / 2;
        let (mut random, mut value, mut latencies) =
            (Random(3), self.buffer(), Vec::with_capacity(count));
        let began = Instant::now();
        for turn in 0..count {
            let due = Duration::from_secs_f64(turn as f64 / OFFERED_PUTS_PER_SECOND);
            while began.elapsed() < due {}
            self.put(random.below(self.keys), &mut value, false)?;
            latencies.push(began.elapsed() - due);
            if latencies[turn] > HOPELESSLY_LATE {
                break;
            }
        }
        latencies.sort_unstable();
        Metric::PutLatency.report(latencies[latencies.len() * 999 / 1000].as_secs_f64() * 1e6);
        self.engine.sync()
    }

    fn synced_puts(&self) -> Result<()> {
        self.engine.expect_synced_puts(true)?;
        for (metric, threads) in [(Metric::SyncedPut, 1), (Metric::SyncedPutSixteenThreads, 16)] {
            self.timed(metric, threads, false, |random, thread, value| {
                self.put(random.below(self.keys / threads) * threads + thread, value, true)
            })?;
        }
        self.engine.expect_synced_puts(false)
    }

    /// Each mix has its percentage of writes.
    fn ycsb(&self, mixes: &[(Metric, u64)]) -> Result<()> {
        let zipfian = Zipfian::new(self.keys);
        mixes.iter().try_for_each(|&(metric, percent_written)| {
            self.timed(metric, 2, percent_written > 0, |random, _, buffer| {
                let (number, writes) = (zipfian.next(random), random.below(100) < percent_written);
                if !writes || metric == Metric::YcsbF {
                    self.get(number, buffer)?;
                }
                if writes { self.put(number, buffer, false) } else { Ok(()) }
            })
        })
    }

    fn cold_gets(&self) -> Result<()> {
        let dir = &self.job.dir;
        system::drop_cache(dir)?;
        let (reads, bytes, began) =
            (system::device_reads(dir), system::device_read_bytes()?, Instant::now());
        let (mut random, mut scratch, count) = (Random(5), self.buffer(), COLD_GETS as f64);
        (0..COLD_GETS).try_for_each(|_| self.get(random.below(self.keys), &mut scratch))?;
        Metric::ColdGet.report(count / began.elapsed().as_secs_f64() / 1e3);
        Metric::ColdBytes.report((system::device_read_bytes()? - bytes) as f64 / count / 1024.0);
        if let Some((before, after)) = reads.zip(system::device_reads(dir)) {
            Metric::ColdReads.report((after - before) as f64 / count);
        }
        Ok(())
    }
}

/// Runs `body` on each of several threads, and adds up what they return.
fn on_threads(count: u64, body: impl Fn(u64) -> Result<u64> + Sync) -> Result<u64> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..count)
            .map(|thread| {
                scope.spawn({
                    let body = &body;
                    move || body(thread)
                })
            })
            .collect();
        threads.into_iter().map(|thread| thread.join().expect("a thread panicked")).sum()
    })
}
