//! The time by which keys expire.

use logstor_disk::Clock;
use logstor_format::Timestamp;
use std::sync::Arc;

/// The user's clock, to the millisecond.
#[derive(Clone, Debug)]
pub struct WallClock(pub Arc<dyn Clock>);

impl WallClock {
    pub fn now(&self) -> Timestamp {
        Timestamp(self.0.now().as_millis().try_into().unwrap_or(u64::MAX))
    }
}
