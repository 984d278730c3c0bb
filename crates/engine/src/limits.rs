//! What the store refuses, before anything is written.

use crate::{Error, Result};

pub use crate::error::Limit;

/// The largest key. With segments of 16 KiB or less it is the segment size less 152 bytes.
pub const MAX_KEY_BYTES: u64 = 16 << 10;
/// The largest value.
pub const MAX_VALUE_BYTES: u64 = 1 << 30;
/// The longest table name.
pub const MAX_TABLE_NAME_BYTES: u64 = 255;
/// The longest schema.
pub const MAX_SCHEMA_BYTES: u64 = 3000;
/// The most tables in a store.
pub const MAX_TABLES: u64 = 4096;
/// The most that a batch or transaction may hold in memory. A value that is kept in pieces or as a
/// blob goes straight to disk, and does not count.
pub const MAX_TRANSACTION_BYTES: u64 = 1 << 30;

/// Refuses a name that no table can have, with no store at hand.
///
/// ```
/// use logstor::limits::check_table_name;
///
/// assert!(check_table_name("users").is_ok());
/// assert!(check_table_name("").is_err() && check_table_name("a\nb").is_err());
/// assert!(check_table_name(&"x".repeat(256)).is_err());
/// ```
pub fn check_table_name(name: &str) -> Result<()> {
    if name.is_empty() || name.contains(char::is_control) {
        let why = format!("table name {name:?} is empty or has a control character");
        return Err(Error::Invalid(why));
    }
    Limit::TableName.check(name.len(), MAX_TABLE_NAME_BYTES)
}

/// Refuses a key that no store takes. One with small segments refuses [more](MAX_KEY_BYTES).
///
/// ```
/// use logstor::limits::check_key;
///
/// assert!(check_key([0; 16_384]).is_ok() && check_key([0; 16_385]).is_err());
/// ```
pub fn check_key(key: impl AsRef<[u8]>) -> Result<()> {
    Limit::Key.check(key.as_ref().len(), MAX_KEY_BYTES)
}
