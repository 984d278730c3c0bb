//! Telling a process from its forked child, with no system call.

use std::sync::atomic::{AtomicUsize, Ordering};

/// One more in a child than in its parent.
static FORKS: AtomicUsize = AtomicUsize::new(0);

/// The process in which something was made. A child inherits its memory and descriptors, but not
/// its threads, and must leave it alone.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct Process {
    forks: usize,
}

impl Process {
    /// The calling process.
    pub fn current() -> Self {
        #[cfg(unix)]
        count_forks();
        Self { forks: FORKS.load(Ordering::Relaxed) }
    }

    /// False in a child after `fork`.
    #[inline]
    pub fn is_current(self) -> bool {
        self.forks == FORKS.load(Ordering::Relaxed)
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn count_forks() {
    use std::sync::atomic::AtomicBool;

    extern "C" fn in_child() {
        FORKS.fetch_add(1, Ordering::Relaxed);
    }

    // Not a `Once`, which a child could inherit half done. Counting a fork twice does no harm.
    static IS_COUNTING: AtomicBool = AtomicBool::new(false);
    if !IS_COUNTING.load(Ordering::Acquire) {
        // SAFETY: the handler only adds to an atomic, which is allowed in a forked child.
        let status = unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
        IS_COUNTING.fetch_or(status == 0, Ordering::Release);
    }
}
