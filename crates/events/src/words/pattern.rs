//! The words of a query, and how they are found in a line.

use super::visible::{self, Unit};
use super::{Folded, fold, fold_char, is_unspaced, readings};
use std::ops::Range;

/// A folded word to look for.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Word {
    pub text: Vec<u8>,
    /// Whether more letters may come before it, and after it.
    pub is_open_at_start: bool,
    pub is_open_at_end: bool,
    /// Whether it must touch the word before it, as the letters of 连接 do.
    is_joined: bool,
}

impl Word {
    pub fn is_whole(&self) -> bool {
        !(self.is_open_at_start || self.is_open_at_end)
    }

    pub fn matches(&self, word: &[u8]) -> bool {
        match (self.is_open_at_start, self.is_open_at_end) {
            (false, false) => word == self.text,
            (false, true) => word.starts_with(&self.text),
            (true, false) => word.ends_with(&self.text),
            (true, true) => word.windows(self.text.len()).any(|part| part == self.text),
        }
    }
}

/// The phrases that some text may mean: as it stands, and as copied from a line with escapes.
/// None is empty.
pub(crate) fn phrases(text: &str) -> Vec<Vec<Word>> {
    let (text, mut unescaped) = (text.as_bytes(), Vec::new());
    let mut texts = vec![text.to_vec()];
    texts.extend(visible::unescape(text, &mut unescaped).then_some(unescaped));
    readings(text, text, &mut Vec::new(), |reading| texts.push(reading.to_vec()));
    let mut phrases: Vec<_> = texts.into_iter().map(split).filter(|it| !it.is_empty()).collect();
    phrases.sort();
    phrases.dedup();
    phrases
}

fn split(mut text: Vec<u8>) -> Vec<Word> {
    visible::remove_terminal_codes(&mut text);
    let (mut folded, mut words) = (Vec::new(), Vec::new());
    fold(&text, &mut folded);
    let mut follows_unspaced = false;
    for text in folded.split(|&byte| byte == 0) {
        let is_unspaced = str::from_utf8(text).is_ok_and(|text| text.starts_with(is_unspaced));
        let is_joined = std::mem::replace(&mut follows_unspaced, is_unspaced) && is_unspaced;
        if !text.is_empty() {
            words.push(Word { text: text.into(), is_joined, ..Word::default() });
        }
    }
    words
}

impl Folded {
    pub fn has_phrase(&self, words: &[Word]) -> bool {
        let (first, second) = self.bytes.split_at(self.second_reading);
        find(first, words).next().is_some() || find(second, words).next().is_some()
    }
}

/// Each place in folded text where `words` stand one after another.
fn find(folded: &[u8], words: &[Word]) -> impl Iterator<Item = Range<usize>> {
    memchr::memchr_iter(words[0].text[0], folded).filter_map(move |start| {
        if !(words[0].is_open_at_start || start == 0 || folded[start - 1] == 0) {
            return None;
        }
        let mut end = start;
        for word in words {
            let gap = folded[end..].iter().position(|&byte| byte != 0)?;
            let rest = folded[end + gap..].strip_prefix(&word.text[..])?;
            let has_ended = rest.first().is_none_or(|&byte| byte == 0);
            if !(has_ended || word.is_open_at_end) || (word.is_joined && gap > 1) {
                return None;
            }
            end = folded.len() - rest.len();
        }
        Some(start..end)
    })
}

#[derive(Clone, Copy)]
struct Placed {
    byte: u8,
    start: u32,
    end: u32,
}

impl Unit for Placed {
    fn byte(self) -> u8 {
        self.byte
    }

    fn replaced(self, last: Self, byte: u8) -> Self {
        Self { byte, start: self.start, end: last.end }
    }
}

/// The bytes of `line` that make up each occurrence of a phrase, in no order.
pub(crate) fn locate(line: &[u8], phrases: &[&[Word]]) -> Vec<Range<usize>> {
    let place = |(&byte, start): (&u8, u32)| Placed { byte, start, end: start + 1 };
    let (placed, mut found) = (Vec::from_iter(line.iter().zip(0..).map(place)), Vec::new());
    readings(line, &placed, &mut Vec::new(), |reading| {
        let text: Vec<u8> = reading.iter().map(|unit| unit.byte).collect();
        let (mut folded, mut places, mut at) = (Vec::new(), Vec::new(), 0);
        for chunk in text.utf8_chunks() {
            let letters = chunk.valid().chars().chain(chunk.invalid().iter().map(|_| ' '));
            for letter in letters {
                fold_char(letter, &mut folded);
                let place = (reading[at].start, reading[at + letter.len_utf8() - 1].end);
                places.resize(folded.len(), place);
                at += letter.len_utf8();
            }
        }
        let ranges = phrases.iter().flat_map(|words| find(&folded, words));
        found.extend(ranges.map(|it| places[it.start].0 as usize..places[it.end - 1].1 as usize));
    });
    found
}
