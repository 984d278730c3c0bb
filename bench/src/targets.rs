//! What logstor is meant to reach, judged by a run's medians.

use crate::metric::Metric::{self, *};
use crate::report::Results;
use crate::subject::Subject::{self, *};
use crate::subject::Suite::{self, *};
use Bound::{AtLeast, AtMost};
use std::fmt;

const PEERS: &[Subject] = &[Rocksdb, Fjall, Lmdb, Redb];
const YCSB: &[Metric] = &[YcsbA, YcsbB, YcsbC, YcsbF];
const GETS: &[Metric] = &[Get, GetTwoThreads];
const PUTS: &[Metric] = &[Load, Overwrite];
const BOTH: &[Metric] = &[Load, Overwrite, Get, GetTwoThreads];

#[derive(Clone, Copy)]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

impl Bound {
    pub fn limit(self) -> f64 {
        let (AtLeast(limit) | AtMost(limit)) = self;
        limit
    }

    pub fn holds(self, figure: f64) -> bool {
        match self {
            AtLeast(least) => figure >= least,
            AtMost(most) => figure <= most,
        }
    }

    /// Rounded against us, so that a miss never reads as the target.
    pub fn rounded(self, figure: f64) -> String {
        let round = if matches!(self, AtLeast(_)) { f64::floor } else { f64::ceil };
        format!("{:.2}", round(figure * 100.0) / 100.0)
    }
}

impl fmt::Display for Bound {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            AtLeast(least) => write!(formatter, "≥ {least}"),
            AtMost(most) => write!(formatter, "≤ {most}"),
        }
    }
}

/// A bound on a subject's figures, each over the best of some others' if any are named.
struct Target(&'static str, Suite, Subject, &'static [Metric], &'static [Subject], Bound);

#[rustfmt::skip]
const TARGETS: &[Target] = &[
    Target("Load", Main, Logstor, &[Load], PEERS, AtLeast(4.0)),
    Target("Overwrite", Main, Logstor, &[Overwrite], PEERS, AtLeast(3.0)),
    Target("Get, 1 and 2 threads", Main, Logstor, GETS, &[Lmdb], AtLeast(1.5)),
    Target("Get, 1 and 2 threads", Main, Logstor, GETS, &[Rocksdb], AtLeast(6.0)),
    Target("Synced put, 1 thread", Main, Logstor, &[SyncedPut], PEERS, AtLeast(1.2)),
    Target("Synced put, 16 threads", Main, Logstor, &[SyncedPutSixteenThreads], PEERS, AtLeast(1.5)),
    Target("YCSB A, B, C, F", Main, Logstor, YCSB, &[Rocksdb, Fjall], AtLeast(2.0)),
    Target("YCSB A, B, C, F", Main, Logstor, YCSB, &[Lmdb, Redb], AtLeast(1.0)),
    Target("Put latency at p99.9", Main, Logstor, &[PutLatency], &[Rocksdb], AtMost(1.0)),
    Target("Bytes written per user byte", Main, Logstor, &[WriteAmplification], &[], AtMost(2.4)),
    Target("Directory over live data", Main, Logstor, &[SpaceAmplification], &[], AtMost(1.8)),
    Target("Index, bytes a key", Main, Logstor, &[IndexMemory], &[], AtMost(40.0)),
    Target("Time to open after a close", Main, Logstor, &[OpenAfterClose], &[Rocksdb], AtMost(0.5)),
    Target("Time to open after SIGKILL", Main, Logstor, &[OpenAfterKill], &[Rocksdb], AtMost(1.0)),
    Target("Ordered: load, overwrite, gets", Main, Ordered, BOTH, &[Fjall], AtLeast(2.0)),
    Target("Ordered: scan of 100 keys", Main, Ordered, &[RangeScan], &[Fjall], AtLeast(0.5)),
    Target("1,000-byte values: load, overwrite", Large, Logstor, PUTS, PEERS, AtLeast(1.0)),
    Target("1,000-byte values: gets", Large, Logstor, GETS, &[Rocksdb, Fjall, Redb], AtLeast(1.0)),
    Target("Two writers: load, overwrite", Variants, TwoWriters, PUTS, &[Logstor], AtLeast(1.0)),
    Target("Ten times the keys: load, overwrite, gets", Variants, TenfoldKeys, BOTH, &[Logstor], AtLeast(0.5)),
    Target("Ten times the keys: index, bytes a key", Variants, TenfoldKeys, &[IndexMemory], &[Logstor], AtMost(1.1)),
    // One record in thirty lies across two pages.
    Target("Device reads per cold get", Main, Logstor, &[ColdReads], &[], AtMost(1.1)),
    Target("KiB read per cold get", Main, Logstor, &[ColdBytes], &[], AtMost(4.4)),
];

/// A subject's figure, over the best of the others' if there are any. `None` unless all were run.
pub fn ratio(
    results: &Results,
    suite: Suite,
    subject: Subject,
    metric: Metric,
    others: &[Subject],
) -> Option<f64> {
    let theirs = others.iter().map(|&other| results.median(suite, other, metric));
    let theirs = theirs.collect::<Option<Vec<_>>>()?.into_iter();
    let best = theirs.reduce(if metric.is_rate() { f64::max } else { f64::min });
    Some(results.median(suite, subject, metric)? / best.unwrap_or(1.0))
}

pub fn verdict(met: bool) -> &'static str {
    if met { "met" } else { "**missed**" }
}

impl Target {
    fn row(&self, results: &Results) -> String {
        let &Self(title, suite, subject, metrics, others, bound) = self;
        let figures = metrics.iter().map(|&metric| ratio(results, suite, subject, metric, others));
        let figures = figures.collect::<Option<Vec<_>>>().unwrap_or_default();
        let names: Vec<_> = others.iter().map(|other| other.title()).collect();
        let unit = match others {
            [] => String::new(),
            PEERS => " × the best peer".into(),
            [_] => format!(" × {}", names[0]),
            _ => format!(" × the best of {}", names.join(", ")),
        };
        let met = figures.iter().all(|&it| bound.holds(it));
        let verdict = if figures.is_empty() { "not run" } else { verdict(met) };
        let figures: Vec<_> = figures.iter().map(|&it| bound.rounded(it)).collect();
        format!("| {title} | {bound}{unit} | {} | {verdict} |\n", figures.join(", "))
    }
}

/// As a Markdown table.
pub fn table(results: &Results) -> String {
    let rows: String = TARGETS.iter().map(|target| target.row(results)).collect();
    format!("| Workload | Target | Reached | |\n|---|---|---|---|\n{rows}")
}
