//! Taking a lock that is held for microseconds at most. To sleep and be woken costs ten times that,
//! and far more in a virtual machine, so these try for longer than the locks themselves do.

use super::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard, is_scheduled};

#[inline]
#[cfg_attr(feature = "simulation", track_caller)]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    match briefly(|| mutex.try_lock(), || mutex.try_lock()) {
        Some(guard) => guard,
        None => mutex.lock(),
    }
}

/// Like [`lock`], but never sleeps, and stops trying as soon as `give_up` says so.
#[inline]
pub fn try_lock<T>(mutex: &Mutex<T>, give_up: impl Fn() -> bool) -> Option<MutexGuard<'_, T>> {
    let attempt = || mutex.try_lock().map(Some).or_else(|| give_up().then_some(None));
    attempt().or_else(|| retry(attempt))?
}

#[inline]
#[cfg_attr(feature = "simulation", track_caller)]
pub fn read<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    match briefly(|| lock.try_read(), || lock.try_read()) {
        Some(guard) => guard,
        None => lock.read(),
    }
}

#[inline]
#[cfg_attr(feature = "simulation", track_caller)]
pub fn write<T>(lock: &RwLock<T>) -> RwLockWriteGuard<'_, T> {
    // A failed `try_write` takes the cache line from the holder, so the retries look first.
    match briefly(|| lock.try_write(), || (!lock.is_locked()).then(|| lock.try_write())?) {
        Some(guard) => guard,
        None => lock.write(),
    }
}

/// A scheduler is to see that the caller would wait, and itself lets a newcomer go first at times.
#[inline(always)]
fn briefly<G>(first: impl FnOnce() -> Option<G>, again: impl Fn() -> Option<G>) -> Option<G> {
    if is_scheduled() { None } else { first().or_else(|| retry(again)) }
}

/// Tries for some tens of microseconds.
#[cold]
pub fn retry<G>(attempt: impl Fn() -> Option<G>) -> Option<G> {
    (0..if is_scheduled() { 2 } else { 256 }).find_map(|_| {
        (0..4).for_each(|_| std::hint::spin_loop());
        attempt()
    })
}
