//! Runs logstor and its peers in turn, each in its own process, and reports the medians. Linux only.

mod chart;
mod child;
mod data;
mod engines;
mod metric;
mod report;
mod sizes;
mod subject;
mod system;
mod targets;
mod workload;

use anyhow::{Result, ensure};
use clap::{Parser, Subcommand, ValueEnum};
use report::Results;
use sizes::{BySize, SizeJob};
use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use subject::{Subject, Suite, name};
use workload::{Job, Stage};

const DEFAULT_SECONDS: f64 = 1.5;
const DEFAULT_OUT: &str = "bench/target/results";

/// Benchmarks logstor beside other embedded stores.
///
/// The other benchmarks are `cargo xtask bench stalls`, `commitlog` and `events`.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Arguments {
    /// Include RocksDB. It needs clang, and takes about 20 minutes to build on two cores.
    #[arg(long)]
    rocksdb: bool,
    /// The suites to run.
    #[arg(long, value_delimiter = ',', default_value = "main,large,synced,variants")]
    suites: Vec<Suite>,
    /// Run only these.
    #[arg(long, value_delimiter = ',')]
    only: Vec<Subject>,
    /// How often to run everything.
    #[arg(long, default_value_t = 3)]
    rounds: u32,
    /// The keys of the main suite; a multiple of 1,000.
    #[arg(long, default_value_t = 2_000_000)]
    keys: u64,
    #[command(flatten)]
    plan: sizes::Plan,
    /// How long each workload of no fixed size runs. The gets of `sizes` take a third of it.
    #[arg(long, default_value_t = DEFAULT_SECONDS)]
    seconds: f64,
    /// Where results.md and the charts go, and the stores while they are measured.
    #[arg(long, default_value = DEFAULT_OUT)]
    out: PathBuf,
    #[command(subcommand)]
    child: Option<Child>,
}

impl Arguments {
    fn subjects(&self, suite: Suite) -> impl Iterator<Item = Subject> {
        suite.subjects().iter().copied().filter(|subject| match self.only.is_empty() {
            true => !subject.needs_rocksdb() || self.rocksdb,
            false => self.only.contains(subject),
        })
    }
}

#[derive(Subcommand)]
enum Child {
    #[command(hide = true)]
    Job(Job),
    #[command(hide = true)]
    SizeJob(SizeJob),
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    match &arguments.child {
        Some(Child::Job(job)) => return job.subject.run(&job.dir, job),
        Some(Child::SizeJob(job)) => return job.run_alone(),
        None => {}
    }
    ensure!(
        arguments.keys > 0 && arguments.keys.is_multiple_of(1000),
        "--keys must be a multiple of 1,000"
    );
    ensure!((0.01..=3600.0).contains(&arguments.seconds), "--seconds must be from 0.01 to 3600");
    if arguments.suites.contains(&Suite::Sizes) {
        arguments.plan.check()?;
    }
    let (mut results, mut by_size) = (Results::default(), BySize::default());
    let mut text = String::new();
    for round in 1..=arguments.rounds {
        for &suite in &arguments.suites {
            if suite == Suite::Sizes {
                measure_sizes(&arguments, round, &mut by_size)?;
                continue;
            }
            for subject in arguments.subjects(suite) {
                eprintln!("round {round}: {}, {}", name(suite), subject.title());
                measure(&arguments, suite, subject, &mut results)?;
            }
        }
        // After each round, so that a long run that is stopped leaves something.
        text = write_results(&arguments, round, &results, &by_size)?;
    }
    print!("{text}");
    eprintln!("The tables and the charts are in {}", arguments.out.display());
    Ok(())
}

/// Gives the text of results.md.
fn write_results(
    arguments: &Arguments,
    rounds: u32,
    results: &Results,
    by_size: &BySize,
) -> Result<String> {
    let Arguments { suites, out, plan, .. } = arguments;
    let section = |&suite: &Suite| {
        let tables = match suite {
            Suite::Sizes => by_size.tables(plan.megabytes),
            _ => results.table(suite),
        };
        format!("## {}, {rounds} rounds\n\n{tables}\n", name(suite))
    };
    let mut text: String = suites.iter().map(section).collect();
    fs::create_dir_all(out)?;
    if suites.contains(&Suite::Sizes) {
        by_size.write_chart(out)?;
    }
    if suites.iter().any(|&suite| suite != Suite::Sizes) {
        text += &format!("## Targets\n\n{}", targets::table(results));
        fs::write(out.join("chart.svg"), chart::draw(results))?;
    }
    fs::write(out.join("results.md"), &text)?;
    Ok(text)
}

/// Size by size, so that the figures of a ratio are taken close together.
fn measure_sizes(arguments: &Arguments, round: u32, by_size: &mut BySize) -> Result<()> {
    let (megabytes, seconds) = (arguments.plan.megabytes, arguments.seconds);
    for &value_bytes in &arguments.plan.sizes {
        let subjects = arguments.subjects(Suite::Sizes);
        for subject in subjects.filter(|&subject| sizes::runs_at(subject, value_bytes)) {
            eprintln!("round {round}: sizes, {value_bytes} bytes, {}", subject.title());
            let out = arguments.out.clone();
            by_size.measure(&SizeJob { subject, value_bytes, megabytes, seconds, out })?;
        }
    }
    Ok(())
}

fn measure(
    arguments: &Arguments,
    suite: Suite,
    subject: Subject,
    results: &mut Results,
) -> Result<()> {
    fs::create_dir_all(&arguments.out)?;
    let dir = tempfile::tempdir_in(&arguments.out)?;
    let stages = Stage::value_variants();
    for &stage in if matches!(suite, Suite::Large | Suite::Synced) { &stages[..1] } else { stages }
    {
        if stage == Stage::Work {
            system::sync_filesystem(dir.path())?;
        }
        let output = child::command()?
            .args(["job".to_owned(), name(suite), name(subject), name(stage)])
            .args([arguments.keys.to_string(), arguments.seconds.to_string()])
            .arg(dir.path())
            .output()?;
        let as_planned = if stage == Stage::Work {
            output.status.signal() == Some(9)
        } else {
            output.status.success()
        };
        ensure!(as_planned, "{} failed: {}", subject.title(), output.status);
        child::collect(&output, suite, subject, results)?;
    }
    Ok(())
}
