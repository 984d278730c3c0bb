//! A lock on a file of the operating system.

use crate::{Lock, LockMode, Process};
use std::{fs, io};

#[derive(Debug)]
struct OsLock {
    file: fs::File,
    owner: Process,
}

pub(super) fn take(file: fs::File, mode: LockMode) -> io::Result<Box<dyn Lock>> {
    let owner = Process::current();
    match mode {
        LockMode::Exclusive => file.try_lock()?,
        LockMode::Shared => file.try_lock_shared()?,
    }
    Ok(Box::new(OsLock { file, owner }))
}

impl Lock for OsLock {}

impl Drop for OsLock {
    fn drop(&mut self) {
        // A forked child shares the lock. So closing is not enough to free it, and a child that
        // unlocked would free its parent's.
        if self.owner.is_current() {
            let _ = self.file.unlock();
        }
    }
}
