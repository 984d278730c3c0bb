//! Who holds each lock, and who waits. They behave as `parking_lot`'s do: a newcomer may go first,
//! but not for ever, and no reader passes a writer that waits.

use super::holds::Kind;
use logstor_disk::sync::{Access, Address, ThreadNumber};

/// How often a waiter is passed before the lock is kept for it.
const PATIENCE: u32 = 4;

#[derive(Clone, Copy)]
pub struct Claim {
    pub lock: Address,
    pub thread: ThreadNumber,
    pub access: Access,
}

pub struct Hold {
    claim: Claim,
    pub kind: Kind,
    /// The holder's own work when it took the lock.
    pub since_work: u64,
}

#[derive(Default)]
pub struct Locks {
    held: Vec<Hold>,
    /// Oldest first, each with how often it was passed.
    waiting: Vec<(Claim, u32)>,
}

impl Locks {
    /// Takes a lock, or else joins its queue if it may wait.
    pub fn acquire(
        &mut self,
        claim: Claim,
        (kind, since_work): (Kind, u64),
        may_wait: bool,
    ) -> bool {
        let Claim { lock, thread, access } = claim;
        let excludes = |other: &Claim| {
            other.lock == lock && (access == Access::Exclusive || other.access == Access::Exclusive)
        };
        let place = self.waiting.iter().position(|(other, _)| other.thread == thread);
        let ahead = place.unwrap_or(self.waiting.len());
        let goes_first = |(other, passed): &(Claim, u32)| {
            excludes(other) && (access == Access::Shared || *passed >= PATIENCE)
        };
        if self.held.iter().any(|hold| excludes(&hold.claim))
            || self.waiting[..ahead].iter().any(goes_first)
        {
            self.waiting.extend((may_wait && place.is_none()).then_some((claim, 0)));
            return false;
        }
        for (_, passed) in self.waiting[..ahead].iter_mut().filter(|(other, _)| excludes(other)) {
            *passed += 1;
        }
        place.map(|place| self.waiting.remove(place));
        self.held.push(Hold { claim, kind, since_work });
        true
    }

    pub fn release(&mut self, lock: Address, thread: ThreadNumber) -> Hold {
        let is_it = |hold: &Hold| (hold.claim.lock, hold.claim.thread) == (lock, thread);
        let place = self.held.iter().rposition(is_it).expect("a lock is released by its holder");
        self.held.swap_remove(place)
    }

    pub fn held_by(&self, thread: ThreadNumber) -> impl Iterator<Item = Kind> {
        self.held.iter().filter(move |hold| hold.claim.thread == thread).map(|hold| hold.kind)
    }

    pub fn waiters(&self, lock: Address) -> impl Iterator<Item = ThreadNumber> {
        self.waiting.iter().filter(move |(claim, _)| claim.lock == lock).map(|(it, _)| it.thread)
    }
}
