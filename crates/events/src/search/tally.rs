//! Counts matches: in all, by a field or by time.

use crate::fields::{self, Scalar};
use crate::lsg::Page;
use crate::rows::{Key, Row, Span};
use crate::{Result, Timestamp, Value};
use foldhash::HashMap;
use roaring::RoaringBitmap;
use std::collections::BTreeMap;

#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub total: u64,
    by: By,
}

#[derive(Debug, Default)]
enum By {
    #[default]
    Nothing,
    Field(String, Values),
    /// The width of a bucket in nanoseconds, and each bucket by its number.
    Time(i64, BTreeMap<i64, u64>),
}

#[derive(Debug, Default)]
struct Values {
    integers: HashMap<i64, u64>,
    floats: HashMap<u64, u64>,
    bools: [u64; 2],
    texts: HashMap<String, u64>,
}

impl Values {
    #[inline]
    fn add(&mut self, value: Scalar) {
        match value {
            Scalar::Integer(value) => *self.integers.entry(value).or_default() += 1,
            Scalar::Float(value) => *self.floats.entry(value.to_bits()).or_default() += 1,
            Scalar::Bool(value) => self.bools[usize::from(value)] += 1,
            Scalar::Text(text) => match self.texts.get_mut(text) {
                Some(count) => *count += 1,
                None => _ = self.texts.insert(text.into(), 1),
            },
        }
    }
}

impl Tally {
    pub fn by_field(name: &str) -> Self {
        Self { total: 0, by: By::Field(name.into(), Values::default()) }
    }

    /// `width_nanos` is above zero.
    pub fn by_time(width_nanos: i64) -> Self {
        Self { total: 0, by: By::Time(width_nanos, BTreeMap::new()) }
    }

    pub fn needs_keys(&self) -> bool {
        matches!(self.by, By::Time(..))
    }

    /// Counts matches that lie within `span`; false if that does not tell enough of them.
    pub fn add_unread(&mut self, span: Span, count: u64) -> bool {
        match &mut self.by {
            By::Nothing => {}
            By::Time(width, buckets)
                if span.first.time.div_euclid(*width) == span.last.time.div_euclid(*width) =>
            {
                *buckets.entry(span.first.time.div_euclid(*width)).or_default() += count;
            }
            By::Time(..) | By::Field(..) => return false,
        }
        self.total += count;
        true
    }

    /// Counts some rows of a page, or none if it fails. `keys` are the page's, if they are needed.
    pub fn add_page(&mut self, page: Page, keys: &[Key], rows: &RoaringBitmap) -> Result<()> {
        match &mut self.by {
            By::Nothing => {}
            By::Time(width, buckets) => {
                let numbers: Vec<_> =
                    rows.iter().map(|row| keys[row as usize].time.div_euclid(*width)).collect();
                for alike in numbers.chunk_by(i64::eq) {
                    *buckets.entry(alike[0]).or_default() += alike.len() as u64;
                }
            }
            By::Field(name, values) => {
                // Apart at first, since a page that proves damaged is read again from another copy.
                let (is_whole, mut own) =
                    (rows.len() == page.entry.rows.len() as u64, Values::default());
                page.visit_field(name, |row, value| {
                    if is_whole || rows.contains(row) {
                        own.add(value);
                    }
                })?;
                own.integers
                    .into_iter()
                    .for_each(|(it, n)| *values.integers.entry(it).or_default() += n);
                own.floats
                    .into_iter()
                    .for_each(|(it, n)| *values.floats.entry(it).or_default() += n);
                own.texts.into_iter().for_each(|(it, n)| *values.texts.entry(it).or_default() += n);
                values.bools = [0, 1].map(|it| values.bools[it] + own.bools[it]);
            }
        }
        self.total += rows.len();
        Ok(())
    }

    pub fn add_row(&mut self, row: Row) {
        if !self.add_unread(Span::of(row.key), 1) {
            if let By::Field(name, values) = &mut self.by {
                fields::iter(row.fields).filter(|it| it.0 == name).for_each(|it| values.add(it.1));
            }
            self.total += 1;
        }
    }

    /// The commonest first, and then by their spelling. Values that are spelled alike are one.
    pub fn into_values(self) -> Vec<(Option<Value>, u64)> {
        let By::Field(_, Values { integers, floats, bools, texts }) = self.by else {
            return Vec::new();
        };
        let float = |(bits, count)| (Value::Float(f64::from_bits(bits)), count);
        let all = (integers.into_iter().map(|(value, count)| (value.into(), count)))
            .chain(floats.into_iter().map(float))
            .chain([false, true].map(Value::from).into_iter().zip(bools).filter(|it| it.1 > 0))
            .chain(texts.into_iter().map(|(text, count)| (text.into(), count)));
        let (mut spelled, mut lacking) = (BTreeMap::new(), self.total);
        for (value, count) in all {
            spelled.entry(value.to_string()).or_insert((Some(value), 0)).1 += count;
            lacking = lacking.saturating_sub(count);
        }
        let mut counts: Vec<_> = spelled.into_values().collect();
        counts.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        counts.extend((lacking > 0).then_some((None, lacking)));
        counts
    }

    pub fn into_buckets(self) -> Vec<(Timestamp, u64)> {
        let By::Time(width, buckets) = self.by else { return Vec::new() };
        let start = |number: i64| Timestamp::from_nanos(number.saturating_mul(width));
        buckets.into_iter().map(|(number, count)| (start(number), count)).collect()
    }
}
