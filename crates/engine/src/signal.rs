//! Waking a thread.

use logstor_disk::sync::Monitor;
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq)]
enum Call {
    #[default]
    None,
    Work,
    Stop,
}

impl Call {
    /// Returns whether it was `from`.
    fn change(&mut self, from: Self, to: Self) -> bool {
        let changes = *self == from;
        if changes {
            *self = to;
        }
        changes
    }
}

#[derive(Default)]
pub struct Signal(Monitor<Call>);

impl Signal {
    pub fn raise(&self) {
        if self.0.with(|call| call.change(Call::None, Call::Work)) {
            self.0.notify_all();
        }
    }

    pub fn stop(&self) {
        self.0.with(|call| *call = Call::Stop);
        self.0.notify_all();
    }

    pub fn is_stopped(&self) -> bool {
        self.0.with(|call| *call == Call::Stop)
    }

    /// Waits for a call or for the timeout. Returns whether to go on.
    pub fn wait(&self, timeout: Duration) -> bool {
        let answer = |call: &mut Call| call.change(Call::Work, Call::None) || *call != Call::Stop;
        self.0.wait_while(timeout, |call| *call == Call::None, answer)
    }
}
