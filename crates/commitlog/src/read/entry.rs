//! What a replay gives.

use super::shared::Share;
use crate::Position;
use std::fmt;
use std::ops::{Deref, Range};

/// An entry of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// What its append returned.
    pub position: Position,
    /// What was appended.
    pub payload: Payload,
}

/// An entry's bytes, which outlive the replay and the log.
///
/// Entries that were read together share their memory until the last of them is dropped: about
/// 32 KiB, or more near a larger entry. To keep a few of many, use [`Payload::into_vec`].
#[derive(Clone)]
pub struct Payload {
    shared: Share,
    range: Range<usize>,
}

impl Payload {
    #[inline]
    pub(super) fn part_of(shared: Share, range: Range<usize>) -> Self {
        Self { shared, range }
    }

    /// The bytes, in memory of their own. A fragmented entry's are not copied.
    pub fn into_vec(mut self) -> Vec<u8> {
        match self.shared.get_mut() {
            Some(bytes) if bytes.len() == self.range.len() => std::mem::take(bytes),
            _ => self.to_vec(),
        }
    }
}

impl Deref for Payload {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.shared[self.range.clone()]
    }
}

impl From<Vec<u8>> for Payload {
    #[inline]
    fn from(bytes: Vec<u8>) -> Self {
        Self { range: 0..bytes.len(), shared: Share::new(bytes) }
    }
}

impl From<Payload> for Vec<u8> {
    fn from(payload: Payload) -> Self {
        payload.into_vec()
    }
}

impl AsRef<[u8]> for Payload {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self.escape_ascii())
    }
}

impl<T: AsRef<[u8]> + ?Sized> PartialEq<T> for Payload {
    fn eq(&self, other: &T) -> bool {
        self[..] == *other.as_ref()
    }
}

impl Eq for Payload {}

#[cfg(test)]
mod tests {
    use crate::{Options, Position};
    use logstor_disk::MemoryDisk;
    use std::sync::Arc;

    #[test]
    fn a_small_entry_does_not_keep_the_room_of_a_large_one() {
        let log = Options::new().disk(Arc::new(MemoryDisk::new())).open("log").unwrap();
        log.append(vec![1; 2 << 20]).unwrap();
        log.append(b"small").unwrap();
        let mut replay = log.replay(Position::START).unwrap();
        assert_eq!(replay.next().unwrap().unwrap().payload.len(), 2 << 20);
        let small = replay.next().unwrap().unwrap().payload;
        assert_eq!(small, "small");
        assert!(small.shared.capacity() <= 256 << 10, "{}", small.shared.capacity());
    }
}
