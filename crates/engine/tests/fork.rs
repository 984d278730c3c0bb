//! A store that a child inherits through `fork`.
#![cfg(unix)]

mod child;

use logstor::{Durability, Error, Options, Result, Store};
use std::path::Path;
use std::task::{Context, Poll, Waker};

fn files(dir: &Path) -> Vec<(std::path::PathBuf, Vec<u8>)> {
    let inside = [dir.to_owned(), dir.join("blob")].map(|dir| std::fs::read_dir(dir).unwrap());
    let paths = inside.into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> =
        paths.filter_map(|path| Some((path.clone(), std::fs::read(path).ok()?))).collect();
    files.sort();
    files
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>) {
    let error = outcome.map(drop).unwrap_err();
    assert!(error.to_string().contains("fork"), "{error}");
}

#[test]
fn an_inherited_store_refuses_every_call_and_touches_nothing() {
    let dir = tempfile::tempdir().unwrap();
    let options = Options::new().segment_size_bytes(8 << 10).file_size_bytes(256 << 10);
    let store = options.clone().blob_cutoff_bytes(50_000).open(&dir).unwrap();
    let table = store.table("t").unwrap();
    table.put("key", "parent's").unwrap();
    let (mut batch, mut transaction) = (store.batch(), store.transaction());
    batch.put(&table, "blob", [7; 100_000]).unwrap();
    batch.put(&table, "pieces", [8; 20_000]).unwrap();
    transaction.put(&table, "other", "").unwrap();
    // Twice, so that its threads find nothing left to do.
    (0..2).for_each(|_| store.maintain().unwrap());
    store.sync().unwrap();
    let before = files(dir.path());

    let handles = (store.snapshot(), table.scan(), batch, transaction, table, store);
    let (handles, mut child) = child::fork(handles, |handles, parent| {
        let (snapshot, mut scan, mut batch, transaction, table, store) = handles;
        assert_refused(table.put_with("key", "child's", Durability::Sync));
        assert_refused(table.put("large", [7; 100_000]));
        assert_refused(table.put("large", [7; 20_000]));
        assert_refused(table.put_writer("large", Durability::Write));
        assert_refused(table.get("key"));
        assert_refused(table.truncate());
        assert_refused(table.delete_tokens(..));
        assert_refused(table.compare_and_swap("key", None, None));
        assert_refused(table.scan().next().unwrap());
        assert_refused(scan.next().unwrap());
        assert_refused(snapshot.get(&table, "key"));
        assert_refused(batch.delete(&table, "key"));
        assert_refused(transaction.commit());
        assert_refused(store.table("new"));
        assert_refused(store.drop_table("t"));
        assert_refused(store.rename_table("t", "u"));
        assert_refused(store.backup(dir.path().join("copy")));
        assert_refused(store.segment_buffers(0));
        [Store::sync, Store::compact, Store::maintain, Store::close]
            .into_iter()
            .for_each(|call| assert_refused(call(&store)));
        let future = std::pin::pin!(table.put_async("key", "child's"));
        let Poll::Ready(outcome) = future.poll(&mut Context::from_waker(Waker::noop())) else {
            panic!("a refusal is ready at once");
        };
        assert_refused(outcome);
        assert_eq!((table.len(), store.stats().keys, store.table_names().len()), (0, 0, 0));
        drop((snapshot, scan, batch, table, store));
        assert_eq!(child::lock_descriptors(), 0);

        parent.pass_turn();
        let table = options.open(&dir).unwrap().table("t").unwrap();
        assert_eq!(table.get("key").unwrap().unwrap(), "parent's");
        assert_eq!(table.get("blob").unwrap().unwrap(), [7; 100_000]);
        assert_eq!(table.get("pieces").unwrap().unwrap(), [8; 20_000]);
    });
    assert!(files(dir.path()) == before, "the child changed a file");
    assert!(matches!(options.open(&dir), Err(Error::InUse(_))), "the child freed the lock");
    let (.., batch, _, _, store) = handles;
    batch.commit().unwrap();
    store.close().unwrap();
    child.pass_turn();
    child.finish();
}
