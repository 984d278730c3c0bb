//! The ids of records.

/// The id of a record. As a key it is eight big-endian bytes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordId([u8; 8]);

impl RecordId {
    /// The id as a number.
    pub fn get(self) -> u64 {
        u64::from_be_bytes(self.0)
    }

    /// The key whose presence says that the id is preallocated and has no value yet.
    pub(crate) fn reservation(self) -> [u8; 9] {
        let mut key = [0; 9];
        key[..8].copy_from_slice(&self.0);
        key
    }
}

impl From<u64> for RecordId {
    fn from(id: u64) -> Self {
        Self(id.to_be_bytes())
    }
}

impl From<RecordId> for u64 {
    fn from(id: RecordId) -> Self {
        id.get()
    }
}

impl AsRef<[u8]> for RecordId {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl std::fmt::Display for RecordId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.get().fmt(f)
    }
}

impl std::fmt::Debug for RecordId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "RecordId({self})")
    }
}
