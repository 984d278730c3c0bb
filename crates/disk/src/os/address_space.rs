//! How much the process may map. A file that is not mapped is only slower, but a heap that cannot
//! grow ends the process, so mappings stop well short of the system's limits.

use rustix::process::{Resource, getrlimit};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

static MAPPED_BYTES: AtomicUsize = AtomicUsize::new(0);
static MAPPINGS: AtomicUsize = AtomicUsize::new(0);

/// One mapping's part of the address space. Dropping it gives that back.
#[derive(Debug)]
pub(super) struct Share {
    size_bytes: usize,
}

impl Share {
    /// `None` if the process cannot spare it.
    pub fn take(size_bytes: usize) -> Option<Self> {
        let most_bytes = most_bytes();
        let add = |bytes: usize| bytes.checked_add(size_bytes).filter(|&sum| sum <= most_bytes);
        MAPPED_BYTES.fetch_update(Relaxed, Relaxed, add).ok()?;
        let share = Self { size_bytes };
        (MAPPINGS.fetch_add(1, Relaxed) < most_mappings()).then_some(share)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        MAPPED_BYTES.fetch_sub(self.size_bytes, Relaxed);
        MAPPINGS.fetch_sub(1, Relaxed);
    }
}

/// A quarter of the address space that the rest of the process leaves.
fn most_bytes() -> usize {
    #[cfg(not(target_os = "openbsd"))]
    let limit = getrlimit(Resource::As).current;
    #[cfg(target_os = "openbsd")]
    let limit = getrlimit(Resource::Data).current;
    let Some(limit_bytes) = limit.and_then(|bytes| usize::try_from(bytes).ok()) else {
        return usize::MAX / 4;
    };
    let used_bytes = first_number("/proc/self/statm").unwrap_or(0) * rustix::param::page_size();
    let other_bytes = used_bytes.saturating_sub(MAPPED_BYTES.load(Relaxed));
    limit_bytes.saturating_sub(other_bytes) / 4
}

/// Half of `vm.max_map_count`, which the allocator and the stacks of threads draw on too.
fn most_mappings() -> usize {
    const USUAL_LIMIT: usize = 65_530;
    static LIMIT: AtomicUsize = AtomicUsize::new(0);
    if LIMIT.load(Relaxed) == 0 {
        LIMIT.store(first_number("/proc/sys/vm/max_map_count").unwrap_or(USUAL_LIMIT), Relaxed);
    }
    LIMIT.load(Relaxed) / 2
}

/// `None` on a system that has no such file.
fn first_number(path: &str) -> Option<usize> {
    std::fs::read_to_string(path).ok()?.split_whitespace().next()?.parse().ok()
}
