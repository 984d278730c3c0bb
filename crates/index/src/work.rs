//! Telling the simulator how much is done under a lock. It costs nothing without the feature.

/// Counts entries as looked at.
#[inline(always)]
pub fn count(_entries: usize) {
    #[cfg(feature = "simulation")]
    logstor_disk::sync::work(_entries as u64);
}
