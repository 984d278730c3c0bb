//! The suite `sizes`: load, overwrite and get, on the same amount of data at each size of value.

mod chart;
mod pool;
mod targets;
mod workload;

use crate::child;
use crate::report::Results;
use crate::subject::{Subject, Suite, name};
use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use std::collections::BTreeMap;
use std::path::Path;
pub use workload::SizeJob;

const DEFAULT_MEGABYTES: u64 = 600;
/// Above this, nobody would run an LSM tree without key-value separation.
const LARGEST_PLAIN_VALUE_BYTES: u64 = 16_000;

#[derive(Args)]
pub struct Plan {
    /// The sizes of value of the suite `sizes`, in bytes.
    #[arg(long, value_delimiter = ',', value_parser = value_parser!(u64).range(1..))]
    #[arg(default_value = "1000,4000,16000,48000,65536,100000,1000000,8000000")]
    pub sizes: Vec<u64>,
    /// The millions of bytes of values at each of those sizes.
    #[arg(long, default_value_t = DEFAULT_MEGABYTES)]
    pub megabytes: u64,
}

impl Plan {
    /// So that a run fails at its start, and not minutes later.
    pub fn check(&self) -> Result<()> {
        self.sizes.iter().try_for_each(|&size| key_count(size, self.megabytes).map(drop))
    }
}

fn key_count(value_bytes: u64, megabytes: u64) -> Result<u64> {
    let keys = megabytes.saturating_mul(1_000_000).checked_div(value_bytes).unwrap_or(0);
    ensure!(keys > 0, "--megabytes {megabytes} holds no value of {value_bytes} bytes");
    Ok(keys)
}

pub fn runs_at(subject: Subject, value_bytes: u64) -> bool {
    value_bytes <= LARGEST_PLAIN_VALUE_BYTES
        || !matches!(subject, Subject::Rocksdb | Subject::Fjall)
}

/// The results at each size of value.
#[derive(Default)]
pub struct BySize(BTreeMap<u64, Results>);

impl BySize {
    /// Runs a job in a process of its own, and adds its figures.
    pub fn measure(&mut self, job: &SizeJob) -> Result<()> {
        let output = child::command()?
            .args(["size-job".to_owned(), name(job.subject), job.value_bytes.to_string()])
            .arg(format!("--megabytes={}", job.megabytes))
            .arg(format!("--seconds={}", job.seconds))
            .arg("--out")
            .arg(&job.out)
            .output()?;
        ensure!(output.status.success(), "{} failed: {}", job.subject.title(), output.status);
        let results = self.0.entry(job.value_bytes).or_default();
        child::collect(&output, Suite::Sizes, job.subject, results)
    }

    /// A Markdown table for each size, and one of the targets.
    pub fn tables(&self, megabytes: u64) -> String {
        let section = |(&size, results): (&u64, &Results)| {
            let table = results.table(Suite::Sizes);
            format!("### {megabytes} MB in values of {} bytes\n\n{table}\n", with_commas(size))
        };
        let sections: String = self.0.iter().map(section).collect();
        format!("{sections}### Targets by size of value\n\n{}", targets::table(self))
    }

    pub fn write_chart(&self, out: &Path) -> Result<()> {
        Ok(std::fs::write(out.join("sizes.svg"), chart::draw(self))?)
    }
}

fn with_commas(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}
