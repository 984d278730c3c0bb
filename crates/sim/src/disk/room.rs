//! Which sectors of a file take room on the device.

use std::ops::Range;

/// Runs of sectors in order, of which no two touch. Most files have one.
#[derive(Clone, Default)]
pub(super) struct Room(Vec<Range<usize>>);

impl Room {
    pub fn count(&self) -> usize {
        self.0.iter().map(Range::len).sum()
    }

    /// The places of the runs that overlap or touch these sectors.
    fn near(&self, sectors: &Range<usize>) -> Range<usize> {
        let first = self.0.partition_point(|run| run.end < sectors.start);
        first..self.0.partition_point(|run| run.start <= sectors.end)
    }

    /// How many of these sectors take no room yet.
    pub fn missing(&self, sectors: Range<usize>) -> usize {
        let shared = |run: &Range<usize>| run.end.min(sectors.end) - run.start.max(sectors.start);
        sectors.len() - self.0[self.near(&sectors)].iter().map(shared).sum::<usize>()
    }

    pub fn claim(&mut self, sectors: Range<usize>) {
        if self.missing(sectors.clone()) > 0 {
            let near = self.near(&sectors);
            let runs = self.0[near.clone()].iter();
            let joined = runs.fold(sectors, |all, it| all.start.min(it.start)..all.end.max(it.end));
            self.0.splice(near, [joined]);
        }
    }

    /// Gives back all from this sector on.
    pub fn cut(&mut self, sector: usize) {
        self.0.truncate(self.0.partition_point(|run| run.start < sector));
        if let Some(last) = self.0.last_mut() {
            last.end = last.end.min(sector);
        }
    }
}
