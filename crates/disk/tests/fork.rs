//! What a forked child inherits is not its own.
#![cfg(unix)]
#![allow(unsafe_code)]

use logstor_disk::*;

#[test]
fn a_child_knows_itself_and_leaves_its_parents_lock_alone() {
    let dir = tempfile::tempdir().unwrap();
    let lock = || OsDisk.lock(&dir.path().join("lock"), LockMode::Exclusive);
    let (held, parent) = (lock().unwrap(), Process::current());
    // SAFETY: the child only frees memory, closes a descriptor and exits.
    let child = unsafe { libc::fork() };
    if child == 0 {
        drop(held);
        let knows = !parent.is_current() && Process::current().is_current();
        // SAFETY: it takes no pointer, and keeps the child out of the test harness.
        unsafe { libc::_exit(i32::from(!knows)) };
    }
    let mut status = -1;
    // SAFETY: `status` outlives the call.
    assert_eq!(unsafe { libc::waitpid(child, &mut status, 0) }, child);
    assert_eq!(status, 0);
    assert!(parent.is_current());
    assert_eq!(lock().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    drop(held);
    lock().unwrap();
}
