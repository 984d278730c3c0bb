//! An object store that fails: before or after a request takes effect, midway through a download,
//! or silently, by changing bytes.

use crate::{Crash, SimDisk};
use logstor_disk::Clock;
use logstor_events::{MemoryObjectStore, ObjectStore};
use parking_lot::Mutex;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::Duration;

#[derive(Debug)]
pub(super) struct Bucket {
    pub objects: MemoryObjectStore,
    /// No scheduler knows this lock, so it is never held across a step.
    pub state: Mutex<State>,
    clock: Arc<dyn Clock>,
}

#[derive(Debug)]
pub(super) struct State {
    rng: ChaCha8Rng,
    pub failure_percent: u32,
    pub failures: u64,
    /// Downloads that delivered wrong bytes and no error.
    pub lies: u64,
    pub downloaded: Vec<String>,
    /// Keys whose last upload was garbled.
    pub spoiled: BTreeSet<String>,
    pub put_at: BTreeMap<String, Duration>,
}

impl Bucket {
    pub fn new(seed: u64, clock: Arc<dyn Clock>) -> Self {
        let (rng, (downloaded, spoiled, put_at)) =
            (ChaCha8Rng::seed_from_u64(!seed), Default::default());
        let state =
            State { rng, failure_percent: 0, failures: 0, lies: 0, downloaded, spoiled, put_at };
        Self { objects: MemoryObjectStore::new(), state: Mutex::new(state), clock }
    }
}

/// One process's way to the bucket. It dies with the process.
#[derive(Debug)]
pub(super) struct Connection {
    pub bucket: Arc<Bucket>,
    pub disk: SimDisk,
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Served,
    /// It takes effect, or part of it does, and the answer is lost.
    Cut,
    /// Its bytes change on the way.
    Garbled,
}

impl Connection {
    fn fate(&self) -> io::Result<Fate> {
        let state = &mut *self.bucket.state.lock();
        if self.disk.has_crashed() {
            return Err(lost());
        } else if !state.rng.random_ratio(state.failure_percent, 100) {
            return Ok(Fate::Served);
        }
        state.failures += 1;
        match state.rng.random_range(0..10) {
            _ if state.failure_percent == 100 => Err(lost()),
            0 => {
                self.disk.crash(Crash::Process);
                Ok(Fate::Cut)
            }
            1..=3 => Ok(Fate::Cut),
            4..=6 => Ok(Fate::Garbled),
            _ => Err(lost()),
        }
    }

    fn spoil(&self, bytes: &mut Vec<u8>) {
        let rng = &mut self.bucket.state.lock().rng;
        let at = rng.random_range(0..bytes.len().max(1));
        match (rng.random_range(0..3), bytes.get_mut(at)) {
            (0, Some(byte)) => *byte ^= 1,
            (1, Some(_)) => bytes.truncate(at),
            _ => bytes.push(0),
        }
    }
}

fn lost() -> io::Error {
    io::Error::other("simulated network failure")
}

fn answer<T>(fate: Fate, value: T) -> io::Result<T> {
    if fate == Fate::Cut { Err(lost()) } else { Ok(value) }
}

impl ObjectStore for Connection {
    fn put(
        &self,
        key: &str,
        contents: &mut dyn Read,
        storage_class: Option<&str>,
    ) -> io::Result<()> {
        let mut bytes = Vec::with_capacity(16 << 10);
        contents.read_to_end(&mut bytes)?;
        let fate = self.fate()?;
        self.bucket.state.lock().spoiled.remove(key);
        if fate == Fate::Garbled {
            self.spoil(&mut bytes);
            self.bucket.state.lock().spoiled.insert(key.into());
        }
        self.bucket.objects.put(key, &mut &bytes[..], storage_class)?;
        let now = self.bucket.clock.now();
        self.bucket.state.lock().put_at.entry(key.into()).or_insert(now);
        answer(fate, ())
    }

    fn get(&self, key: &str, into: &mut dyn Write) -> io::Result<()> {
        self.bucket.state.lock().downloaded.push(key.into());
        let (fate, mut bytes) = (self.fate()?, Vec::new());
        self.bucket.objects.get(key, &mut bytes)?;
        if fate != Fate::Served {
            self.spoil(&mut bytes);
            self.bucket.state.lock().lies += 1;
        }
        bytes.chunks(1500).try_for_each(|piece| into.write_all(piece))?;
        answer(fate, ())
    }

    fn size(&self, key: &str) -> io::Result<u64> {
        answer(self.fate()?, self.bucket.objects.size(key))?
    }

    fn delete(&self, key: &str) -> io::Result<()> {
        answer(self.fate()?, self.bucket.objects.delete(key))?
    }
}
