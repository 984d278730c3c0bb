//! What logstor is meant to reach at every size of value.

use super::{BySize, runs_at, with_commas};
use crate::metric::Metric::{self, *};
use crate::subject::Subject::{self, *};
use crate::subject::Suite;
use crate::targets::Bound::{self, AtLeast, AtMost};
use crate::targets::{self, verdict};

const LSM_TREES: &[Subject] = &[Rocksdb, RocksdbBlobs, RocksdbBlobCache, Fjall, FjallBlobs];

/// logstor's figure, over the best of some others' if any are named.
pub struct Ratio {
    pub title: &'static str,
    metric: Metric,
    others: &'static [Subject],
    pub bound: Option<Bound>,
}

#[rustfmt::skip]
pub const RATIOS: [Ratio; 6] = [
    Ratio::new("Load over the best of RocksDB and fjall", Load, LSM_TREES, Some(AtLeast(1.5))),
    Ratio::new("Overwrite over the best of RocksDB and fjall", Overwrite, LSM_TREES, Some(AtLeast(1.5))),
    Ratio::new("Get over the best RocksDB without a blob cache", Get, &[Rocksdb, RocksdbBlobs], Some(AtLeast(4.0))),
    Ratio::new("Get over RocksDB with a blob cache", Get, &[RocksdbBlobCache], None),
    Ratio::new("Get over the best of LMDB and fjall", Get, &[Lmdb, Fjall, FjallBlobs], Some(AtLeast(0.4))),
    Ratio::new("Directory over live data", SpaceAmplification, &[], Some(AtMost(1.6))),
];

impl Ratio {
    const fn new(
        title: &'static str,
        metric: Metric,
        others: &'static [Subject],
        bound: Option<Bound>,
    ) -> Self {
        Self { title, metric, others, bound }
    }

    /// Each size, with its figure if all the subjects that it needs at that size were run.
    pub fn figures(&self, by_size: &BySize) -> impl Iterator<Item = (u64, Option<f64>)> {
        by_size.0.iter().map(|(&size, results)| {
            let others: Vec<_> =
                self.others.iter().copied().filter(|&other| runs_at(other, size)).collect();
            (size, targets::ratio(results, Suite::Sizes, Logstor, self.metric, &others))
        })
    }

    fn row(&self, by_size: &BySize) -> String {
        let cell = |(_, figure)| match (figure, self.bound) {
            (None, _) => " not run |".to_owned(),
            (Some(figure), None) => format!(" {figure:.2} |"),
            (Some(figure), Some(bound)) => {
                format!(" {} {} |", bound.rounded(figure), verdict(bound.holds(figure)))
            }
        };
        let cells: String = self.figures(by_size).map(cell).collect();
        let aim = self.bound.map_or("none".to_owned(), |bound| bound.to_string());
        format!("| {} | {aim} |{cells}\n", self.title)
    }
}

/// As a Markdown table, with a column for each size.
pub fn table(by_size: &BySize) -> String {
    let sizes: String =
        by_size.0.keys().map(|&size| format!(" {} B |", with_commas(size))).collect();
    let rows: String = RATIOS.iter().map(|ratio| ratio.row(by_size)).collect();
    format!("| Ratio | Target |{sizes}\n|---|---|{}\n{rows}", "---:|".repeat(by_size.0.len()))
}
