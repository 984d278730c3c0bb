//! The random choices of a schedule.

use logstor_disk::sync::Site;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::time::Duration;

/// How threads are chosen and held up.
#[derive(Clone, Copy, Debug)]
pub struct Temper {
    /// The time that a step takes.
    pub step: Duration,
    /// The most steps that a thread takes before the next is drawn.
    pub turn_steps: u32,
    /// The chance, in a thousand, that a thread is held up where it passes for the first time. It
    /// falls with each pass, so that rare code is held up as often as the hot paths are.
    pub stalls: u32,
    /// Most stalls are shorter than this many steps.
    pub stall_steps: u32,
    /// How many turns a client gets for each one of a thread that the code under test started.
    pub client_weight: u32,
}

impl Temper {
    /// No temper that is [drawn](Self::draw) holds up a thread for longer at a time.
    pub const LONGEST_STALL: Duration = Duration::from_secs(2);

    /// Every thread that can run soon does.
    pub const FAIR: Self = Self {
        step: Duration::from_micros(1),
        turn_steps: 30,
        stalls: 0,
        stall_steps: 0,
        client_weight: 1,
    };

    /// One of many that are not fair.
    pub fn draw(rng: &mut ChaCha8Rng) -> Self {
        let mut pick = |choices: &[u32]| choices[rng.random_range(0..choices.len())];
        Self {
            step: Duration::from_micros(pick(&[1, 5, 20, 100]).into()),
            turn_steps: pick(&[1, 3, 10, 30, 100, 1000]),
            stalls: pick(&[0, 10, 30, 100, 100, 300]),
            stall_steps: pick(&[100, 1000, 1000, 5000, 20_000]),
            client_weight: pick(&[1, 1, 1, 10]),
        }
    }
}

/// The keys are hashes already.
#[derive(Default)]
struct Unhashed(u64);

impl Hasher for Unhashed {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, _: &[u8]) {
        unreachable!("the keys are numbers")
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key;
    }
}

/// The same in every build, as the site's address is not.
pub fn site_key(site: Site) -> u64 {
    (site.file().len() as u64) << 40 | u64::from(site.line()) << 16 | u64::from(site.column())
}

/// The last two sites that a thread passed. The same lock is another place after another path.
#[derive(Clone, Copy, Default)]
pub struct Path([u64; 2]);

pub struct Chance {
    pub temper: Temper,
    rng: ChaCha8Rng,
    passes: HashMap<u64, u32, BuildHasherDefault<Unhashed>>,
}

impl Chance {
    pub fn new(seed: u64, temper: Temper) -> Self {
        Self { temper, rng: ChaCha8Rng::seed_from_u64(seed), passes: HashMap::default() }
    }

    pub fn below(&mut self, count: usize) -> usize {
        if count > 1 { self.rng.random_range(0..count) } else { 0 }
    }

    pub fn turn_steps(&mut self) -> u32 {
        self.rng.random_range(1..=self.temper.turn_steps)
    }

    /// How long a thread that has come to a site is held up there, if at all.
    #[inline]
    pub fn stall(&mut self, path: &mut Path, at: Site) -> Option<Duration> {
        if self.temper.stalls == 0 {
            return None;
        }
        let (key, Path([older, old])) = (site_key(at), *path);
        *path = Path([old, key]);
        let mix =
            |hash: u64, key: u64| (hash.rotate_left(29) ^ key).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let passes = self.passes.entry([older, old, key, 0].into_iter().fold(0, mix)).or_default();
        *passes += 1;
        if self.rng.random::<u32>() / 1000 >= u32::MAX / 1_000_000 * self.temper.stalls / *passes {
            return None;
        }
        let steps = match self.rng.random_range(0..100) {
            // Long enough for timers to fire and keys to expire.
            0 => return Some(Duration::from_millis(self.rng.random_range(1..1500))),
            1..50 => self.temper.stall_steps >> self.rng.random_range(0..7),
            _ => self.temper.stall_steps,
        };
        Some(self.temper.step * self.rng.random_range(1..=steps.max(1)))
    }

    /// How long a sync takes.
    pub fn device_time(&mut self) -> Duration {
        self.temper.step * self.rng.random_range(0..=4 * self.temper.turn_steps.clamp(10, 100))
    }
}
