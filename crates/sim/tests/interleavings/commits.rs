//! Commits against each other, against syncs and against closing.

use crate::explore::{check_accounts, explore, open, together, unless_closed};
use logstor::{Durability, Error, Snapshot};
use logstor_sim::schedule::block_on;
use logstor_sim::{Call, Fault, Severity, SimDisk};
use std::sync::Mutex;

#[test]
fn transfers_are_serializable_and_every_snapshot_sees_them_whole() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, first) = open(&disk);
        let second = store.table("hashed").unwrap();
        [&first, &second].iter().for_each(|table| table.put("n", [100]).unwrap());
        let transfer = |from, to, amount: u8| {
            let transferred = store.transact(|tx| {
                let [less, more] = [from, to].map(|table| tx.get(table, "n").unwrap().unwrap()[0]);
                tx.put(from, "n", [less - amount])?;
                tx.put(to, "n", [more + amount])
            });
            transferred.unwrap();
        };
        let read =
            |it: Snapshot| [&first, &second].map(|table| it.get(table, "n").unwrap().unwrap()[0]);
        together(&[
            &|| [1, 2].into_iter().for_each(|amount| transfer(&first, &second, amount)),
            &|| [4, 8].into_iter().for_each(|amount| transfer(&second, &first, amount)),
            &|| (0..3).for_each(|_| assert_eq!(read(store.snapshot()).iter().sum::<u8>(), 200)),
        ]);
        assert_eq!(read(store.snapshot()), [109, 91]);
        check_accounts(&store, &disk);
    });
}

/// Whether the key would be there if the power failed now.
fn is_durable(disk: &SimDisk, key: u8) -> bool {
    let copy = disk.fork();
    copy.lose_power_with(Severity::AllLost);
    open(&copy.restart()).1.contains_key([key]).unwrap()
}

#[test]
fn group_commit_answers_every_writer_and_none_early() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        // Forked at once and opened later, so that the checks take no part in the schedule.
        let answers = Mutex::new(Vec::new());
        let answered = |key: u8| answers.lock().unwrap().push((key, disk.fork()));
        let put = |key| {
            table.put_with([key], [key; 1500], Durability::Sync).unwrap();
            answered(key);
        };
        let future = Mutex::new(Some(table.put_async([3], "")));
        together(&[
            &|| [0, 1].into_iter().for_each(put),
            &|| put(2),
            // What the store's own thread would do for the future.
            &|| store.sync().unwrap(),
            &|| {
                table
                    .put_with([4], "", Durability::Buffered)
                    .and_then(|()| store.compact())
                    .unwrap()
            },
            &|| {
                let future = future.lock().unwrap().take().unwrap();
                block_on(future).unwrap();
                answered(3);
            },
        ]);
        for (key, disk) in answers.into_inner().unwrap() {
            assert!(is_durable(&disk, key), "{key} was answered early");
        }
    });
}

#[test]
fn a_failed_sync_reaches_every_waiter() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        disk.fail_next(Call::Sync, Fault::Io);
        let fails = |outcome| assert!(matches!(outcome, Err(Error::Failed(_))), "{outcome:?}");
        let future = Mutex::new(Some(table.put_async("c", "")));
        together(&[
            &|| fails(table.put_with("a", "", Durability::Sync)),
            &|| fails(table.put_with("b", "", Durability::Sync)),
            &|| fails(store.compact()),
            &|| fails(store.sync()),
            &|| {
                let future = future.lock().unwrap().take().unwrap();
                fails(block_on(future));
            },
        ]);
    });
}

#[test]
fn closing_keeps_what_was_accepted_and_refuses_the_rest() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        let accepted = Mutex::new(Vec::new());
        let passed = |outcome| unless_closed::<()>(outcome).is_some();
        let put = |key: u8, durability| {
            if passed(table.put_with([key], vec![key; 700 * usize::from(key)], durability)) {
                accepted.lock().unwrap().push(key);
            }
            passed(table.get([key]).map(drop));
        };
        together(&[
            &|| [0, 2].into_iter().for_each(|key| put(key, Durability::Buffered)),
            &|| [1, 3].into_iter().for_each(|key| put(key, Durability::Sync)),
            &|| _ = passed(store.compact()),
            &|| store.close().unwrap(),
        ]);
        let mut accepted = accepted.into_inner().unwrap();
        accepted.sort_unstable();
        assert!(open(&disk).1.scan().keys().map(|key| key.unwrap()[0]).eq(accepted));
    });
}
