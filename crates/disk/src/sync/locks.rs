//! `parking_lot`'s locks, each taken only once a scheduler has granted it, and so without waiting.

use super::scheduler::{Access, Address, Site, current, step};
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::panic::Location;
use std::time::Duration;

/// What a scheduler knows a lock by.
struct Label {
    made_at: Site,
}

/// A scheduler's leave to hold a lock. A guard drops it last.
struct Grant<'a> {
    label: &'a Label,
    at: Site,
}

impl Label {
    #[track_caller]
    const fn new() -> Self {
        Self { made_at: Location::caller() }
    }

    #[inline]
    fn acquire(&self, access: Access, may_wait: bool) -> bool {
        current().is_none_or(|it| it.acquire(Address::of(self), self.made_at, access, may_wait))
    }

    #[inline]
    fn release(&self) {
        current().inspect(|scheduler| scheduler.release(Address::of(self)));
    }

    #[inline]
    #[track_caller]
    fn try_grant(&self, access: Access) -> Option<Grant<'_>> {
        step();
        let at = Location::caller();
        self.acquire(access, false).then(|| Grant { label: self, at })
    }

    #[inline]
    #[track_caller]
    fn grant(&self, access: Access) -> Grant<'_> {
        step();
        self.acquire(access, true);
        Grant { label: self, at: Location::caller() }
    }
}

impl Drop for Grant<'_> {
    #[inline]
    fn drop(&mut self) {
        self.label.release();
        // What follows may touch shared memory in a way that has no step of its own.
        current().inspect(|scheduler| scheduler.step(self.at));
    }
}

macro_rules! locks {
    ($($name:ident),*) => {$(
        pub struct $name<T> {
            inner: parking_lot::$name<T>,
            label: Label,
        }

        impl<T> $name<T> {
            #[track_caller]
            pub const fn new(value: T) -> Self {
                Self { inner: parking_lot::$name::new(value), label: Label::new() }
            }

            pub fn get_mut(&mut self) -> &mut T {
                self.inner.get_mut()
            }
        }

        impl<T: Default> Default for $name<T> {
            #[track_caller]
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T: fmt::Debug> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.inner.fmt(f)
            }
        }
    )*};
}

locks!(Mutex, RwLock);

macro_rules! guards {
    ($($guard:ident: $lock:ident::{$take:ident, $try:ident}, $access:ident;)*) => {$(
        pub struct $guard<'a, T> {
            inner: parking_lot::$guard<'a, T>,
            #[allow(dead_code, reason = "most guards only drop it")]
            grant: Grant<'a>,
        }

        impl<T> $lock<T> {
            #[inline]
            #[track_caller]
            pub fn $take(&self) -> $guard<'_, T> {
                let grant = self.label.grant(Access::$access);
                $guard { inner: self.inner.$take(), grant }
            }

            #[inline]
            #[track_caller]
            pub fn $try(&self) -> Option<$guard<'_, T>> {
                let grant = self.label.try_grant(Access::$access)?;
                Some($guard { inner: self.inner.$try()?, grant })
            }
        }

        impl<T> Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                &self.inner
            }
        }
    )*};
}

guards! {
    MutexGuard: Mutex::{lock, try_lock}, Exclusive;
    RwLockReadGuard: RwLock::{read, try_read}, Shared;
    RwLockWriteGuard: RwLock::{write, try_write}, Exclusive;
}

impl<T> RwLock<T> {
    pub(super) fn is_locked(&self) -> bool {
        self.inner.is_locked()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.inner
    }
}

impl<T> DerefMut for RwLockWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.inner
    }
}

impl<T> MutexGuard<'_, T> {
    pub fn unlocked<U>(guard: &mut Self, body: impl FnOnce() -> U) -> U {
        let label = guard.grant.label;
        parking_lot::MutexGuard::unlocked(&mut guard.inner, || {
            label.release();
            let outcome = body();
            step();
            label.acquire(Access::Exclusive, true);
            outcome
        })
    }
}

#[derive(Debug, Default)]
pub struct Condvar(parking_lot::Condvar);

impl Condvar {
    pub const fn new() -> Self {
        Self(parking_lot::Condvar::new())
    }

    #[track_caller]
    pub fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        let Some(scheduler) = current() else { return self.0.wait(&mut guard.inner) };
        step();
        MutexGuard::unlocked(guard, || scheduler.wait(Some(Address::of(self)), Duration::MAX));
    }

    #[track_caller]
    pub fn wait_while<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut waits: impl FnMut(&mut T) -> bool,
    ) {
        while waits(guard) {
            self.wait(guard);
        }
    }

    #[track_caller]
    pub fn notify_one(&self) {
        self.wake(1);
        self.0.notify_one();
    }

    #[track_caller]
    pub fn notify_all(&self) {
        self.wake(usize::MAX);
        self.0.notify_all();
    }

    #[track_caller]
    fn wake(&self, most: usize) {
        step();
        current().inspect(|scheduler| scheduler.wake(Address::of(self), most));
    }
}
