//! How one value is written.

use crate::{Durability, Expiry};
use std::time::Duration;

/// How to write one value. A [`Durability`], an [`Expiry`] or a time to live converts to this.
///
/// ```
/// use logstor::{Durability, WriteOptions};
/// use std::time::Duration;
///
/// # let dir = tempfile::tempdir()?;
/// # let sessions = logstor::Store::open(dir.path())?.table("sessions")?;
/// let options = WriteOptions::new().ttl(Duration::from_millis(1)).durability(Durability::Sync);
/// sessions.put_with("9f2c", "ada", options)?;
/// std::thread::sleep(Duration::from_millis(2));
/// assert_eq!(sessions.get("9f2c")?, None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct WriteOptions {
    pub(crate) durability: Option<Durability>,
    pub(crate) expiry: Expiry,
}

impl WriteOptions {
    /// The store's durability and the table's time to live.
    pub fn new() -> Self {
        Self::default()
    }

    /// What the write has survived when it returns.
    pub fn durability(self, durability: Durability) -> Self {
        Self { durability: Some(durability), ..self }
    }

    /// When the value expires.
    pub fn expiry(self, expiry: impl Into<Expiry>) -> Self {
        Self { expiry: expiry.into(), ..self }
    }

    /// How long the value lives.
    pub fn ttl(self, ttl: Duration) -> Self {
        self.expiry(ttl)
    }
}

impl From<Durability> for WriteOptions {
    fn from(durability: Durability) -> Self {
        Self::new().durability(durability)
    }
}

impl From<Expiry> for WriteOptions {
    fn from(expiry: Expiry) -> Self {
        Self::new().expiry(expiry)
    }
}

impl From<Duration> for WriteOptions {
    fn from(ttl: Duration) -> Self {
        Self::new().ttl(ttl)
    }
}
