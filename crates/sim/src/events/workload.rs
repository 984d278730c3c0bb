//! Events and searches from a seed, and what each search must find, by a plain scan.

use super::plan::pick;
use logstor_events::{Event, Query, Search, Store, Timestamp, Value};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeMap;
use std::time::Duration;

/// The width of a histogram's spans.
pub(super) const BUCKET: Duration = Duration::from_secs(20);

const WORDS: [&str; 8] = ["error", "Error", "disk", "full", "ÉCHEC", "échec", "user", "7"];

/// A word that no line has.
const ABSENT_WORD: &str = "absent";

/// An event whose line starts with its number. Times are often equal, and some are late.
pub(super) fn event(rng: &mut ChaCha8Rng, number: usize, now_seconds: i64) -> Event {
    let late = pick(rng, &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 20, 900]);
    let mut line = number.to_string().into_bytes();
    for _ in 0..rng.random_range(0..6) {
        line.extend(pick::<&[u8]>(rng, &[b" ", b" ", b" ", b"=", b"-", b".", b"\xff", b"\n"]));
        match rng.random_range(0..12) {
            0 => line.extend(format!("{:03}", rng.random::<u8>()).bytes()),
            1 => line.extend(format!("{:016x}", rng.random::<u64>()).bytes()),
            2 => line.extend(format!("10.0.0.{}", rng.random::<u8>()).bytes()),
            3 => line.extend(format!("\x1b[1m{}\x1b[0m", pick(rng, &WORDS)).bytes()),
            _ => line.extend(pick(rng, &WORDS).bytes()),
        }
    }
    if rng.random_ratio(1, 1500) {
        // More than a WAL file holds.
        line.extend([&b" "[..], &[b'x'; 20_000]].concat());
    }
    let event = Event::new(Timestamp::from_seconds(now_seconds - rng.random_range(0..=late)), line);
    match rng.random_range(0..8) {
        0 => event.with_field("n", rng.random_range(0..5)),
        1 => event.with_field("n", f64::from(rng.random_range(0..10)) / 2.0).with_field("ok", true),
        2 => event.with_field("user", pick(rng, &WORDS)),
        _ => event,
    }
}

pub(super) fn number_of(event: &Event) -> Option<usize> {
    let digits = event.line.split(|byte| !byte.is_ascii_digit()).next()?;
    str::from_utf8(digits).ok()?.parse().ok()
}

