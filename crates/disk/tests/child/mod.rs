//! Runs part of a test in a forked child. Other crates link to this file.
#![allow(unsafe_code)]

use std::io::{PipeReader, PipeWriter, Read, Write, pipe};
use std::panic::{AssertUnwindSafe, catch_unwind};

/// Only a child that hangs takes this long.
const PATIENCE_SECONDS: u32 = 60;

/// The other process, with which this one takes turns.
pub struct Peer {
    /// Zero in the child.
    pid: libc::pid_t,
    from: PipeReader,
    to: PipeWriter,
}

/// Gives `inherited` to `child` in the child, and returns the parent's copy when the child passes
/// the turn or ends.
pub fn fork<T>(inherited: T, child: impl FnOnce(T, &mut Peer)) -> (T, Peer) {
    let (down, up) = (pipe().unwrap(), pipe().unwrap());
    // SAFETY: each test program has one test, so no other test's thread holds a lock.
    let pid = unsafe { libc::fork() };
    assert!(pid >= 0);
    if pid == 0 {
        drop((down.1, up.0));
        // SAFETY: it takes no pointer.
        unsafe { libc::alarm(PATIENCE_SECONDS) };
        let mut parent = Peer { pid, from: down.0, to: up.1 };
        let outcome = catch_unwind(AssertUnwindSafe(|| child(inherited, &mut parent)));
        // SAFETY: it takes no pointer, and keeps the child out of the test harness.
        unsafe { libc::_exit(outcome.is_err().into()) };
    }
    drop((down.0, up.1));
    let mut child = Peer { pid, from: up.0, to: down.1 };
    child.await_turn();
    (inherited, child)
}

impl Peer {
    /// Lets the other process run, until it passes the turn back or ends.
    pub fn pass_turn(&mut self) {
        let _ = self.to.write_all(&[0]);
        self.await_turn();
    }

    fn await_turn(&mut self) {
        let _ = self.from.read_exact(&mut [0]);
    }

    /// Lets the child run to its end, which must be a good one.
    pub fn finish(mut self) {
        self.pass_turn();
        let mut status = -1;
        // SAFETY: `status` outlives the call.
        assert_eq!(unsafe { libc::waitpid(self.pid, &mut status, 0) }, self.pid);
        assert_eq!(status, 0, "the child failed or hung; run with --nocapture to see why");
    }
}

/// How many lock files this process has open. Zero on a system that does not tell.
pub fn lock_descriptors() -> usize {
    let descriptors = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let names =
        descriptors.filter_map(|it| Some(it.path().read_link().ok()?.file_name()?.to_owned()));
    names.filter(|name| name.to_string_lossy().contains("lock")).count()
}
