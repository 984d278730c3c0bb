//! Tests a small file format of your own on the simulated disk:
//! `cargo run -p logstor-sim --example own_format`.
//!
//! The format is a log of checksummed records, one to a sector. Its first version has a bug that no
//! clean shutdown and no SIGKILL shows. Recovery stops at the first bad record and appends there,
//! but power loss can keep later records behind that hole. Once it is filled, they come back.

use logstor_disk::{Disk, File, OpenMode, read_file, replace_file};
use logstor_sim::SimDisk;
use logstor_sim::runner::{Failure, Plan, PlanOf, Simulation, Trace, run_seeds};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::io::{self, ErrorKind};
use std::path::Path;
use xxhash_rust::xxh3::xxh3_64;

const RECORD_BYTES: usize = 512;

/// The code under test. It knows only `Disk`, so it runs on `OsDisk` unchanged.
struct Log {
    file: Box<dyn File>,
    values: Vec<u64>,
}

impl Log {
    fn open(disk: &dyn Disk, cuts_tail: bool) -> io::Result<Self> {
        let path = Path::new("log");
        let bytes = match read_file(disk, path, 1 << 20) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                replace_file(disk, path, &[]).map(|()| Vec::new())?
            }
            other => other?,
        };
        let values: Vec<u64> = bytes.chunks_exact(RECORD_BYTES).map_while(decode).collect();
        let file = disk.open(path, OpenMode::Write)?;
        if cuts_tail {
            // The fix: what recovery drops must be gone for good before anything is appended.
            file.set_size((values.len() * RECORD_BYTES) as u64)?;
        }
        file.sync()?;
        Ok(Self { file, values })
    }

    fn append(&mut self, value: u64) -> io::Result<()> {
        self.file.write_all_at((self.values.len() * RECORD_BYTES) as u64, &encode(value))?;
        self.values.push(value);
        Ok(())
    }
}

fn encode(value: u64) -> [u8; RECORD_BYTES] {
    let mut record = [0; RECORD_BYTES];
    record[..8].copy_from_slice(&value.to_le_bytes());
    record[8..16].copy_from_slice(&xxh3_64(&value.to_le_bytes()).to_le_bytes());
    record
}

fn decode(record: &[u8]) -> Option<u64> {
    let value = u64::from_le_bytes(*record.first_chunk()?);
    (record == encode(value)).then_some(value)
}

#[derive(Clone, Debug)]
enum Step {
    Append(u64),
    Sync,
    LosePower,
}

/// The test: after power loss the log holds a prefix of what was appended, with all that was synced.
struct LogTest {
    cuts_tail: bool,
}

impl Simulation for LogTest {
    /// The seed of the disk.
    type Config = u64;
    type Operation = Step;
    const NAME: &'static str = "log";

    fn plan(&self, seed: u64) -> PlanOf<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let step = |number| match rng.random_range(0..10) {
            0 => Step::Sync,
            1 | 2 => Step::LosePower,
            _ => Step::Append(number),
        };
        Plan { operations: (0..60).map(step).collect(), config: rng.random() }
    }

    fn run(&self, plan: &PlanOf<Self>, trace: &mut Trace) -> Result<(), Failure> {
        let unprovoked = |error| Failure::new("I/O", error);
        let mut disk = SimDisk::new(plan.config);
        trace.follow(&disk);
        let mut log = Log::open(&disk, self.cuts_tail).map_err(unprovoked)?;
        let mut synced = 0;
        for step in &plan.operations {
            trace.note(format_args!("{step:?}"));
            match step {
                Step::Append(value) => log.append(*value).map_err(unprovoked)?,
                Step::Sync => {
                    log.file.sync().map_err(unprovoked)?;
                    synced = log.values.len();
                }
                Step::LosePower => {
                    disk.lose_power();
                    disk = disk.restart();
                    let appended = log.values;
                    log = Log::open(&disk, self.cuts_tail).map_err(unprovoked)?;
                    if !appended.starts_with(&log.values) || log.values.len() < synced {
                        let found = format!("appended {appended:?}, recovered {:?}", log.values);
                        return Err(Failure::new("prefix", found));
                    }
                    synced = log.values.len();
                }
            }
        }
        Ok(())
    }

    fn replay_command(&self, _seed: u64) -> String {
        "cargo run -p logstor-sim --example own_format".into()
    }
}

fn main() {
    let bug = run_seeds(&LogTest { cuts_tail: false }, 0..2_000, |_| {}).expect_err("a bug");
    assert_eq!(bug.failure.check, "prefix");
    println!("Without the fix:\n{bug}\n");

    let summary = run_seeds(&LogTest { cuts_tail: true }, 0..2_000, |_| {}).expect("no bug");
    println!("With it:\n{summary}");
}

#[test]
fn the_bug_is_caught_and_its_fix_passes() {
    main();
}
