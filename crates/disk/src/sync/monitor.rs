//! What an idle thread sleeps on.

use super::scheduler::{Address, current, step};
// The standard library's, because `parking_lot` lists all sleepers in one table, where the entry of
// an idle thread would hang a forked child.
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// A few flags, and a way to wait for them. The closures must take no lock and use no atomic.
#[derive(Debug, Default)]
pub struct Monitor<T> {
    flags: Mutex<T>,
    changed: Condvar,
}

impl<T> Monitor<T> {
    #[cfg_attr(feature = "simulation", track_caller)]
    fn lock(&self) -> MutexGuard<'_, T> {
        step();
        self.flags.lock().unwrap_or_else(PoisonError::into_inner)
    }

    #[cfg_attr(feature = "simulation", track_caller)]
    pub fn with<U>(&self, body: impl FnOnce(&mut T) -> U) -> U {
        body(&mut self.lock())
    }

    pub fn notify_all(&self) {
        step();
        match current() {
            Some(scheduler) => scheduler.wake(Address::of(self), usize::MAX),
            None => self.changed.notify_all(),
        }
    }

    /// Waits until `waits` is false or the time is up, and runs `then` before the flags change again.
    pub fn wait_while<U>(
        &self,
        timeout: Duration,
        mut waits: impl FnMut(&mut T) -> bool,
        then: impl FnOnce(&mut T) -> U,
    ) -> U {
        let Some(scheduler) = current() else {
            let waited = self.changed.wait_timeout_while(self.lock(), timeout, waits);
            return then(&mut waited.unwrap_or_else(PoisonError::into_inner).0);
        };
        let end = scheduler.now().saturating_add(timeout);
        loop {
            let mut flags = self.lock();
            if !waits(&mut flags) || scheduler.now() >= end {
                return then(&mut flags);
            }
            drop(flags);
            scheduler.wait(Some(Address::of(self)), end - scheduler.now());
        }
    }
}
