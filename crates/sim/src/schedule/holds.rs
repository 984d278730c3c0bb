//! The longest hold of each kind of lock, and which kinds a read may have to wait for.

use super::chance::site_key;
use logstor_disk::sync::Site;

/// All the locks that are made at one site.
#[derive(Clone, Copy)]
pub struct Kind(usize);

struct Facts {
    made_at: Site,
    most_work: u64,
    /// A bit for each kind that a holder has been willing to wait for.
    waits_for: u128,
}

#[derive(Default)]
pub struct Holds {
    keys: Vec<u64>,
    kinds: Vec<Facts>,
    reads_wait_for: u128,
    excuses_begun: u64,
    excuses_ended: u64,
}

/// A read under way, with the number of excuses that had ended before it.
#[derive(Clone, Copy)]
pub struct Read(u64);

impl Holds {
    pub fn kind(&mut self, made_at: Site) -> Kind {
        let key = site_key(made_at);
        Kind(self.keys.iter().position(|&known| known == key).unwrap_or_else(|| {
            self.keys.push(key);
            self.kinds.push(Facts { made_at, most_work: 0, waits_for: 0 });
            self.kinds.len() - 1
        }))
    }

    pub fn made_at(&self, kind: Kind) -> Site {
        self.kinds[kind.0].made_at
    }

    pub fn begin_read(&self) -> Read {
        Read(self.excuses_ended)
    }

    pub fn begin_excuse(&mut self) {
        self.excuses_begun += 1;
    }

    pub fn end_excuse(&mut self) {
        self.excuses_ended += 1;
    }

    /// A thread is willing to wait for a lock.
    pub fn note_wait(
        &mut self,
        wanted: Kind,
        held: impl Iterator<Item = Kind>,
        read: Option<Read>,
    ) {
        held.for_each(|kind| self.kinds[kind.0].waits_for |= 1 << wanted.0);
        if read.is_some_and(|Read(ended)| ended == self.excuses_begun) {
            self.reads_wait_for |= 1 << wanted.0;
        }
    }

    pub fn note_hold(&mut self, kind: Kind, work: u64) {
        let most = &mut self.kinds[kind.0].most_work;
        *most = work.max(*most);
    }

    /// The longest hold of a lock that reads wait for, themselves or behind others.
    pub fn longest_before_a_read(&self) -> Option<(u64, Site)> {
        let among = |bits: u128| (0..).zip(&self.kinds).filter(move |(at, _)| bits >> at & 1 == 1);
        let widen = |bits, _| among(bits).fold(bits, |bits, (_, kind)| bits | kind.waits_for);
        let needed = (0..self.kinds.len()).fold(self.reads_wait_for, widen);
        among(needed).map(|(_, kind)| (kind.most_work, kind.made_at)).max_by_key(|it| it.0)
    }
}
