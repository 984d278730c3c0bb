//! Entries, multi-entries and fragments.

use super::checksum::{extend, extend_words, of_words, shift};
use super::{Version, is_zero, put_words, words};
use crate::Damage;
use std::ops::Range;

const MULTI_MARKER: u32 = 0xFFFF_FFFF;
const FRAGMENT_MARKER: u32 = 0xFFFF_FFFE;
const ENTRY_HEADER_BYTES: usize = 8;
const MULTI_HEADER_BYTES: usize = 12;
pub(crate) const FRAGMENT_HEADER_BYTES: usize = 24;

/// Where a part belongs in a fragmented entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fragment {
    pub stream: u32,
    /// Payload bytes before this part.
    pub offset: u32,
    /// Payload bytes after this part.
    pub remaining: u32,
}

/// An entry or a fragment, as indexes into the content that it was decoded from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    start: usize,
    payload_start: usize,
    payload_end: usize,
}

impl Record {
    #[inline]
    fn new(start: usize, header_bytes: usize, payload_end: usize) -> Self {
        Self { start, payload_start: start + header_bytes, payload_end }
    }

    /// A plain entry, as it is from version 3 on.
    #[inline]
    pub fn plain(start: usize, end: usize) -> Self {
        Self::new(start, ENTRY_HEADER_BYTES, end)
    }

    #[inline]
    pub fn start(&self) -> usize {
        self.start
    }

    #[inline]
    pub fn payload(&self) -> Range<usize> {
        self.payload_start..self.payload_end
    }

    /// Where this belongs, if it is a fragment.
    pub fn fragment(&self, content: &[u8]) -> Option<Fragment> {
        let header = words(&content[self.start..self.payload_start], 0);
        header.map(|[_, _, stream, offset, remaining]| Fragment { stream, offset, remaining })
    }
}

impl Version {
    /// The size of the checksum that ends an entry or a multi-entry.
    #[inline]
    fn closing_bytes(self) -> usize {
        if self == Self::V2 { 4 } else { 0 }
    }

    #[inline]
    pub(crate) fn entry_bytes(self, payload_bytes: usize) -> usize {
        ENTRY_HEADER_BYTES + payload_bytes + self.closing_bytes()
    }

    /// The size of the record for a batch: a plain entry for one payload, else a multi-entry.
    pub(crate) fn batch_bytes(self, payloads: &[&[u8]]) -> usize {
        let wrapper =
            if payloads.len() > 1 { MULTI_HEADER_BYTES + self.closing_bytes() } else { 0 };
        let sizes = payloads.iter().map(|payload| self.entry_bytes(payload.len()));
        sizes.fold(wrapper, usize::saturating_add)
    }
}

/// Appends the record for a batch, and tells `started` where in `out` each entry begins.
pub(super) fn encode_batch(
    version: Version,
    payloads: &[&[u8]],
    out: &mut Vec<u8>,
    mut started: impl FnMut(usize),
) {
    let is_multi = payloads.len() > 1;
    let mut closing = 0;
    if is_multi {
        let size = version.batch_bytes(payloads) as u32;
        closing = of_words(&[MULTI_MARKER, size]);
        put_words(out, &[MULTI_MARKER, size, closing]);
    }
    for payload in payloads {
        started(out.len());
        let size = version.entry_bytes(payload.len()) as u32;
        let of_size = of_words(&[size]);
        put_words(out, &[size, of_size]);
        out.extend_from_slice(payload);
        if version == Version::V2 {
            let of_entry = extend(of_size, payload);
            put_words(out, &[of_entry]);
            closing = extend_words(closing, &[of_entry]);
        }
    }
    if is_multi && version == Version::V2 {
        put_words(out, &[closing]);
    }
}

pub(super) fn encode_fragment(fragment: Fragment, part: &[u8], out: &mut Vec<u8>) {
    let size = (FRAGMENT_HEADER_BYTES + part.len()) as u32;
    let header = [FRAGMENT_MARKER, size, fragment.stream, fragment.offset, fragment.remaining];
    put_words(out, &header);
    put_words(out, &[of_words(&header)]);
    out.extend_from_slice(part);
}

/// Whether the rest of a chunk holds no record.
#[inline]
pub(crate) fn is_padding(rest: &[u8]) -> bool {
    matches!(words(rest, 0), None | Some([0])) && is_zero(rest)
}

/// Decodes the records of a chunk from index `at` on, and gives the index at which they stop: at
/// the padding, or at a bad one. A multi-entry's members are kept only if all are good.
/// [`Damage::Truncated`] means that a record runs past `content`.
pub(crate) fn decode_records(
    version: Version,
    content: &[u8],
    mut at: usize,
    records: &mut Vec<Record>,
) -> (usize, Option<Damage>) {
    loop {
        if is_padding(content.get(at..).unwrap_or_default()) {
            return (at, None);
        }
        let kept = records.len();
        let end = match words(content, at) {
            None => Err(Damage::Truncated),
            Some([0]) => Err(Damage::Padding),
            Some([MULTI_MARKER]) => decode_multi(version, content, at, records),
            Some([FRAGMENT_MARKER]) if version == Version::V4 => {
                decode_fragment(content, at, records)
            }
            Some(_) => decode_entry(version, content, at, records),
        };
        match end {
            Ok(end) => at = end,
            Err(damage) => {
                records.truncate(kept);
                return (at, Some(damage));
            }
        }
    }
}

