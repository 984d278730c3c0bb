//! What counts against the size limit, and what a refusal says.

use crate::rig::{CUTOFFS, Rig, is_named, noise};
use crate::watched_disk::{Event, intercepted};
use logstor::Error;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

#[test]
fn large_values_that_fit_are_never_refused_however_many_threads_write_them() {
    CUTOFFS.into_iter().for_each(overwrite_under_a_limit);
}

fn overwrite_under_a_limit(cutoff_bytes: u64) {
    let (rig, large) = (Rig::default(), noise(1, 1 << 20));
    // As on a real disk, others go on writing while a file is synced or removed.
    let disk = intercepted(&rig.disk, |_, event| {
        if matches!(event, Event::Sync | Event::Remove) {
            thread::sleep(Duration::from_micros(300));
        }
        Ok(())
    });
    let options = rig.full_size().disk(disk).background_threads(true).size_limit_bytes(44 << 20);
    let table = options.blob_cutoff_bytes(cutoff_bytes).open("db").unwrap().table("t").unwrap();
    thread::scope(|scope| {
        for key in 0..4 {
            let (table, large) = (&table, &large);
            scope.spawn(move || (0..150).for_each(|_| table.put([key], large).unwrap()));
        }
    });
}

#[test]
fn every_writer_hears_that_the_disk_is_full() {
    let (rig, is_full) = (Rig::default(), Arc::new(AtomicBool::new(false)));
    let refuses = is_full.clone();
    let disk = intercepted(&rig.disk, move |path, event| {
        match event == Event::Allocate && is_named(path, "Data") && refuses.load(SeqCst) {
            // So that other writers get their turn between the refusal and its report.
            true => Err(ErrorKind::StorageFull.into()).inspect_err(|_| thread::yield_now()),
            false => Ok(()),
        }
    });
    let table = rig.options().disk(disk).open("db").unwrap().table("t").unwrap();
    is_full.store(true, SeqCst);
    let put = |number: u32| table.put(number.to_be_bytes(), [7; 1000]);
    let count = (0..).take_while(|&number| put(number).is_ok()).count() as u32;
    thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| {
                for refusal in (count..count + 3000).filter_map(|number| put(number).err()) {
                    assert!(matches!(refusal, Error::DiskFull(_)), "{refusal}");
                }
            });
        }
    });
    assert!(table.len() < u64::from(count) + 100);
}

#[test]
fn the_saved_index_fits_the_limit_or_is_not_there() {
    let (rig, limit_bytes) = (Rig::default(), 64 << 20);
    let put = |table: &logstor::Table, number: u32| table.put(number.to_be_bytes().repeat(250), "");
    let within_limit = || rig.size_bytes() < limit_bytes + (1 << 20);
    let options = rig.full_size().size_limit_bytes(limit_bytes);
    let table = options.open("db").unwrap().table("t").unwrap();
    (0..10_000).for_each(|number| put(&table, number).unwrap());
    drop(table);
    assert!(rig.count("Index") == 1 && within_limit());

    // It makes way for data, and is not written again.
    let table = options.open("db").unwrap().table("t").unwrap();
    let count = (10_000..).take_while(|&number| put(&table, number).is_ok()).count();
    assert!(count > 50_000 && within_limit());
    table.store().maintain().unwrap();
    drop(table);
    assert!(rig.count("Index") == 0 && within_limit());

    // One that was saved with no limit goes when there is one.
    drop(rig.full_size().open("db").unwrap());
    assert_eq!(rig.count("Index"), 1);
    let _store = options.open("db").unwrap();
    assert!(within_limit());
}
