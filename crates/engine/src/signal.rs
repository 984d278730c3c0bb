//! Waking a thread.

use logstor_segments::sync::{Condvar, Mutex};
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq)]
enum Call {
    #[default]
    None,
    Work,
    Stop,
}

/// Wakes a thread.
#[derive(Default)]
pub struct Signal {
    call: Mutex<Call>,
    raised: Condvar,
}

impl Signal {
    pub fn raise(&self) {
        let mut call = self.call.lock();
        if *call == Call::None {
            *call = Call::Work;
            drop(call);
            self.raised.notify_one();
        }
    }

    pub fn stop(&self) {
        *self.call.lock() = Call::Stop;
        self.raised.notify_one();
    }

    pub fn is_stopped(&self) -> bool {
        *self.call.lock() == Call::Stop
    }

    /// Waits for a call or for the timeout. Returns whether to go on.
    pub fn wait(&self, timeout: Duration) -> bool {
        let mut call = self.call.lock();
        if *call == Call::None {
            self.raised.wait_for(&mut call, timeout);
        }
        if *call == Call::Work {
            *call = Call::None;
        }
        *call != Call::Stop
    }
}
