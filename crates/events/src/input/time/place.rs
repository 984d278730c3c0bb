//! Where a time stands in its line, by what comes before it.

use super::spellings::Spelling;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// It starts the line, or stands where a known format has the line's time.
    Sure,
    /// A bare Unix time starts the line. It may as well be an identifier.
    Number,
    /// After so many tokens that are no sentence, such as a host and a thread, and this sign.
    Tagged(Spelling, usize, Option<u8>),
    /// In a field that is not known to hold the line's time. The number is a hash of its name.
    Field(u32),
    /// Within a sentence, or on an indented line. The number is a hash of what leads up to it.
    Prose(Spelling, u32),
}

const MAX_TAGS: usize = 5;

#[rustfmt::skip]
const LEVELS: [&str; 19] = [
    "trace", "debug", "info", "notice", "warn", "warning", "error", "err", "fatal", "critical",
    "severe", "fine", "verbose", "dbg", "inf", "wrn", "crit", "panic", "log",
];

#[rustfmt::skip]
const LEADING_WORDS: [&str; 22] = [
    "at", "on", "since", "until", "till", "from", "to", "before", "after", "by", "for", "of", "is",
    "was", "and", "between", "than", "as", "expires", "expired", "due", "dated",
];

const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

pub(in crate::input) fn is_level(word: &[u8]) -> bool {
    is_among(word, &LEVELS)
}

fn is_among(word: &[u8], words: &[&str]) -> bool {
    words.iter().any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}

pub(super) fn of(before: &[u8], spelling: Spelling) -> Place {
    let is_indented = matches!(before, [b'\t' | b'|', ..] | [b' ', b' ' | b'\t' | b'|', ..]);
    let before = without_weekday(without_priority(before));
    let mut words = before.split(|&byte| !is_letter(byte)).filter(|word| !word.is_empty());
    let is_level = |word: &[u8]| matches!(word, [b'A'..=b'Z']) || is_level(word);
    if !is_indented && words.all(is_level) {
        return Place::Sure;
    }
    let tokens = || before.split(u8::is_ascii_whitespace).filter(|token| !token.is_empty());
    let count = tokens().count();
    let is_plain = |token: &[u8]| {
        token.iter().all(|it| it.is_ascii_alphabetic() || !it.is_ascii()) && !is_level(token)
    };
    let is_sentence = tokens().zip(tokens().skip(1)).any(|(a, b)| is_plain(a) && is_plain(b));
    let is_access_log =
        spelling == Spelling::DayFirst && before.ends_with(b" [") && (3..=6).contains(&count);
    if is_access_log && !is_indented && !is_sentence {
        return Place::Sure;
    }
    let end = before.iter().rposition(|&byte| is_letter(byte)).map_or(0, |at| at + 1);
    let start = before[..end].iter().rposition(|&byte| !is_letter(byte)).map_or(0, |at| at + 1);
    let (word, signs) = (&before[start..end], before[end..].trim_ascii());
    let is_label = (signs.starts_with(b":") && !is_level(word)) || signs.contains(&b'=');
    let is_name = count == 1 && signs == b":" && !is_indented;
    let anchor = match is_label {
        true if is_name && !before[..end].iter().all(u8::is_ascii_alphabetic) => {
            return Place::Tagged(spelling, count, signs.last().copied());
        }
        // Each line may have another host's name there.
        true if is_name && word.first().is_some_and(u8::is_ascii_lowercase) => signs,
        true => word,
        false if is_among(word, &LEADING_WORDS) && !signs.contains(&b'|') => word,
        false if is_indented || is_sentence || count > MAX_TAGS => signs,
        false => return Place::Tagged(spelling, count, signs.last().copied()),
    };
    Place::Prose(spelling, crc32fast::hash(anchor))
}

fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii()
}

/// Without syslog's `<34>` or `<34>1 `, or a byte-order mark.
fn without_priority(text: &[u8]) -> &[u8] {
    let Some(rest) = text.strip_prefix(b"<") else {
        return text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    };
    let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let rest = rest[digits..].strip_prefix(b">").filter(|_| (1..=3).contains(&digits));
    rest.map_or(text, |rest| rest.strip_prefix(b"1 ").unwrap_or(rest))
}

fn without_weekday(text: &[u8]) -> &[u8] {
    let trimmed = text.trim_ascii_end();
    let trimmed = trimmed.strip_suffix(b",").unwrap_or(trimmed);
    let start = trimmed.iter().rposition(|&byte| !is_letter(byte)).map_or(0, |at| at + 1);
    let word = &trimmed[start..];
    let is_it =
        |day: &&str| [&day[..3], day].iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()));
    if WEEKDAYS.iter().any(is_it) { &text[..start] } else { text }
}
