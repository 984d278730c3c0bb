//! What all scenes write, and how they report.

use crate::data;
use anyhow::Result;
use logstor::{Store, Table, TableKind, TableOptions};
use std::ops::Range;

pub const VALUE_BYTES: usize = 100;

pub fn table(store: &Store, name: &str, ordered: bool) -> Result<Table> {
    let kind = if ordered { TableKind::Ordered } else { TableKind::Hashed };
    Ok(store.table_with(name, TableOptions::new().kind(kind))?)
}

pub fn entry(number: u64) -> (data::Key, [u8; VALUE_BYTES]) {
    let (key, mut value) = (data::key(number), [0; VALUE_BYTES]);
    data::fill(&mut value, &key, 0);
    (key, value)
}

pub fn put(table: &Table, number: u64) -> Result<()> {
    let (key, value) = entry(number);
    Ok(table.put(key, value)?)
}

pub fn fill(table: &Table, mut numbers: Range<u64>) -> Result<()> {
    numbers.try_for_each(|number| put(table, number))
}

/// Hands a figure to the parent process.
pub fn report(what: &str, figure: f64) {
    println!("{what}\t{figure}");
}

/// Runs `body` on each of several threads.
pub fn on_threads(count: u64, body: impl Fn(u64) -> Result<()> + Sync) -> Result<()> {
    std::thread::scope(|scope| {
        let body = &body;
        let threads: Vec<_> = (0..count).map(|thread| scope.spawn(move || body(thread))).collect();
        threads.into_iter().try_for_each(|thread| thread.join().expect("a thread panicked"))
    })
}
