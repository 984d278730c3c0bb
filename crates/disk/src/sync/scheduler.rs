//! What a simulator implements in order to run many threads, one at a time, on one of the system's.

use std::panic::Location;
use std::time::Duration;

/// A place in the source.
pub type Site = &'static Location<'static>;

/// Where a lock or a condition is in memory, which names it while it is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(usize);

impl Address {
    pub fn of<T>(value: &T) -> Self {
        Self(std::ptr::from_ref(value).addr())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThreadNumber(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Shared,
    Exclusive,
}

/// Other threads run only within `step`, `acquire`, `wait`, `park`, `yield_now` and `join`.
pub trait Scheduler {
    fn step(&self, at: Site);
    fn work(&self, units: u64);
    /// Takes a lock that was made at some site. Fails only if it may not wait.
    fn acquire(&self, lock: Address, made_at: Site, access: Access, may_wait: bool) -> bool;
    fn release(&self, lock: Address);
    /// Waits for a `wake` of the condition, if there is one, or for the timeout.
    fn wait(&self, condition: Option<Address>, timeout: Duration);
    /// Wakes at most so many waiters.
    fn wake(&self, condition: Address, most: usize);
    fn spawn(&self, name: &str, body: Box<dyn FnOnce() + Send>) -> ThreadNumber;
    fn join(&self, thread: ThreadNumber);
    fn current(&self) -> ThreadNumber;
    fn park(&self, timeout: Duration);
    fn unpark(&self, thread: ThreadNumber);
    fn yield_now(&self);
    /// The time since the simulation began.
    fn now(&self) -> Duration;
}

#[cfg(feature = "simulation")]
thread_local! {
    static SCHEDULER: std::cell::Cell<Option<&'static dyn Scheduler>> =
        const { std::cell::Cell::new(None) };
}

/// Hands the calling thread to a scheduler, for good.
#[cfg(feature = "simulation")]
pub fn install(scheduler: &'static dyn Scheduler) {
    SCHEDULER.set(Some(scheduler));
}

/// Runs `body` unseen by the scheduler, as a checker must that holds locks for long. No other thread
/// runs meanwhile, so none may hold a lock that it takes.
#[cfg(feature = "simulation")]
pub fn unscheduled<T>(body: impl FnOnce() -> T) -> T {
    struct Restore(Option<&'static dyn Scheduler>);

    impl Drop for Restore {
        fn drop(&mut self) {
            SCHEDULER.set(self.0);
        }
    }

    let _restore = Restore(SCHEDULER.take());
    body()
}

#[cfg(not(feature = "simulation"))]
pub fn unscheduled<T>(body: impl FnOnce() -> T) -> T {
    body()
}

#[inline(always)]
pub(super) fn current() -> Option<&'static dyn Scheduler> {
    #[cfg(feature = "simulation")]
    return SCHEDULER.get();
    #[cfg(not(feature = "simulation"))]
    None
}

#[inline(always)]
pub fn is_scheduled() -> bool {
    current().is_some()
}

/// A point at which a scheduler may switch threads. Every lock and atomic has one.
#[inline(always)]
#[cfg_attr(feature = "simulation", track_caller)]
pub fn step() {
    if let Some(scheduler) = current() {
        scheduler.step(Location::caller());
    }
}

/// Tells a scheduler of work that takes no step. A lookup in memory is one unit.
#[inline(always)]
pub fn work(units: u64) {
    if let Some(scheduler) = current() {
        scheduler.work(units);
    }
}
