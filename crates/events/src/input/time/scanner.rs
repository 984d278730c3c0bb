//! The parts that times are spelled with.

use super::spellings::Mark;
use super::zones;
use crate::Timestamp;
use jiff::civil::Time;

#[rustfmt::skip]
const MONTHS: [&[u8]; 12] = [
    b"january", b"february", b"march", b"april", b"may", b"june", b"july", b"august", b"september",
    b"october", b"november", b"december",
];

/// What is still to be read. After a failure it is anywhere, unless [`Scanner::attempt`] is used.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a>(pub &'a [u8]);

pub(super) struct Clock {
    pub time: Time,
    pub has_seconds: bool,
    pub has_meridiem: bool,
}

impl Scanner<'_> {
    /// `12:00`, `12:00:00.25`, `12:00:00:250`, `2:00:00 pm`, `12.00.00`.
    pub fn clock(&mut self) -> Option<Clock> {
        let (hour, separator) = (self.number(1, 2)?, self.one_of(b":.")?);
        let (has_two_digits, minute) = (self.digit_count() == 2, self.number(1, 2)?);
        let second = self.attempt(|text| text.one_of(&[separator]).and_then(|_| text.number(1, 2)));
        if second.is_none() && (separator == b'.' || !has_two_digits) {
            return None;
        }
        let millis =
            |text: &mut Self| Some(text.one_of(b":").and_then(|_| text.number(1, 3))? * 1_000_000);
        let nanos = second
            .and_then(|_| self.attempt(|it| it.fraction(b".,")).or_else(|| self.attempt(millis)));
        let is_afternoon = self.attempt(Self::meridiem).filter(|_| hour <= 12);
        let hour =
            is_afternoon.map_or(hour, |is_afternoon| hour % 12 + 12 * i64::from(is_afternoon));
        let time = time_of_day(hour, minute, second.unwrap_or(0), nanos.unwrap_or(0))?;
        Some(Clock { time, has_seconds: second.is_some(), has_meridiem: is_afternoon.is_some() })
    }

    /// `120000`, `120000.25`.
    pub fn compact_clock(&mut self) -> Option<Time> {
        let six = self.number(6, 6)?;
        let nanos = self.attempt(|text| text.fraction(b".,")).unwrap_or(0);
        time_of_day(six / 10_000, six / 100 % 100, six % 100, nanos)
    }

    fn meridiem(&mut self) -> Option<bool> {
        self.one_of(b" ");
        let is_afternoon = self.one_of(b"APap")?.eq_ignore_ascii_case(&b'p');
        let is_dotted = self.one_of(b".").is_some();
        self.one_of(b"Mm")?;
        self.attempt(|text| text.one_of(b".").filter(|_| is_dotted));
        self.at_word_end().then_some(is_afternoon)
    }

    /// The offset or the zone's name, after a time of day.
    pub fn mark(&mut self) -> Mark {
        self.attempt(|text| {
            let is_spaced = text.one_of(b" ").is_some();
            if !is_spaced && (text.word(b"Z") || text.word(b"z")) {
                return Some(Mark::Offset(0));
            } else if text.word(b"UTC") || text.word(b"GMT") {
                return Some(Mark::Offset(text.attempt(|it| it.offset(1)).map_or(0, |it| it.0)));
            }
            match text.attempt(|text| text.offset(2)) {
                Some((seconds, false)) if is_spaced => Some(Mark::Hours(seconds)),
                Some((seconds, _)) => Some(Mark::Offset(seconds)),
                None => {
                    let size =
                        text.0.iter().take(6).take_while(|it| it.is_ascii_uppercase()).count();
                    let name =
                        text.0.split_off(..size).filter(|_| size > 2 && text.at_word_end())?;
                    zones::find(name).map(Mark::Name)
                }
            }
        })
        .unwrap_or(Mark::None)
    }

    /// In seconds, and whether it has minutes.
    fn offset(&mut self, fewest_digits: usize) -> Option<(i32, bool)> {
        let sign = if self.one_of(b"+-")? == b'-' { -1 } else { 1 };
        let (hours, minutes) = match self.digit_count() {
            4 => self.number(4, 4).map(|both| (both / 100, Some(both % 100)))?,
            _ => (
                self.number(fewest_digits, 2)?,
                self.attempt(|it| it.one_of(b":").and_then(|_| it.number(2, 2))),
            ),
        };
        let extra = minutes.unwrap_or(0);
        let is_real = hours <= 14 && extra % 15 == 0 && extra < 60 && self.at_word_end();
        is_real.then_some((sign * (hours * 3600 + extra * 60) as i32, minutes.is_some()))
    }

    /// Seconds, milliseconds, microseconds or nanoseconds, told apart by their length.
    pub fn epoch(&mut self) -> Option<Timestamp> {
        let unit: i64 = match self.digit_count() {
            9 | 10 => 1_000_000_000,
            12 | 13 => 1_000_000,
            15 | 16 => 1_000,
            18 | 19 => 1,
            _ => return None,
        };
        let whole = self.number(9, 19)?.checked_mul(unit)?;
        let part = self.attempt(|text| text.fraction(b".")).unwrap_or(0) * unit / 1_000_000_000;
        whole.checked_add(part).map(Timestamp::from_nanos)
    }

    /// In billionths.
    pub fn fraction(&mut self, separators: &[u8]) -> Option<i64> {
        self.one_of(separators)?;
        let digits = self.0.split_off(..self.digit_count()).filter(|digits| !digits.is_empty())?;
        let nine = digits.iter().chain(&[b'0'; 9]).take(9);
        Some(nine.fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0')))
    }

    pub fn spaced_year(&mut self) -> Option<i64> {
        self.one_of(b" ")?;
        self.number(4, 4).filter(|year| (1970..2100).contains(year) && self.at_word_end())
    }

    /// In English, whole or cut short.
    pub fn month(&mut self) -> Option<i64> {
        let size = self.0.iter().take(10).take_while(|byte| byte.is_ascii_alphabetic()).count();
        let name = self.0.split_off(..size).filter(|_| size >= 3)?;
        let is_it = |month: &&[u8]| {
            month[0] == name[0] | 0x20
                && (size == 3 || size == month.len() || (size == 4 && month[0] == b's'))
                && month.get(..size).is_some_and(|start| start.eq_ignore_ascii_case(name))
        };
        MONTHS.iter().position(is_it).map(|index| index as i64 + 1)
    }

    /// A whole run of digits, whose length is within the bounds.
    #[inline]
    pub fn number(&mut self, fewest: usize, most: usize) -> Option<i64> {
        let count = self.digit_count();
        self.digits(count).filter(|_| (fewest..=most).contains(&count))
    }

    /// The next `count` bytes, which are digits.
    #[inline]
    pub fn digits(&mut self, count: usize) -> Option<i64> {
        let digits = self.0.split_off(..count).filter(|_| count < 20)?;
        digits.iter().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0')).try_into().ok()
    }

    #[inline]
    pub fn digit_count(&self) -> usize {
        self.0.iter().take_while(|byte| byte.is_ascii_digit()).count()
    }

    #[inline]
    pub fn one_of(&mut self, choices: &[u8]) -> Option<u8> {
        let (&first, rest) =
            self.0.split_first().filter(|(first, _)| choices.iter().any(|it| it == *first))?;
        self.0 = rest;
        Some(first)
    }

    #[inline]
    pub fn literal(&mut self, text: &str) -> Option<()> {
        self.0.strip_prefix(text.as_bytes()).map(|rest| self.0 = rest)
    }

    #[inline]
    fn word(&mut self, word: &[u8]) -> bool {
        let rest = self.0.strip_prefix(word).map(Scanner).filter(Scanner::at_word_end);
        rest.map(|rest| *self = rest).is_some()
    }

    pub fn spaces(&mut self) {
        while self.one_of(b" ").is_some() {}
    }

    pub fn at_word_end(&self) -> bool {
        !self.0.first().is_some_and(u8::is_ascii_alphanumeric)
    }

    /// Moves on only if `parse` succeeds.
    #[inline]
    pub fn attempt<T>(&mut self, parse: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        parse(&mut ahead).inspect(|_| *self = ahead)
    }
}

fn time_of_day(hour: i64, minute: i64, second: i64, nanos: i64) -> Option<Time> {
    // A leap second is folded into the one before it.
    let second = second - i64::from(second == 60);
    Time::new(hour as i8, minute as i8, second as i8, nanos as i32).ok()
}
