//! Taking a lock that is held for microseconds at most. To sleep and be woken costs ten times that,
//! and far more in a virtual machine, so these try for longer than the locks themselves do.

use super::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};

/// Locks a mutex.
#[inline]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    #[cfg(not(logstor_shuttle))]
    if let Some(guard) = mutex.try_lock().or_else(|| retry(|| mutex.try_lock())) {
        return guard;
    }
    mutex.lock()
}

/// Like [`lock`], but never sleeps, and stops trying as soon as `give_up` says so.
#[doc(hidden)]
#[inline]
pub fn try_lock<T>(mutex: &Mutex<T>, give_up: impl Fn() -> bool) -> Option<MutexGuard<'_, T>> {
    let attempt = || mutex.try_lock().map(Some).or_else(|| give_up().then_some(None));
    let outcome = attempt();
    #[cfg(not(logstor_shuttle))]
    let outcome = outcome.or_else(|| retry(attempt));
    outcome?
}

/// Locks for reading.
#[inline]
pub fn read<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    #[cfg(not(logstor_shuttle))]
    if let Some(guard) = lock.try_read().or_else(|| retry(|| lock.try_read())) {
        return guard;
    }
    lock.read()
}

/// Locks for writing.
#[inline]
pub fn write<T>(lock: &RwLock<T>) -> RwLockWriteGuard<'_, T> {
    // A failed `try_write` takes the cache line from the holder, so the retries look first.
    #[cfg(not(logstor_shuttle))]
    if let Some(guard) =
        lock.try_write().or_else(|| retry(|| (!lock.is_locked()).then(|| lock.try_write())?))
    {
        return guard;
    }
    lock.write()
}

/// Tries for some tens of microseconds.
#[cfg(not(logstor_shuttle))]
#[cold]
fn retry<G>(attempt: impl Fn() -> Option<G>) -> Option<G> {
    (0..256).find_map(|_| {
        (0..4).for_each(|_| std::hint::spin_loop());
        attempt()
    })
}
