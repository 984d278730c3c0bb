//! Keys in the form in which they sort.

use logstor_format::{KeyOrder, Token};
use smallvec::SmallVec;
use std::cmp::Ordering;

const SHARD_BITS: u32 = 6;

/// How many shards a table has. Hashed tokens spread evenly; the tokens of ordered keys do not.
pub fn shard_count(order: KeyOrder) -> usize {
    match order {
        KeyOrder::Hashed => 1 << SHARD_BITS,
        KeyOrder::Bytes => 1,
    }
}

#[inline]
pub(crate) fn shard_of(order: KeyOrder, token: Token) -> usize {
    if order == KeyOrder::Hashed {
        usize::from(token.to_sortable()[0] >> (8 - SHARD_BITS))
    } else {
        0
    }
}

/// A key as bytes that sort in table order: in a hashed table its token comes first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SortKey {
    bytes: SmallVec<[u8; 32]>,
    hashed: bool,
}

impl Ord for SortKey {
    /// The first eight bytes settle most comparisons, with no call to compare memory.
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self.bytes.first_chunk(), other.bytes.first_chunk()) {
            (Some(ours), Some(theirs)) if ours != theirs => {
                u64::from_be_bytes(*ours).cmp(&u64::from_be_bytes(*theirs))
            }
            _ => self.cmp_whole(other),
        }
    }
}

impl PartialOrd for SortKey {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl SortKey {
    #[inline(never)]
    fn cmp_whole(&self, other: &Self) -> Ordering {
        (&self.bytes, self.hashed).cmp(&(&other.bytes, other.hashed))
    }

    /// The sort key of `key`.
    #[inline(always)]
    pub fn new(order: KeyOrder, key: &[u8]) -> Self {
        match order {
            KeyOrder::Bytes => Self { bytes: SmallVec::from_slice(key), hashed: false },
            KeyOrder::Hashed => Self::hashed(Token::murmur3(key), key),
        }
    }

    #[inline(always)]
    fn hashed(token: Token, key: &[u8]) -> Self {
        let mut inline = [0; 32];
        inline[..8].copy_from_slice(&token.to_sortable());
        let bytes = match inline.get_mut(8..8 + key.len()) {
            Some(room) => {
                room.copy_from_slice(key);
                SmallVec::from_buf_and_len(inline, 8 + key.len())
            }
            None => SmallVec::from_vec([&inline[..8], key].concat()),
        };
        Self { bytes, hashed: true }
    }

    /// Sorts at or before every key with this token or a higher one, and after all others.
    pub fn first_of(order: KeyOrder, token: Token) -> Self {
        match order {
            KeyOrder::Hashed => Self::hashed(token, &[]),
            KeyOrder::Bytes => {
                let bytes = token.to_sortable();
                let size = bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
                Self::new(order, &bytes[..size])
            }
        }
    }

    /// The lowest sort key above this one. A bound: it need not be any key's.
    pub fn successor(mut self) -> Self {
        self.bytes.push(0);
        self
    }

    /// The user's key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.bytes[if self.hashed { 8 } else { 0 }..]
    }

    /// The key's token.
    #[inline]
    pub fn token(&self) -> Token {
        Token::from_sortable(window(&self.bytes, 0).to_be_bytes())
    }

    /// Which of its table's shards holds the key. Shards are in table order.
    #[inline]
    pub fn shard(&self) -> usize {
        if self.hashed { shard_of(KeyOrder::Hashed, self.token()) } else { 0 }
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn order(&self) -> KeyOrder {
        if self.hashed { KeyOrder::Hashed } else { KeyOrder::Bytes }
    }
}

/// The eight bytes from `skip` on, padded with zeros, as a number that sorts as they do.
#[inline(always)]
pub(crate) fn window(bytes: &[u8], skip: usize) -> u64 {
    let rest = bytes.get(skip..).unwrap_or(&[]);
    match rest.first_chunk() {
        Some(eight) => u64::from_be_bytes(*eight),
        None => short_window(rest),
    }
}

#[inline(never)]
fn short_window(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(0, |word, &byte| word << 8 | u64::from(byte))
        .unbounded_shl(64 - 8 * bytes.len() as u32)
}

pub(crate) fn common_prefix_size(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).take_while(|(a, b)| a == b).count()
}

/// The shortest bytes above `below` and not above `above`.
pub(crate) fn separator(below: &SortKey, above: &SortKey) -> Box<[u8]> {
    above.bytes()[..=common_prefix_size(below.bytes(), above.bytes())].into()
}