/// The end of a record of `size` bytes at `at`.
#[inline]
fn end_of(content: &[u8], at: usize, size: u32, least: usize) -> Result<usize, Damage> {
    match size as usize {
        size if size < least => Err(Damage::Record),
        size if size > content.len() - at => Err(Damage::Truncated),
        size => Ok(at + size),
    }
}

#[inline]
fn require(intact: bool) -> Result<(), Damage> {
    if intact { Ok(()) } else { Err(Damage::Record) }
}

/// The checksum of the size of an entry, as it is stored, for each small size of payload.
static SMALL_SIZE_SUMS: [[u8; 4]; 1024] = {
    let mut sums = [[0; 4]; _];
    let mut payload_bytes = 0;
    while payload_bytes < sums.len() {
        let size = (ENTRY_HEADER_BYTES + payload_bytes) as u32;
        sums[payload_bytes] = shift(size.swap_bytes(), 32).to_be_bytes();
        payload_bytes += 1;
    }
    sums
};

/// [`decode_plain_entry`] for the entries that come so thick that each instruction counts. Gives
/// `None` for a larger one, and for one that ends after `until`.
#[inline(always)]
pub(crate) fn decode_small_entry(content: &[u8], at: usize, until: usize) -> Option<Record> {
    let at = at as u32 as usize;
    let header = content.get(at..at + ENTRY_HEADER_BYTES)?;
    let [size] = words(header, 0)?;
    let end = at.wrapping_add(size as usize);
    if end > until {
        return None;
    }
    let sum = SMALL_SIZE_SUMS.get((size as usize).wrapping_sub(ENTRY_HEADER_BYTES))?;
    (header[4..] == *sum).then_some(Record::plain(at, end))
}

/// The plain entry at `at`. Any other record is an error here.
#[inline(always)]
pub(crate) fn decode_plain_entry(
    version: Version,
    content: &[u8],
    at: usize,
) -> Result<Record, Damage> {
    let [size, of_size] = words(content, at).ok_or(Damage::Truncated)?;
    require(size != 0 && of_size == of_words(&[size]))?;
    let end = end_of(content, at, size, version.entry_bytes(0))?;
    let record = Record::new(at, ENTRY_HEADER_BYTES, end - version.closing_bytes());
    if version == Version::V2 {
        let sum = extend(of_size, &content[record.payload()]);
        require(words(content, record.payload_end) == Some([sum]))?;
    }
    Ok(record)
}

fn decode_entry(
    version: Version,
    content: &[u8],
    at: usize,
    records: &mut Vec<Record>,
) -> Result<usize, Damage> {
    let record = decode_plain_entry(version, content, at)?;
    records.push(record);
    Ok(record.payload_end + version.closing_bytes())
}

fn decode_multi(
    version: Version,
    content: &[u8],
    at: usize,
    records: &mut Vec<Record>,
) -> Result<usize, Damage> {
    let [marker, size, mut closing] = words(content, at).ok_or(Damage::Truncated)?;
    require(closing == of_words(&[marker, size]))?;
    let least = MULTI_HEADER_BYTES + version.entry_bytes(0) + version.closing_bytes();
    let end = end_of(content, at, size, least)?;
    let members = &content[..end - version.closing_bytes()];
    let mut member = at + MULTI_HEADER_BYTES;
    while member < members.len() {
        member = decode_entry(version, members, member, records).or(Err(Damage::Record))?;
        closing = extend(closing, &members[member - version.closing_bytes()..member]);
    }
    require(version != Version::V2 || words(content, member) == Some([closing]))?;
    Ok(end)
}

fn decode_fragment(content: &[u8], at: usize, records: &mut Vec<Record>) -> Result<usize, Damage> {
    let [header @ .., stored] = words::<6>(content, at).ok_or(Damage::Truncated)?;
    require(stored == of_words(&header))?;
    let end = end_of(content, at, header[1], FRAGMENT_HEADER_BYTES)?;
    records.push(Record::new(at, FRAGMENT_HEADER_BYTES, end));
    Ok(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_way_to_a_small_entry_agrees_with_the_long_one() {
        for payload_bytes in 0..1100 {
            let mut content = vec![9; 3];
            encode_batch(Version::V4, &[&vec![1; payload_bytes]], &mut content, |_| {});
            let (end, record) = (content.len(), decode_plain_entry(Version::V4, &content, 3).ok());
            assert_eq!(record.map(|it| it.payload()), Some(11..end));
            let small = decode_small_entry(&content, 3, end);
            assert_eq!(small, record.filter(|_| payload_bytes < 1024));
            assert_eq!(decode_small_entry(&content, 3, end - 1), None);
            for at in 3..11 {
                content[at] ^= 1;
                assert_eq!(decode_small_entry(&content, 3, usize::MAX), None);
                content[at] ^= 1;
            }
        }
    }
}
