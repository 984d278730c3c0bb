//! Closing.

use super::Engine;
use crate::Result;
use logstor_segments::sync::Ordering;

impl Engine {
    /// Makes everything durable and lets go of the files, which it does even if the former fails.
    pub fn close(&self) -> Result<()> {
        // Held throughout, so that a second caller returns only once the lock is free.
        let mut lock = self.lock.lock();
        let writer = self.writer.lock();
        if self.closed.swap(true, Ordering::AcqRel) {
            return Ok(());
        }
        drop(writer);
        let mut maintenance = self.maintenance.lock();
        let outcome =
            if self.options.read_only { Ok(()) } else { self.wind_down(&mut maintenance) };
        *maintenance = Default::default();
        *self.ledger.lock() = None;
        self.blobs.close();
        self.writer.lock().log.detach();
        self.files.detach(0);
        *lock = None;
        drop((maintenance, lock));
        self.wake_tasks();
        outcome
    }
}
