//! Bystanders, who note their longest wait.

use crate::data;
use crate::load::{fill, put, report, table};
use anyhow::{Result, ensure};
use logstor::Table;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// They sleep between calls, so that they leave the cores to the work.
const PAUSE: Duration = Duration::from_micros(200);
const OWN_KEYS: u64 = 1000;

/// Runs `work` beside a thread that reads `subject` and another table and takes snapshots, and,
/// if asked, one that puts to that other table.
pub fn beside<T>(subject: &Table, with_puts: bool, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (store, is_over) = (subject.store(), AtomicBool::new(false));
    let other = table(store, "bystander", false)?;
    fill(&other, 0..OWN_KEYS)?;
    let longest = |calls: &[&dyn Fn(u64) -> Result<()>]| -> Result<f64> {
        let mut longest = Duration::ZERO;
        for number in (0..).take_while(|_| !is_over.load(Relaxed)) {
            for call in calls {
                let began = Instant::now();
                call(number)?;
                longest = longest.max(began.elapsed());
            }
            std::thread::sleep(PAUSE);
        }
        Ok(longest.as_secs_f64() * 1e3)
    };
    let get_subject = |number| match subject.get(data::key(number)) {
        Ok(_) | Err(logstor::Error::NoTable(_)) => Ok(()),
        Err(error) => Err(error.into()),
    };
    let get_other = |number| {
        ensure!(other.get(data::key(number % OWN_KEYS))?.is_some(), "a key is missing");
        Ok(())
    };
    let snapshot = |_| {
        drop(store.snapshot());
        Ok(())
    };
    std::thread::scope(|scope| {
        let reader = scope.spawn(|| longest(&[&get_subject, &get_other, &snapshot]));
        let writer =
            with_puts.then(|| scope.spawn(|| longest(&[&|it| put(&other, it % OWN_KEYS)])));
        let outcome = work();
        is_over.store(true, Relaxed);
        report("longest get or snapshot, ms", reader.join().expect("the reader panicked")?);
        if let Some(writer) = writer {
            report(
                "longest put to another table, ms",
                writer.join().expect("the writer panicked")?,
            );
        }
        outcome
    })
}
