//! The threads of a run, what each waits for, and the time.

use super::Settings;
use super::chance::{Chance, Path, Temper};
use super::holds::{Holds, Read};
use super::locks::{Claim, Locks};
use crate::runner::Failure;
use logstor_disk::sync::{Access, Address, Site, ThreadNumber};
use std::fmt::Write;
use std::time::Duration;

/// A thread that yields again within this many steps is spinning, and waits twice as long.
const SPIN_STEPS: u64 = 4;
const LONGEST_BACKOFF: Duration = Duration::from_millis(50);
const NEVER: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wait {
    Time,
    Lock(Address, Site),
    Condition(Address),
    Permit(ThreadNumber),
    End(ThreadNumber),
}

/// A call that must return before the run's work passes `end`.
#[derive(Clone, Copy)]
pub struct Bound {
    what: &'static str,
    budget: u64,
    end: u64,
}

impl Bound {
    pub fn new(what: &'static str, work: u64, budget: u64) -> Self {
        Self { what, budget, end: work.saturating_add(budget) }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Role {
    /// The simulator started it.
    #[default]
    Client,
    /// The code under test did.
    Background,
}

#[derive(Default)]
struct Thread {
    name: String,
    role: Role,
    /// With the time, in nanoseconds, at which it gives up.
    wait: Option<(Wait, u64)>,
    has_permit: bool,
    work: u64,
    path: Path,
    last_site: Option<Site>,
    bound: Option<Bound>,
    read: Option<Read>,
    /// Its work when it last yielded, and how long it waited then.
    last_yield: (u64, Duration),
}

pub struct World {
    settings: Settings,
    chance: Chance,
    threads: Vec<Thread>,
    /// The threads that have not ended.
    alive: Vec<usize>,
    current: usize,
    turn_steps: u32,
    locks: Locks,
    pub holds: Holds,
    now_nanos: u64,
    work: u64,
    /// The first of all the bounds. Zero once the run has failed, so that every step ends a turn.
    work_limit: u64,
    hash: u64,
    failure: Option<Failure>,
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(NEVER)
}

impl World {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            chance: Chance::new(settings.seed, settings.temper),
            threads: Vec::new(),
            alive: Vec::new(),
            current: 0,
            turn_steps: 0,
            locks: Locks::default(),
            holds: Holds::default(),
            now_nanos: 0,
            work: 0,
            work_limit: settings.most_work,
            hash: 0,
            failure: None,
        }
    }

