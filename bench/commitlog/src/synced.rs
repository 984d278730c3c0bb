//! Synced appends per second.
//!
//! The disk's speed drifts threefold within seconds. So the logs stay open side by side and take
//! many short turns, and each figure is of all its turns together, slow ones included.

use crate::logs::{LOGS, Log};
use crate::{Arguments, payload};
use anyhow::Result;
use std::time::{Duration, Instant};

/// The turns are cut into this many runs, whose ratios show how far the whole can be trusted.
const RUNS: usize = 10;
/// Student's t for 95%, with one degree of freedom less than that.
const T_95: f64 = 2.262;

#[derive(Clone, Copy)]
struct Turn {
    appends: u64,
    time: Duration,
}

pub fn run(arguments: &Arguments) -> Result<()> {
    println!(
        "| Writers | Log | Synced appends/s | logstor-commitlog over it: discarding | growing |"
    );
    println!("|---|---|---|---|---|");
    for writers in [1, 16] {
        let turns = take_turns(arguments, writers)?;
        for ((name, _), own) in LOGS.iter().zip(&turns) {
            let [discarding, growing] = [&turns[0], &turns[1]].map(|ours| ratio(ours, own));
            println!("| {writers} | {name} | {:.0} | {discarding} | {growing} |", rate(own));
        }
    }
    println!();
    Ok(())
}

/// Each log's turns.
fn take_turns(arguments: &Arguments, writers: u64) -> Result<[Vec<Turn>; LOGS.len()]> {
    let payload = payload(arguments.entry_bytes);
    let dir = tempfile::tempdir_in(&arguments.dir)?;
    let mut logs = Vec::new();
    for (index, (_, open)) in LOGS.iter().enumerate() {
        let path = dir.path().join(index.to_string());
        std::fs::create_dir(&path)?;
        logs.push(open(&path)?);
        // Every log has made its first file before the clock starts.
        logs[index].append_synced(0, &payload)?;
    }
    let mut turns = LOGS.map(|_| Vec::new());
    let (mut order, mut random) = (Vec::from_iter(0..LOGS.len()), fastrand::Rng::with_seed(1));
    for _ in 0..arguments.turns {
        // A turn can leave the disk busy, so no log always follows the same one.
        random.shuffle(&mut order);
        for &index in &order {
            let duration = Duration::from_millis(arguments.millis);
            turns[index].push(take_turn(&*logs[index], writers, duration, &payload)?);
        }
    }
    logs.into_iter().try_for_each(Log::finish)?;
    Ok(turns)
}

fn take_turn(log: &dyn Log, writers: u64, duration: Duration, payload: &[u8]) -> Result<Turn> {
    let start = Instant::now();
    let write = |writer: u64| {
        let mut count = 0;
        while start.elapsed() < duration {
            log.append_synced(writer << 32 | count, payload)?;
            count += 1;
        }
        Ok(count)
    };
    let appends: Result<u64> = std::thread::scope(|scope| {
        let threads: Vec<_> = (1..=writers).map(|id| scope.spawn(move || write(id))).collect();
        threads.into_iter().map(|thread| thread.join().expect("a writer panicked")).sum()
    });
    Ok(Turn { appends: appends?, time: start.elapsed() })
}

fn rate(turns: &[Turn]) -> f64 {
    let appends: u64 = turns.iter().map(|turn| turn.appends).sum();
    appends as f64 / turns.iter().map(|turn| turn.time).sum::<Duration>().as_secs_f64()
}

/// One log's rate over another's, with a 95% interval; nothing for a log over itself.
fn ratio(ours: &[Turn], theirs: &[Turn]) -> String {
    if std::ptr::eq(ours, theirs) {
        return String::new();
    }
    let ratios: [f64; RUNS] = std::array::from_fn(|run| {
        let turns = run * ours.len() / RUNS..(run + 1) * ours.len() / RUNS;
        rate(&ours[turns.clone()]) / rate(&theirs[turns])
    });
    let mean = ratios.iter().sum::<f64>() / RUNS as f64;
    let variance = ratios.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / (RUNS - 1) as f64;
    let margin = T_95 * (variance / RUNS as f64).sqrt();
    format!("{:.2} ± {margin:.2}", rate(ours) / rate(theirs))
}
