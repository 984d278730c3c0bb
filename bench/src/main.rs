//! Runs logstor and its peers in turn, each in its own process, and reports the medians. Linux only.

mod chart;
mod data;
mod engines;
mod metric;
mod report;
mod subject;
mod system;
mod targets;
mod workload;

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Parser, Subcommand, ValueEnum};
use metric::Metric;
use report::Results;
use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use subject::{Subject, Suite, name};
use workload::{Job, Stage};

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
    /// How long each workload of no fixed size runs.
    #[arg(long, default_value_t = 1.5)]
    seconds: f64,
    /// Where results.md and chart.svg go, and the stores while they are measured.
    #[arg(long, default_value = "bench/target/results")]
    out: PathBuf,
    #[command(subcommand)]
    child: Option<Child>,
}

#[derive(Subcommand)]
enum Child {
    #[command(hide = true)]
    Job(Job),
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    if let Some(Child::Job(job)) = &arguments.child {
        return job.subject.run(job);
    }
    ensure!(
        arguments.keys > 0 && arguments.keys.is_multiple_of(1000),
        "--keys must be a multiple of 1,000"
    );
    ensure!((0.01..=3600.0).contains(&arguments.seconds), "--seconds must be from 0.01 to 3600");
    let wanted = |subject: &&Subject| match arguments.only.is_empty() {
        true => !subject.needs_rocksdb() || arguments.rocksdb,
        false => arguments.only.contains(subject),
    };
    let (mut results, mut text) = (Results::default(), String::new());
    for round in 1..=arguments.rounds {
        for &suite in &arguments.suites {
            for &subject in suite.subjects().iter().filter(wanted) {
                eprintln!("round {round}: {}, {}", name(suite), subject.title());
                measure(&arguments, suite, subject, &mut results)?;
            }
        }
        // After each round, so that a long run that is stopped leaves something.
        let section = |&suite: &Suite| {
            format!("## {}, {round} rounds\n\n{}\n", name(suite), results.table(suite))
        };
        text = arguments.suites.iter().map(section).collect();
        text += &format!("## Targets\n\n{}", targets::table(&results));
        fs::create_dir_all(&arguments.out)?;
        fs::write(arguments.out.join("results.md"), &text)?;
        fs::write(arguments.out.join("chart.svg"), chart::draw(&results))?;
    }
    print!("{text}");
    eprintln!("The tables and the chart are in {}", arguments.out.display());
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
        // So that nobody pays for the dirty pages or the deletions of the one before.
        if stage == Stage::Work {
            rustix::fs::syncfs(fs::File::open(dir.path())?)?;
        }
        let output = Command::new(std::env::current_exe()?)
            .args(["job".to_owned(), name(suite), name(subject), name(stage)])
            .args([arguments.keys.to_string(), arguments.seconds.to_string()])
            .arg(dir.path())
            .stderr(Stdio::inherit())
            .output()?;
        let as_planned = if stage == Stage::Work {
            output.status.signal() == Some(9)
        } else {
            output.status.success()
        };
        ensure!(as_planned, "{} failed: {}", subject.title(), output.status);
        for line in String::from_utf8(output.stdout)?.lines() {
            let (metric, figure) = line.split_once(' ').context("a job printed something else")?;
            results.add(
                suite,
                subject,
                Metric::from_str(metric, false).map_err(|why| anyhow!(why))?,
                figure.parse()?,
            );
        }
    }
    Ok(())
}
