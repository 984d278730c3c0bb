//! Taking a lock that is held for microseconds at most, by trying for a while before sleeping.

use super::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
use logstor_disk::sync::spin::retry;

/// Locks a mutex.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.try_lock().or_else(|| retry(|| mutex.try_lock())).unwrap_or_else(|| mutex.lock())
}

/// Locks for reading.
pub fn read<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    lock.try_read().or_else(|| retry(|| lock.try_read())).unwrap_or_else(|| lock.read())
}

/// Locks for writing.
pub fn write<T>(lock: &RwLock<T>) -> RwLockWriteGuard<'_, T> {
    lock.try_write().or_else(|| retry(|| lock.try_write())).unwrap_or_else(|| lock.write())
}
