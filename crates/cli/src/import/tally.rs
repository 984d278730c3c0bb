//! What an import has stored so far.

use super::Row;
use crate::escape::Preview;
use crate::failure::Failure;
use crate::output::{self, count};
use logstor::Expiry;
use std::hash::BuildHasher;
use std::path::Path;
use std::time::SystemTime;

#[derive(Default)]
pub struct Tally {
    rows: u64,
    /// A hash of each key, at a fraction of what the index takes for it. The table cannot tell a
    /// key that repeats from one that it had before.
    seen: foldhash::HashSet<u64>,
    hasher: foldhash::quality::RandomState,
    first_repeat: Option<(u64, Vec<u8>)>,
    expired: u64,
}

impl Tally {
    pub fn add(&mut self, row: &Row, expiry: Expiry) {
        self.rows += 1;
        self.expired += u64::from(matches!(expiry, Expiry::At(time) if time <= SystemTime::now()));
        if !self.seen.insert(self.hasher.hash_one(&row.key)) {
            self.first_repeat.get_or_insert_with(|| (row.line, row.key.clone()));
        }
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn note_repeats(&self) {
        let Some((line, key)) = &self.first_repeat else { return };
        let (rows, key) = (count(self.rows - self.seen.len() as u64, "row"), Preview::new(key, 80));
        output::note(format_args!(
            "{rows} repeated an earlier key, first \"{key}\" on line {line}; \
             the last row of each key was kept"
        ));
    }

    pub fn note_expired(&self) {
        if self.expired > 0 {
            let rows = count(self.expired, "row");
            output::note(format_args!(
                "{rows} had already expired: such a key cannot be read, and is counted only until it is removed"
            ));
        }
    }

    /// Adds to a failure where it was met, and what was stored before.
    pub fn stopped(&self, failure: Failure, file: &Path, line: u64) -> Failure {
        let file = if file == Path::new("-") { Path::new("standard input") } else { file };
        let stored = match self.rows {
            0 => "nothing was stored".into(),
            1 => "the 1 row before it was stored".into(),
            rows => format!("the {} before it were stored", count(rows, "row")),
        };
        let message = format!("{}, line {line}: {} ({stored})", file.display(), failure.message);
        Failure { message, ..failure }
    }
}
