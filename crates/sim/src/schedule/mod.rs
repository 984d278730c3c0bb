//! Runs threads one at a time, in an order and at a pace that a seed dictates.
//!
//! Inside [`run`], every lock, atomic, thread and timed wait of [`logstor_disk::sync`] and every call
//! to a [`SimDisk`](crate::SimDisk) is a *step*, at which another thread may take over. Each step
//! takes simulated time, and when all threads wait the time jumps to the first timeout. Steps, and
//! the lookups and appends that the engine counts, are *work*.
//!
//! A run fails if a thread panics, if all wait for ever, if a [`bounded`] call uses up its budget, or
//! if too much is done under a lock that [`reading`] needs. Its threads are then abandoned.
//!
//! `world` has the threads and the time, `locks` who holds what, `holds` for how long, `chance` the
//! random choices, and `stacks` the switching itself.

mod chance;
mod holds;
mod hooks;
mod locks;
mod stacks;
mod world;

pub use chance::Temper;

use crate::runner::{Failure, panics};
use hooks::{Hooks, with_world};
use logstor_disk::sync::{self, Scheduler, ThreadNumber};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;
use world::{Bound, Role, World};

/// What decides a schedule, and what it may cost.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// Seeds every choice.
    pub seed: u64,
    /// How threads are chosen and held up.
    pub temper: Temper,
    /// The work of the whole run. See also [`bounded`].
    pub most_work: u64,
    /// The work in one hold of any lock that a read may have to wait for.
    pub most_work_before_a_read: u64,
}

impl Settings {
    /// A fair schedule, as suits a run of one thread, with a budget of a few seconds.
    pub fn fair(seed: u64) -> Self {
        Self {
            seed,
            temper: Temper::FAIR,
            most_work: 200_000_000,
            most_work_before_a_read: u64::MAX,
        }
    }
}

/// Runs `main`, and the threads that it starts, until all have ended.
pub fn run<T: Send>(
    settings: Settings,
    main: impl FnOnce() -> Result<T, Failure> + Send,
) -> Result<T, Failure> {
    let simulate = move || {
        let mut outcome = None;
        hooks::begin(World::new(settings));
        let first = with_world(|world| world.add_thread("main", Role::Client));
        let body = || match main() {
            Ok(value) => outcome = Some(value),
            Err(failure) => fail(failure),
        };
        stacks::run(first, body, || with_world(|world| world.next_to_run()));
        hooks::end().verdict().map(|()| outcome.expect("the main thread has ended"))
    };
    // An abandoned thread leaves its thread-local state as it was, so none is used twice.
    let ended = std::thread::scope(|scope| scope.spawn(|| panics::catch(simulate)).join());
    ended.expect("panics are caught")?
}

/// Ends the run at once.
pub fn fail(failure: Failure) -> ! {
    with_world(|world| world.fail(failure));
    stacks::suspend();
    unreachable!("a run that has failed does not go on")
}

/// Runs each job on a thread of its own, and waits for them all.
pub fn together<'a>(jobs: impl IntoIterator<Item = impl FnOnce() + 'a>) {
    let add = |job| (with_world(|world| world.add_thread("client", Role::Client)), job);
    stacks::scoped(jobs.into_iter().map(add).collect(), |thread| Hooks.join(thread));
}

/// Fails the run unless `body` returns before all threads together have done this much more work.
pub fn bounded<T>(what: &'static str, most_work: u64, body: impl FnOnce() -> T) -> T {
    let outer = with_world(|it| it.replace_bound(Some(Bound::new(what, it.work(), most_work))));
    let outcome = body();
    with_world(|world| world.replace_bound(outer));
    outcome
}

/// Runs a read. Every kind of lock that it would wait for, and that the holders of those would,
/// comes under [`Settings::most_work_before_a_read`], whether or not anyone holds it just then.
pub fn reading<T>(body: impl FnOnce() -> T) -> T {
    let outer = with_world(|world| world.set_reading(true));
    let outcome = body();
    with_world(|world| world.set_reading(outer));
    outcome
}

/// Runs a call that reads beside it are allowed to wait for.
pub fn holding_up_reads<T>(body: impl FnOnce() -> T) -> T {
    with_world(|world| world.holds.begin_excuse());
    let outcome = body();
    with_world(|world| world.holds.end_excuse());
    outcome
}

/// Changes how threads are chosen from now on.
pub fn set_temper(temper: Temper) {
    with_world(|world| world.set_temper(temper));
}

/// The work that all threads have done. It also orders their calls: no two readings are equal.
pub fn stamp() -> u64 {
    sync::work(1);
    with_world(|world| world.work())
}

/// The calling thread.
pub fn current() -> ThreadNumber {
    Hooks.current()
}

/// The work that this thread has done.
pub fn own_work() -> u64 {
    with_world(|world| world.own_work())
}

/// The time since the run began.
pub fn now() -> Duration {
    Hooks.now()
}

/// A hash of every switch so far.
pub fn hash() -> u64 {
    with_world(|world| world.hash())
}

/// A call to the disk that takes a while. It does nothing outside a run.
pub(crate) fn await_device(work: u64) {
    if sync::is_scheduled() {
        sync::work(work);
        sync::thread::sleep(with_world(|world| world.device_time()));
    }
}

/// A wall clock that moves with the simulated time. Reading it is a step.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    /// What it shows when the run begins.
    pub start: Duration,
}

impl logstor_disk::Clock for Clock {
    fn now(&self) -> Duration {
        sync::step();
        self.start + now()
    }
}

struct Unparker(ThreadNumber);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        sync::step();
        Hooks.unpark(self.0);
    }
}

/// Waits for a future, polling it only when it has been woken.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Unparker(Hooks.current()))));
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(outcome) => return outcome,
            Poll::Pending => sync::thread::park(),
        }
    }
}
