//! Waking a thread.

// The standard library's, because `parking_lot` lists all sleepers in one table, where the entry of
// an idle thread would hang a forked child.
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq)]
enum Call {
    #[default]
    None,
    Work,
    Stop,
}

#[derive(Default)]
pub struct Signal {
    call: Mutex<Call>,
    raised: Condvar,
}

impl Signal {
    fn call(&self) -> MutexGuard<'_, Call> {
        self.call.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn raise(&self) {
        let mut call = self.call();
        if *call == Call::None {
            *call = Call::Work;
            drop(call);
            self.raised.notify_one();
        }
    }

    pub fn stop(&self) {
        *self.call() = Call::Stop;
        self.raised.notify_one();
    }

    pub fn is_stopped(&self) -> bool {
        *self.call() == Call::Stop
    }

    /// Waits for a call or for the timeout. Returns whether to go on.
    pub fn wait(&self, timeout: Duration) -> bool {
        let waited = self.raised.wait_timeout_while(self.call(), timeout, |it| *it == Call::None);
        let (mut call, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if *call == Call::Work {
            *call = Call::None;
        }
        *call != Call::Stop
    }
}
