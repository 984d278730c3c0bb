use crate::refused;
use crate::rig::*;
use logstor::Error;

#[test]
fn a_transaction_reads_its_own_writes_and_nobody_else_does() {
    let store = Rig::default().open();
    let table = ordered(&store, "t");
    ["a", "c", "e"].iter().for_each(|key| table.put(key, "old").unwrap());
    let mut tx = store.transaction();
    tx.put(&table, "b", noise(1, 20_000)).unwrap();
    tx.put(&table, "e", "new").unwrap();
    tx.put(&table, "f", "new").unwrap();
    tx.delete(&table, "c").unwrap();
    assert_eq!(tx.get(&table, "b").unwrap().unwrap(), noise(1, 20_000));
    assert_eq!(tx.get(&table, "c").unwrap(), None);
    assert_eq!(keys(tx.scan(&table)), "a b e f");
    assert_eq!(keys(tx.range(&table, "b".."f").rev()), "e b");
    assert_eq!(tx.prefix(&table, "e").next().unwrap().unwrap().1, "new");
    assert_eq!(keys(table.scan()), "a c e");
    tx.commit().unwrap();
    assert_eq!(keys(table.scan()), "a b e f");
}

#[test]
fn a_rollback_a_drop_and_a_failed_closure_leave_nothing() {
    CUTOFFS.into_iter().for_each(give_up_with_cutoff);
}

fn give_up_with_cutoff(cutoff_bytes: u64) {
    let rig = Rig::default();
    let store = rig.open_with_cutoff(cutoff_bytes);
    let (table, before) = (store.table("t").unwrap(), rig.files());
    let write = |tx: &mut logstor::Transaction| tx.put(&table, "a", noise(1, 20_000)).unwrap();
    let [mut first, mut second] = [(); 2].map(|()| store.transaction());
    write(&mut first);
    write(&mut second);
    first.rollback();
    drop(second);
    let failed = store.transact(|tx| {
        write(tx);
        Err::<(), _>(Error::Invalid("mine".into()))
    });
    refused!(failed, Error::Invalid(_));
    assert!(table.is_empty() && store.stats().live_bytes == 0);
    // Pieces stay in the log, as dead records.
    assert!(rig.files() == before || cutoff_bytes != CUTOFF_BYTES);
    assert_eq!(rig.crashed().open().stats().live_bytes, 0);
}

#[test]
fn a_batch_across_tables_and_files_is_all_or_nothing() {
    let rig = Rig::default();
    let store = rig.open();
    let (tables, mut batch) = ([store.table("a").unwrap(), ordered(&store, "b")], store.batch());
    for number in 0..2000 {
        batch.put(&tables[number as usize % 2], key(number), value(number, 0)).unwrap();
    }
    batch.commit().unwrap();
    assert!(store.stats().live_bytes > 3 * FILE_BYTES);
    assert_eq!(rig.crashed().open().stats().keys, 2000);
    for torn in [0, 1000, 1999] {
        let (torn, ..) = rig.spoiled_at(&value(torn, 0));
        assert_eq!(torn.open().stats().keys, 0);
    }
    store.compact().unwrap();
    assert!(contents(&rig.crashed().open_by_scan()) == contents(&store));
}

#[test]
fn compare_and_swap_counts_exactly_under_contention() {
    let table = Rig::default().open_with_threads().table("t").unwrap();
    assert!(table.compare_and_swap("n", None, Some(b"")).unwrap());
    let increment = || loop {
        let old = table.get("n").unwrap().unwrap();
        if table.compare_and_swap("n", Some(&old), Some(&vec![1; old.len() + 1])).unwrap() {
            break;
        }
    };
    std::thread::scope(|scope| {
        (0..4).for_each(|_| drop(scope.spawn(|| (0..500).for_each(|_| increment()))));
    });
    assert!(!table.compare_and_swap("n", None, None).unwrap());
    assert!(table.compare_and_swap("n", Some(&[1; 2000]), None).unwrap() && table.is_empty());
}
