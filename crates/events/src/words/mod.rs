//! What a word is: a run of Unicode letters and digits, without case, in the text that a person
//! sees. In a script without spaces each letter is a word. The index and the scan both ask here, so
//! they cannot disagree; and so a change here needs a new segment version.

mod pattern;
pub(crate) mod visible;

pub(crate) use pattern::{Word, locate, phrases};

use std::ops::Range;
use visible::Unit;

/// Zeros that follow the text, so that its end can be read in whole blocks.
const PADDING_BYTES: usize = 64;

/// A line with its case folded, and a zero byte wherever there is no word.
#[derive(Debug, Default)]
pub(crate) struct Folded {
    bytes: Vec<u8>,
    /// Where in `bytes` the line starts again, if it has two [`readings`]; otherwise zero.
    second_reading: usize,
    scratch: Vec<u8>,
}

impl Folded {
    pub fn set(&mut self, line: &[u8]) {
        let Self { bytes, second_reading, scratch } = self;
        bytes.clear();
        readings(line, line, scratch, |reading| {
            *second_reading = bytes.len();
            fold(reading, bytes);
            bytes.push(0);
        });
        bytes.extend([0; PADDING_BYTES]);
    }

    /// The text, followed by at least 16 zeros.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Calls `visit` with the place of each word in [`Self::bytes`].
    #[inline]
    pub fn for_each_word(&self, mut visit: impl FnMut(Range<usize>)) {
        // Edges are found 64 bytes at a time: a branch per byte would cost most of a flush.
        let mut start = None;
        for (index, block) in self.bytes.as_chunks::<64>().0.iter().enumerate() {
            let inside = nonzero_bits(block);
            let mut edges = inside ^ (inside << 1 | u64::from(start.is_some()));
            while edges != 0 {
                let edge = index * 64 + edges.trailing_zeros() as usize;
                edges &= edges - 1;
                match start.take() {
                    Some(start) => visit(start..edge),
                    None => start = Some(edge),
                }
            }
        }
    }
}

/// Calls `visit` with what a person sees in `line`, whose bytes `units` are. Outside JSON,
/// `"CORP\nancy"` may or may not hold an escape, so such a line is read both ways.
#[inline]
fn readings<U: Unit>(line: &[u8], units: &[U], scratch: &mut Vec<U>, mut visit: impl FnMut(&[U])) {
    if memchr::memchr2(b'\\', 0x1b, line).is_none() {
        return visit(units);
    }
    let is_json = visible::is_json(line);
    for depth in [usize::from(is_json), visible::MAX_DEPTH] {
        scratch.clear();
        let has_more = visible::unescape_strings(units, depth, is_json, scratch);
        visible::remove_terminal_codes(scratch);
        visit(scratch);
        if !has_more {
            break;
        }
    }
}

#[inline]
fn fold(text: &[u8], out: &mut Vec<u8>) {
    if text.is_ascii() {
        return out.extend(text.iter().map(|&byte| fold_ascii(byte)));
    }
    for chunk in text.utf8_chunks() {
        chunk.valid().chars().for_each(|letter| fold_char(letter, out));
        out.push(0);
    }
}

/// Whether it is a letter or a mark of a script whose words are not set apart. Korean has spaces,
/// but joins its particles to the word.
fn is_unspaced(letter: char) -> bool {
    match u32::from(letter) {
        ..0xe00 => false,
        // The tone marks and signs of Thai, Lao, Myanmar and Khmer, which are not alphabetic.
        0xe47..=0xe4e | 0xec8..=0xecc | 0x1037..=0x103a | 0x17c9..=0x17d3 => true,
        // Those scripts and Tibetan; Han, kana, Bopomofo and Yi; Hangul.
        0xe00..=0x109f | 0x1780..=0x17ff => letter.is_alphabetic(),
        0x3005..=0xa4cf
        | 0xf900..=0xfaff
        | 0xff66..=0xff9f
        | 0x20000..=0x3ffff
        | 0xac00..=0xd7a3 => letter.is_alphabetic(),
        _ => false,
    }
}

#[inline]
fn nonzero_bits(block: &[u8; 64]) -> u64 {
    const LOW: u64 = 0x7f7f_7f7f_7f7f_7f7f;
    block.as_chunks().0.iter().enumerate().fold(0, |bits, (index, eight)| {
        let eight = u64::from_le_bytes(*eight);
        let high_bits = (((eight & LOW) + LOW) | eight) & !LOW;
        bits | (high_bits.wrapping_mul(0x0002_0408_1020_4081) >> 56) << (8 * index)
    })
}

#[inline]
fn fold_ascii(byte: u8) -> u8 {
    let is_word = ((byte | 0x20).wrapping_sub(b'a') < 26) | (byte.wrapping_sub(b'0') < 10);
    // Digits have this bit already.
    if is_word { byte | 0x20 } else { 0 }
}

fn fold_char(letter: char, out: &mut Vec<u8>) {
    if letter.is_ascii() {
        return out.push(fold_ascii(letter as u8));
    }
    if is_unspaced(letter) {
        // Two that touch are one zero apart, and any others more.
        out.extend(out.last().is_some_and(|&last| last != 0).then_some(0));
        out.extend_from_slice(letter.encode_utf8(&mut [0; 4]).as_bytes());
        return out.push(0);
    }
    if !letter.is_alphanumeric() {
        return out.push(0);
    }
    // By way of the capital, so that ς and σ meet. The dotless ı is a letter of its own.
    let mut capitals = letter.to_uppercase();
    let capital = if capitals.len() == 1 && letter != 'ı' { capitals.next() } else { None };
    let small = capital.unwrap_or(letter).to_lowercase().next().unwrap_or(letter);
    out.extend_from_slice(small.encode_utf8(&mut [0; 4]).as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn split(text: &str) -> Vec<Vec<u8>> {
        let (mut folded, mut words) = (Folded::default(), Vec::new());
        folded.set(text.as_bytes());
        folded.for_each_word(|word| words.push(folded.bytes[word].to_vec()));
        words
    }

    #[test]
    fn case_is_folded_in_every_script() {
        assert_eq!(split("ΟΔΟΣ Straße ОШИБКА İz"), split("οδος STRAẞE ошибка iz"));
        assert_eq!(split("blk_-42, 日本x!"), ["blk", "42", "日", "本", "x"].map(Vec::from));
        assert_ne!(split("ı"), split("i"));
    }

    proptest! {
        #[test]
        fn words_are_those_of_a_plain_split(text in r"[ -\[\]-~é]{0,300}") {
            let lower = text.to_lowercase();
            let plain = lower.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
            prop_assert_eq!(split(&text), plain.map(Vec::from).collect::<Vec<_>>());
        }
    }
}
