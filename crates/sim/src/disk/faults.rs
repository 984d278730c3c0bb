//! Errors at any call: by chance, or on request.

use super::{Call, SimDisk};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::io::{self, ErrorKind};
use std::path::Path;

/// How a call goes wrong.
///
/// A failed write has applied some prefix. A failed [`Call::Sync`] has lost some of the unsynced
/// sectors, which still read back and which no later sync writes, until they are written again;
/// eviction or power loss shows what the device holds. Any other failed call has no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// `EIO`.
    Io,
    /// `ENOSPC`. By chance it never strikes a write or an allocation that needs no new room, nor
    /// the opening of a file that exists.
    NoSpace,
    /// A read or write of two bytes or more does only a part, and succeeds.
    Short,
}

const FAULTS: [Fault; 3] = [Fault::Io, Fault::NoSpace, Fault::Short];

impl Fault {
    pub(super) fn error(self) -> io::Error {
        match self {
            Self::NoSpace => io::Error::new(ErrorKind::StorageFull, "simulated full disk"),
            _ => io::Error::other("simulated I/O error"),
        }
    }
}

type Table<T> = [[T; FAULTS.len()]; Call::ALL.len()];

#[derive(Clone, Default)]
pub(super) struct Faults {
    rates: Table<f64>,
    counts: Table<u64>,
    requested: Vec<(Call, Fault, String)>,
}

/// Which faults suit one call.
#[derive(Clone, Copy)]
pub(super) struct Exposure {
    pub divisible: bool,
    pub needs_room: bool,
}

impl Faults {
    pub fn draw(
        &mut self,
        call: Call,
        path: &Path,
        exposure: Exposure,
        rng: &mut ChaCha8Rng,
    ) -> Option<Fault> {
        let fits =
            |fault| call != Call::MappedWrite && (fault != Fault::Short || exposure.divisible);
        let requested = self.requested.iter().position(|(wanted, fault, part)| {
            *wanted == call && fits(*fault) && path.to_string_lossy().contains(part)
        });
        if let Some(index) = requested {
            return Some(self.requested.remove(index).1);
        }
        let mut rates = FAULTS.into_iter().zip(self.rates[call as usize]);
        let drawn = rates.find(|&(fault, rate)| {
            let possible = fits(fault) && (fault != Fault::NoSpace || exposure.needs_room);
            rate > 0.0 && possible && rng.random_bool(rate.min(1.0))
        });
        drawn.map(|(fault, _)| fault)
    }

    pub fn count(&mut self, call: Call, fault: Fault) {
        self.counts[call as usize][fault as usize] += 1;
    }
}

impl SimDisk {
    /// Makes each call of one kind meet a fault with a probability from 0 to 1.
    pub fn set_fault_rate(&self, call: Call, fault: Fault, probability: f64) {
        self.world.lock().faults.rates[call as usize][fault as usize] = probability;
    }

    /// Sets one fault's probability for calls of every kind.
    pub fn set_fault_rate_everywhere(&self, fault: Fault, probability: f64) {
        Call::ALL.iter().for_each(|&call| self.set_fault_rate(call, fault, probability));
    }

    /// Makes the next call of one kind meet a fault.
    pub fn fail_next(&self, call: Call, fault: Fault) {
        self.fail_next_on(call, fault, "");
    }

    /// Makes the next call of one kind, on a path that contains `path_part`, meet a fault. A rename
    /// goes by its old path.
    pub fn fail_next_on(&self, call: Call, fault: Fault, path_part: &str) {
        self.world.lock().faults.requested.push((call, fault, path_part.into()));
    }

    /// Zeroes every rate and drops every request. The capacity and an armed crash stay.
    pub fn stop_faults(&self) {
        let faults = &mut self.world.lock().faults;
        *faults = Faults { counts: faults.counts, ..Faults::default() };
    }

    /// How often calls of one kind have met a fault. Reaching the capacity counts as `NoSpace`.
    pub fn fault_count(&self, call: Call, fault: Fault) -> u64 {
        self.world.lock().faults.counts[call as usize][fault as usize]
    }

    /// How many calls have failed with `Io` or `NoSpace`. If it has not risen across an operation,
    /// and the process lives, the disk provoked no error of that operation.
    pub fn error_count(&self) -> u64 {
        self.errors_of(Call::ALL)
    }

    /// How many syncs, of files and directories, have failed with `Io` or `NoSpace`.
    pub fn failed_sync_count(&self) -> u64 {
        self.errors_of(&[Call::Sync, Call::SyncDir])
    }

    fn errors_of(&self, calls: &[Call]) -> u64 {
        let world = self.world.lock();
        let counts = calls.iter().map(|&call| &world.faults.counts[call as usize]);
        counts.map(|it| it[Fault::Io as usize] + it[Fault::NoSpace as usize]).sum()
    }
}
