//! Plain puts and gets, to show what a change to the engine costs them.

use crate::data::{self, Random};
use crate::load::{VALUE_BYTES, on_threads, put, report, table};
use anyhow::{Context, Result};
use logstor::Store;
use std::time::{Duration, Instant};

/// Loads two million keys, overwrites three times as many, and reads as many.
pub fn run(store: &Store, scale: u64, ordered: bool, threads: u64) -> Result<()> {
    let (table, keys) = (table(store, "t", ordered)?, 2_000_000 * scale);
    let phase = |what: &str, count: u64, call: &(dyn Fn(u64, u64) -> Result<()> + Sync)| {
        let began = Instant::now();
        on_threads(threads, |thread| {
            let mut random = Random(count + thread);
            let mut turns = (thread..count).step_by(threads as usize);
            turns.try_for_each(|turn| call(turn, random.below(keys)))
        })?;
        store.sync()?;
        report(&format!("{what}, thousand/s"), count as f64 / began.elapsed().as_secs_f64() / 1e3);
        anyhow::Ok(())
    };
    let get = |number| {
        let key = data::key(number);
        let value = table.get(key)?.context("a key is missing")?;
        data::check(&value, &key, &mut [0; VALUE_BYTES]).map(drop)
    };
    phase("load", keys, &|turn, _| put(&table, turn))?;
    phase("overwrite", 3 * keys, &|_, any| put(&table, any))?;
    // Background work ends, and every page is mapped.
    std::thread::sleep(Duration::from_millis(2500));
    (0..keys).try_for_each(get)?;
    phase("get", keys, &|_, any| get(any))
}
