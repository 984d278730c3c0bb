//! What a forked child inherits is not its own.
#![cfg(unix)]

mod child;

use logstor_disk::*;

#[test]
fn a_child_knows_itself_and_leaves_its_parents_lock_alone() {
    let dir = tempfile::tempdir().unwrap();
    let lock = || OsDisk.lock(&dir.path().join("lock"), LockMode::Exclusive);
    let parent = Process::current();
    let (held, child) = child::fork(lock().unwrap(), |held, _| {
        drop(held);
        assert_eq!(child::lock_descriptors(), 0);
        assert!(!parent.is_current() && Process::current().is_current());
    });
    child.finish();
    assert!(parent.is_current());
    assert_eq!(lock().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    drop(held);
    lock().unwrap();
}
