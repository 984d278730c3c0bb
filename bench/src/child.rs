//! Runs a job in a process of its own, and takes in what it reports.

use crate::metric::Metric;
use crate::report::Results;
use crate::subject::{Subject, Suite};
use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;
use std::process::{Command, Output, Stdio};

/// This program again.
pub fn command() -> Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.stderr(Stdio::inherit());
    Ok(command)
}

/// Adds the figures that a job printed with `Metric::report`.
pub fn collect(
    output: &Output,
    suite: Suite,
    subject: Subject,
    results: &mut Results,
) -> Result<()> {
    for line in str::from_utf8(&output.stdout)?.lines() {
        let (metric, figure) = line.split_once(' ').context("a job printed something else")?;
        let metric = Metric::from_str(metric, false).map_err(|why| anyhow!(why))?;
        results.add(suite, subject, metric, figure.parse()?);
    }
    Ok(())
}
