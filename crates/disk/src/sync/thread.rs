//! Threads, and the time that they wait for.

use super::scheduler::{ThreadNumber, current, step};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{io, thread, time};

/// A moment that only later ones can be measured from.
#[derive(Clone, Copy, Debug)]
pub struct Instant(Moment);

#[derive(Clone, Copy, Debug)]
enum Moment {
    Real(time::Instant),
    Simulated(Duration),
}

impl Instant {
    pub fn now() -> Self {
        Self(
            current().map_or_else(
                || Moment::Real(time::Instant::now()),
                |it| Moment::Simulated(it.now()),
            ),
        )
    }

    pub fn elapsed(&self) -> Duration {
        match self.0 {
            Moment::Real(then) => then.elapsed(),
            Moment::Simulated(then) => current().map_or(Duration::ZERO, |it| it.now() - then),
        }
    }
}

#[derive(Debug)]
pub struct JoinHandle(Thread);

#[derive(Debug)]
enum Thread {
    Real(thread::JoinHandle<()>),
    Simulated(ThreadNumber),
}

pub fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle> {
    Ok(JoinHandle(match current() {
        Some(scheduler) => Thread::Simulated(scheduler.spawn(name, Box::new(body))),
        None => Thread::Real(thread::Builder::new().name(name.into()).spawn(body)?),
    }))
}

impl JoinHandle {
    /// Waits for the thread to end, by a panic or not.
    pub fn join(self) {
        match self.0 {
            Thread::Real(handle) => drop(handle.join()),
            Thread::Simulated(thread) => current().into_iter().for_each(|it| it.join(thread)),
        }
    }

    pub fn is_current(&self) -> bool {
        match &self.0 {
            Thread::Real(handle) => handle.thread().id() == thread::current().id(),
            Thread::Simulated(thread) => current().is_some_and(|it| it.current() == *thread),
        }
    }

    pub fn unpark(&self) {
        step();
        match &self.0 {
            Thread::Real(handle) => handle.thread().unpark(),
            Thread::Simulated(thread) => current().into_iter().for_each(|it| it.unpark(*thread)),
        }
    }
}

/// How many threads can run at once. Under a scheduler it is the same on every machine.
pub fn cores() -> usize {
    current().map_or_else(|| thread::available_parallelism().map_or(1, usize::from), |_| 3)
}

/// A number that no other thread has. They are consecutive, and so spread threads over shards.
#[inline]
pub fn number() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static NUMBER: usize = THREADS.fetch_add(1, Ordering::Relaxed));
    current().map_or_else(|| NUMBER.with(|&number| number), |it| it.current().0)
}

pub fn park() {
    step();
    current().map_or_else(thread::park, |scheduler| scheduler.park(Duration::MAX));
}

pub fn park_timeout(timeout: Duration) {
    step();
    current().map_or_else(|| thread::park_timeout(timeout), |scheduler| scheduler.park(timeout));
}

pub fn sleep(time: Duration) {
    current().map_or_else(|| thread::sleep(time), |scheduler| scheduler.wait(None, time));
}

pub fn yield_now() {
    current().map_or_else(thread::yield_now, |scheduler| scheduler.yield_now());
}
