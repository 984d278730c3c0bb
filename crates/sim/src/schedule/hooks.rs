//! Where the locks and threads under test meet the world of their run.

use super::stacks;
use super::world::{Role, Wait, World};
use crate::runner::panics;
use logstor_disk::sync::{self, Access, Address, Scheduler, Site, ThreadNumber};
use std::cell::RefCell;
use std::time::Duration;

thread_local! {
    static WORLD: RefCell<Option<World>> = const { RefCell::new(None) };
}

pub fn begin(world: World) {
    WORLD.set(Some(world));
    sync::install(&Hooks);
}

pub fn end() -> World {
    WORLD.take().expect("a run has begun")
}

#[inline]
pub fn with_world<T>(body: impl FnOnce(&mut World) -> T) -> T {
    WORLD.with_borrow_mut(|world| body(world.as_mut().expect("this is a simulated thread")))
}

pub fn end_thread() {
    notice_panic();
    with_world(World::end_thread);
}

fn notice_panic() {
    if let Some(failure) = panics::take_latest() {
        with_world(|world| world.fail(failure));
    }
}

/// Lets others run until the world ends the wait.
fn wait(wait: Wait, timeout: Duration) {
    notice_panic();
    with_world(|world| world.block(wait, timeout));
    stacks::suspend();
}

pub struct Hooks;

impl Scheduler for Hooks {
    fn step(&self, at: Site) {
        // Others must not run meanwhile: they too would seem to be panicking.
        if with_world(|world| world.step(at)) || std::thread::panicking() {
            notice_panic();
            stacks::suspend();
        }
    }

    fn work(&self, units: u64) {
        if with_world(|world| world.add_work(units)) {
            stacks::suspend();
        }
    }

    fn acquire(&self, lock: Address, made_at: Site, access: Access, may_wait: bool) -> bool {
        let mut is_granted = with_world(|world| world.acquire(lock, made_at, access, may_wait));
        while may_wait && !is_granted {
            wait(Wait::Lock(lock, made_at), Duration::MAX);
            is_granted = with_world(|world| world.acquire(lock, made_at, access, true));
        }
        is_granted
    }

    fn release(&self, lock: Address) {
        with_world(|world| world.release(lock));
    }

    fn wait(&self, condition: Option<Address>, timeout: Duration) {
        if !timeout.is_zero() {
            wait(condition.map_or(Wait::Time, Wait::Condition), timeout);
        }
    }

    fn wake(&self, condition: Address, most: usize) {
        with_world(|world| world.wake(Wait::Condition(condition), most));
    }

    fn spawn(&self, name: &str, body: Box<dyn FnOnce() + Send>) -> ThreadNumber {
        let thread = with_world(|world| world.add_thread(name, Role::Background));
        stacks::spawn(thread, body);
        thread
    }

    fn join(&self, thread: ThreadNumber) {
        while !with_world(|world| world.has_ended(thread)) {
            wait(Wait::End(thread), Duration::MAX);
        }
    }

    fn current(&self) -> ThreadNumber {
        with_world(|world| world.current())
    }

    fn park(&self, timeout: Duration) {
        if !with_world(World::take_permit) {
            wait(Wait::Permit(self.current()), timeout);
            with_world(World::take_permit);
        }
    }

    fn unpark(&self, thread: ThreadNumber) {
        with_world(|world| world.give_permit(thread));
    }

    fn yield_now(&self) {
        wait(Wait::Time, with_world(World::backoff));
    }

    fn now(&self) -> Duration {
        with_world(|world| world.now())
    }
}