#[derive(Debug)]
enum Condition {
    Always,
    Phrase(Vec<&'static str>),
    /// With a star before it, after it, or both.
    Part(&'static str),
    AtLeast(i32),
    Not(Box<Condition>),
    Both(Box<[Condition; 2]>),
    Either(Box<[Condition; 2]>),
}

impl Condition {
    fn draw(rng: &mut ChaCha8Rng, depth: usize) -> Self {
        let pair = |rng: &mut _| Box::new([Self::draw(rng, depth + 1), Self::draw(rng, depth + 1)]);
        match rng.random_range(0..if depth < 2 { 9 } else { 6 }) {
            0 => Self::Always,
            2 if rng.random() => Self::Part(pick(rng, &["err*", "*hec", "*s*", "1*", "*7"])),
            1 | 2 => Self::Phrase(vec![pick(rng, &WORDS)]),
            3 => Self::Phrase(vec![pick(rng, &WORDS), pick(rng, &WORDS)]),
            4 => Self::Phrase(vec![ABSENT_WORD]),
            5 => Self::AtLeast(rng.random_range(0..5)),
            6 => Self::Not(Box::new(Self::draw(rng, depth + 1))),
            7 => Self::Both(pair(rng)),
            _ => Self::Either(pair(rng)),
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Always => "*".into(),
            Self::Phrase(words) => format!("\"{}\"", words.join(" ")),
            Self::Part(pattern) => (*pattern).into(),
            Self::AtLeast(bound) => format!("n>={bound}"),
            Self::Not(inner) => format!("NOT {}", inner.text()),
            Self::Both(pair) => format!("({} AND {})", pair[0].text(), pair[1].text()),
            Self::Either(pair) => format!("({} OR {})", pair[0].text(), pair[1].text()),
        }
    }

    fn holds(&self, event: &Event) -> bool {
        match self {
            Self::Always => true,
            Self::Phrase(wanted) => {
                let wanted: Vec<_> = wanted.iter().map(|word| word.to_lowercase()).collect();
                words_of(event).windows(wanted.len()).any(|run| run == wanted)
            }
            Self::Part(pattern) => {
                let pattern = format!(" {pattern} ").replace(" *", "").replace("* ", "");
                words_of(event).iter().any(|word| format!(" {word} ").contains(&pattern))
            }
            Self::AtLeast(bound) => match event.fields.get("n") {
                Some(Value::Integer(n)) => *n >= i64::from(*bound),
                Some(Value::Float(n)) => *n >= f64::from(*bound),
                _ => false,
            },
            Self::Not(inner) => !inner.holds(event),
            Self::Both(pair) => pair.iter().all(|part| part.holds(event)),
            Self::Either(pair) => pair.iter().any(|part| part.holds(event)),
        }
    }
}

fn words_of(event: &Event) -> Vec<String> {
    let line = String::from_utf8_lossy(&event.line).to_lowercase();
    let line = line.replace("\x1b[1m", "").replace("\x1b[0m", "");
    line.split(|c: char| !c.is_alphanumeric())
        .filter(|it| !it.is_empty())
        .map(String::from)
        .collect()
}

/// A search, with all its options.
#[derive(Debug)]
pub(super) struct Question {
    condition: Condition,
    query: Query,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
    limit: Option<u64>,
    newest_first: bool,
}

impl Question {
    pub fn draw(seed: u64, now_seconds: i64) -> Self {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let condition = Condition::draw(rng, 0);
        let mut bound = |far| {
            let back = pick(rng, &[0, 1, 2, 30, 120, far]);
            rng.random_ratio(1, 3).then(|| Timestamp::from_seconds(now_seconds - back))
        };
        Self {
            query: Query::parse(&condition.text()).expect("the workload writes valid queries"),
            condition,
            since: bound(500),
            until: bound(-1),
            limit: rng.random_ratio(1, 4).then(|| rng.random_range(0..12)),
            newest_first: rng.random_ratio(1, 3),
        }
    }

    pub fn put_to<'a>(&'a self, store: &'a Store) -> Search<'a> {
        let search = store.search(&self.query).since(self.since).until(self.until);
        search.limit(self.limit).newest_first(self.newest_first)
    }

    pub fn matches(&self, event: &Event) -> bool {
        self.covers(event.time, event.time) && self.condition.holds(event)
    }

    /// `events` are in the store's order.
    pub fn answer(&self, events: Vec<&Event>) -> Vec<Event> {
        let mut found: Vec<_> = events.into_iter().filter(|event| self.matches(event)).collect();
        if self.newest_first {
            found.reverse();
        }
        found
            .into_iter()
            .take(self.limit.map_or(usize::MAX, |limit| limit as usize))
            .cloned()
            .collect()
    }

    /// With no limit: by the spelling of the field `n`, and by [`BUCKET`].
    pub fn counts(
        &self,
        events: Vec<&Event>,
    ) -> (BTreeMap<Option<String>, u64>, BTreeMap<Timestamp, u64>) {
        let (mut by_field, mut by_time) = (BTreeMap::new(), BTreeMap::new());
        for event in events.iter().filter(|event| self.matches(event)) {
            let nanos = event.time.as_nanos();
            *by_field.entry(event.fields.get("n").map(Value::to_string)).or_default() += 1;
            *by_time
                .entry(Timestamp::from_nanos(nanos - nanos % BUCKET.as_nanos() as i64))
                .or_default() += 1;
        }
        (by_field, by_time)
    }

    /// Whether a segment of these times has to be fetched, for all that its summary can tell.
    pub fn may_need(&self, first: Timestamp, last: Timestamp) -> bool {
        self.covers(first, last)
            && !matches!(&self.condition, Condition::Phrase(words) if words == &[ABSENT_WORD])
    }

    fn covers(&self, first: Timestamp, last: Timestamp) -> bool {
        self.since.is_none_or(|since| last >= since) && self.until.is_none_or(|until| first < until)
    }
}
