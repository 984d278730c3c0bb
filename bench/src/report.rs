//! The results, as Markdown tables.

use crate::metric::Metric;
use crate::subject::{Subject, Suite};
use clap::ValueEnum;
use std::collections::BTreeMap;
use std::fmt::Write;

/// Each round's figure.
#[derive(Default)]
pub struct Results(BTreeMap<(Suite, Subject, Metric), Vec<f64>>);

impl Results {
    pub fn add(&mut self, suite: Suite, subject: Subject, metric: Metric, figure: f64) {
        let figures = self.0.entry((suite, subject, metric)).or_default();
        figures.push(figure);
        figures.sort_by(f64::total_cmp);
    }

    pub fn median(&self, suite: Suite, subject: Subject, metric: Metric) -> Option<f64> {
        let figures = self.0.get(&(suite, subject, metric))?;
        Some((figures[(figures.len() - 1) / 2] + figures[figures.len() / 2]) / 2.0)
    }

    pub fn subjects(&self, suite: Suite) -> Vec<Subject> {
        let ran = |subject: &Subject| self.median(suite, *subject, Metric::Load).is_some();
        suite.subjects().iter().copied().filter(ran).collect()
    }

    /// The median, and half the distance between the extremes as a share of it.
    fn cell(&self, suite: Suite, subject: Subject, metric: Metric) -> String {
        let Some(median) = self.median(suite, subject, metric) else { return String::new() };
        let figures = &self.0[&(suite, subject, metric)];
        let spread = 50.0 * (figures[figures.len() - 1] - figures[0]) / median;
        if spread >= 0.5 { format!("{} ±{spread:.0}%", number(median)) } else { number(median) }
    }

    /// How many times better than the best peer logstor is. Only its ordered table scans ranges.
    fn ratio(&self, suite: Suite, metric: Metric) -> Option<String> {
        let median = |subject| self.median(suite, subject, metric);
        let ours = median(Subject::Logstor).or(median(Subject::Ordered))?;
        let better = |theirs: f64| if metric.is_rate() { ours / theirs } else { theirs / ours };
        let peers = suite.subjects().iter().filter(|subject| subject.is_peer());
        let ratios = peers.filter_map(|&peer| Some((better(median(peer)?), peer.title())));
        ratios
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(ratio, peer)| format!("{ratio:.2} × {peer}"))
    }

    pub fn table(&self, suite: Suite) -> String {
        let subjects = self.subjects(suite);
        let has_peers = subjects.iter().any(|subject| subject.is_peer());
        let mut header = vec![String::new()];
        header.extend(subjects.iter().map(|subject| subject.title().to_owned()));
        header.extend(has_peers.then(|| "Against the best peer".to_owned()));
        let mut table =
            format!("| {} |\n|---{}|\n", header.join(" | "), "|---:".repeat(header.len() - 1));
        for &metric in Metric::value_variants() {
            let mut cells: Vec<_> =
                subjects.iter().map(|&subject| self.cell(suite, subject, metric)).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                cells.extend(has_peers.then(|| self.ratio(suite, metric).unwrap_or_default()));
                let unit = if metric.is_rate() { ", thousand/s" } else { "" };
                let _ = writeln!(table, "| {}{unit} | {} |", metric.title(), cells.join(" | "));
            }
        }
        table
    }
}

/// Three significant digits, or all of a whole number's.
pub fn number(figure: f64) -> String {
    let decimals = [100.0, 10.0, 1.0, 0.1].iter().take_while(|&&bound| figure < bound).count();
    let decimals = if figure == 0.0 { 0 } else { decimals };
    format!("{figure:.decimals$}")
}