    pub fn current(&self) -> ThreadNumber {
        ThreadNumber(self.current)
    }

    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.now_nanos)
    }

    pub fn work(&self) -> u64 {
        self.work
    }

    pub fn own_work(&self) -> u64 {
        self.threads[self.current].work
    }

    pub fn hash(&self) -> u64 {
        self.hash
    }

    pub fn set_temper(&mut self, temper: Temper) {
        self.chance.temper = temper;
    }

    /// Returns whether the thread was reading before.
    pub fn set_reading(&mut self, is_reading: bool) -> bool {
        let read = &mut self.threads[self.current].read;
        let before = read.is_some();
        *read = is_reading.then(|| read.unwrap_or(self.holds.begin_read()));
        before
    }

    pub fn add_thread(&mut self, name: &str, role: Role) -> ThreadNumber {
        self.alive.push(self.threads.len());
        self.threads.push(Thread { name: name.into(), role, ..Thread::default() });
        ThreadNumber(self.threads.len() - 1)
    }

    pub fn end_thread(&mut self) {
        self.alive.retain(|&thread| thread != self.current);
        self.wake(Wait::End(self.current()), usize::MAX);
    }

    pub fn has_ended(&self, thread: ThreadNumber) -> bool {
        !self.alive.contains(&thread.0)
    }

    /// Returns whether the thread's turn is over.
    #[inline]
    pub fn step(&mut self, at: Site) -> bool {
        self.now_nanos += nanos(self.chance.temper.step);
        self.threads[self.current].last_site = Some(at);
        if self.add_work(1) {
            return true;
        } else if self.alive.len() == 1 {
            return false;
        } else if let Some(time) = self.chance.stall(&mut self.threads[self.current].path, at) {
            self.block(Wait::Time, time);
            return true;
        }
        self.turn_steps = self.turn_steps.saturating_sub(1);
        self.turn_steps == 0
    }

    /// Returns whether the run has failed.
    #[inline]
    pub fn add_work(&mut self, units: u64) -> bool {
        self.work += units;
        self.threads[self.current].work += units;
        if self.work > self.work_limit && self.failure.is_none() {
            let Bound { what, budget, .. } = self.first_bound();
            self.fail_with_threads("liveness", format!("{what} did not end within {budget} steps"));
        }
        self.work > self.work_limit
    }

    fn first_bound(&self) -> Bound {
        let bounds = self.alive.iter().filter_map(|&thread| self.threads[thread].bound);
        let whole = Bound::new("the run", 0, self.settings.most_work);
        bounds.fold(whole, |first, bound| if bound.end < first.end { bound } else { first })
    }

    pub fn replace_bound(&mut self, bound: Option<Bound>) -> Option<Bound> {
        let outer = std::mem::replace(&mut self.threads[self.current].bound, bound);
        self.work_limit = if self.failure.is_some() { 0 } else { self.first_bound().end };
        outer
    }

    pub fn block(&mut self, wait: Wait, timeout: Duration) {
        // Beyond a century is for ever, however much of it has passed.
        let end = Some(self.now_nanos.saturating_add(nanos(timeout))).filter(|end| end >> 62 == 0);
        self.threads[self.current].wait = Some((wait, end.unwrap_or(NEVER)));
    }

    pub fn wake(&mut self, wait: Wait, most: usize) {
        let (count, first) =
            (self.alive.len(), if most == 1 { self.chance.below(self.alive.len()) } else { 0 });
        let mut left = most;
        for at in (first..first + count).map(|at| self.alive[at % count]) {
            let woken = self.threads[at].wait.take_if(|(other, _)| left > 0 && *other == wait);
            left -= usize::from(woken.is_some());
        }
    }

    pub fn take_permit(&mut self) -> bool {
        std::mem::take(&mut self.threads[self.current].has_permit)
    }

    pub fn give_permit(&mut self, thread: ThreadNumber) {
        self.threads[thread.0].has_permit = true;
        self.wake(Wait::Permit(thread), usize::MAX);
    }

    /// How long a thread that yields leaves the others alone.
    pub fn backoff(&mut self) -> Duration {
        let Thread { work, last_yield: (then, time), .. } = &mut self.threads[self.current];
        let spins = *work - std::mem::replace(then, *work) <= SPIN_STEPS;
        *time = self.chance.temper.step.max(*time * 2 * u32::from(spins)).min(LONGEST_BACKOFF);
        let time = *time;
        self.add_work(1);
        time
    }

    pub fn device_time(&mut self) -> Duration {
        if self.alive.len() > 1 { self.chance.device_time() } else { Duration::ZERO }
    }

    pub fn acquire(
        &mut self,
        lock: Address,
        made_at: Site,
        access: Access,
        may_wait: bool,
    ) -> bool {
        let (thread, kind) = (self.current(), self.holds.kind(made_at));
        let Thread { read, work, .. } = self.threads[self.current];
        if may_wait {
            self.holds.note_wait(kind, self.locks.held_by(thread), read);
        }
        self.locks.acquire(Claim { lock, thread, access }, (kind, work), may_wait)
    }

    pub fn release(&mut self, lock: Address) {
        let hold = self.locks.release(lock, self.current());
        self.holds.note_hold(hold.kind, self.own_work() - hold.since_work);
        self.locks.waiters(lock).for_each(|waiter| self.threads[waiter.0].wait = None);
    }

    /// Gives the next turn to a thread. `None` ends the run.
    pub fn next_to_run(&mut self) -> Option<ThreadNumber> {
        let ready_at = |&thread: &usize| self.threads[thread].wait.map_or(0, |(_, end)| end);
        let first = self.alive.iter().map(ready_at).min().filter(|_| self.failure.is_none())?;
        if first == NEVER {
            self.fail_with_threads("deadlock", "every thread waits for ever".into());
            return None;
        }
        let now = self.now_nanos.max(first);
        let ready = || self.alive.iter().filter(|thread| ready_at(thread) <= now);
        let client_weight = self.chance.temper.client_weight as usize;
        let weight = |thread: usize| {
            if self.threads[thread].role == Role::Client { client_weight } else { 1 }
        };
        let mut left = self.chance.below(ready().map(|&thread| weight(thread)).sum());
        let is_drawn =
            |thread: &usize| left.checked_sub(weight(*thread)).map(|it| left = it).is_none();
        self.current = ready().copied().find(is_drawn).expect("the weights add up");
        self.threads[self.current].wait = None;
        (self.now_nanos, self.turn_steps) = (now, self.chance.turn_steps());
        self.hash =
            (self.hash.rotate_left(7) ^ self.work ^ (self.current as u64) << 48).wrapping_mul(31);
        Some(self.current())
    }

    /// Only the first failure counts.
    pub fn fail(&mut self, failure: Failure) {
        self.failure.get_or_insert(failure);
        self.work_limit = 0;
    }

    #[cold]
    fn fail_with_threads(&mut self, check: &str, mut message: String) {
        for &number in &self.alive {
            let Thread { name, wait, last_site, .. } = &self.threads[number];
            let _ = write!(message, "\n  {name} {number} ");
            let _ = match wait.map(|(wait, _)| wait) {
                None => write!(message, "runs"),
                Some(Wait::Time) => write!(message, "sleeps"),
                Some(Wait::Lock(_, made_at)) => write!(message, "waits for the lock of {made_at}"),
                Some(Wait::Condition(_) | Wait::Permit(_)) => write!(message, "waits to be woken"),
                Some(Wait::End(thread)) => write!(message, "waits for the end of {}", thread.0),
            };
            last_site.inspect(|site| _ = write!(message, ", after {site}"));
            for kind in self.locks.held_by(ThreadNumber(number)).take(4) {
                let _ = write!(message, ", holding the lock of {}", self.holds.made_at(kind));
            }
        }
        self.fail(Failure::new(check, message));
    }

    pub fn verdict(self) -> Result<(), Failure> {
        let most = self.settings.most_work_before_a_read;
        let stall = self.holds.longest_before_a_read().filter(|&(work, _)| work > most);
        let stall = stall.map(|(work, made_at)| {
            let held = format!("the lock of {made_at} was held for {work} steps, not {most}");
            Failure::new("stalled read", format_args!("{held}, and reads may wait for it"))
        });
        self.failure.or(stall).map_or(Ok(()), Err)
    }
}
