//! Sets of keys, as ranges.

use logstor_index::{SortKey, Span};
use std::collections::BTreeMap;
use std::ops::Bound;

/// Spans that neither overlap nor touch, each as its start and its end.
#[derive(Clone, Debug, Default)]
pub struct Spans(BTreeMap<SortKey, Option<SortKey>>);

fn span((start, end): (&SortKey, &Option<SortKey>)) -> Span {
    Span { start: start.clone(), end: end.clone() }
}

/// The keys that are in both.
fn common(a: &Span, b: &Span) -> Span {
    let end = [&a.end, &b.end].into_iter().flatten().min().cloned();
    Span { start: (&a.start).max(&b.start).clone(), end }
}

impl Spans {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Span> {
        self.0.iter().map(span)
    }

    pub fn contains(&self, key: &SortKey) -> bool {
        let before = self.0.range(..=key).next_back();
        before.is_some_and(|(_, end)| end.as_ref().is_none_or(|end| key < end))
    }

    /// Those that may overlap or touch `wanted`, whole.
    fn near(&self, wanted: &Span) -> impl DoubleEndedIterator<Item = Span> {
        let first = self.0.range(..=&wanted.start).next_back().map_or(&wanted.start, |it| it.0);
        let last = wanted.end.as_ref().map(|end| end.max(first));
        self.0
            .range((Bound::Included(first), last.map_or(Bound::Unbounded, Bound::Included)))
            .map(span)
    }

    /// The parts of `wanted` that are in the set, in order.
    pub fn within<'a>(&'a self, wanted: &'a Span) -> impl DoubleEndedIterator<Item = Span> {
        self.near(wanted).map(|it| common(&it, wanted)).filter(|it| !it.is_empty())
    }

    /// The parts of `wanted` that are not in the set, in order.
    pub fn outside(&self, wanted: &Span) -> Vec<Span> {
        let mut rest = Self::default();
        rest.insert(wanted.clone());
        self.within(wanted).for_each(|it| rest.remove(&it));
        rest.iter().collect()
    }

    pub fn insert(&mut self, mut new: Span) {
        if new.is_empty() {
            return;
        }
        for old in Vec::from_iter(self.near(&new)) {
            if old.end.as_ref().is_none_or(|end| *end >= new.start) {
                self.0.remove(&old.start);
                new.start = new.start.min(old.start);
                new.end = new.end.zip(old.end).map(|(a, b)| a.max(b));
            }
        }
        self.0.insert(new.start, new.end);
    }

    pub fn remove(&mut self, gone: &Span) {
        for old in Vec::from_iter(self.near(gone).filter(|it| !common(it, gone).is_empty())) {
            self.0.remove(&old.start);
            let below = Span { start: old.start, end: Some(gone.start.clone()) };
            let above = gone.end.clone().map(|start| Span { start, end: old.end });
            let rest = [below].into_iter().chain(above).filter(|it| !it.is_empty());
            self.0.extend(rest.map(|it| (it.start, it.end)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use logstor_format::KeyOrder;
    use proptest::prelude::*;

    const KEYS: u8 = 12;

    fn key(number: u8) -> SortKey {
        SortKey::new(KeyOrder::Bytes, &[number])
    }

    fn any_span() -> impl Strategy<Value = Span> {
        let bounds = (0..KEYS, prop::option::weighted(0.9, 0..KEYS));
        bounds.prop_map(|(start, end)| Span { start: key(start), end: end.map(key) })
    }

    fn members(spans: impl IntoIterator<Item = Span>) -> Vec<u8> {
        let of = |span: Span| (0..=KEYS).filter(move |&it| span.contains(&key(it)));
        spans.into_iter().flat_map(of).collect()
    }

    proptest! {
        #[test]
        fn it_is_a_set(
            changes in prop::collection::vec((any::<bool>(), any_span()), 0..12),
            wanted in any_span(),
        ) {
            let (mut spans, mut model) = (Spans::default(), [false; KEYS as usize + 1]);
            for (inserts, span) in changes {
                members([span.clone()]).into_iter().for_each(|it| model[usize::from(it)] = inserts);
                if inserts { spans.insert(span) } else { spans.remove(&span) }
            }
            let is_in = |number: &u8| model[usize::from(*number)];
            prop_assert!((0..=KEYS).all(|it| spans.contains(&key(it)) == is_in(&it)));
            prop_assert_eq!(spans.len(), model.chunk_by(bool::eq).filter(|run| run[0]).count());
            let (inside, outside): (Vec<_>, Vec<_>) =
                members([wanted.clone()]).into_iter().partition(is_in);
            prop_assert_eq!(members(spans.within(&wanted)), inside);
            prop_assert_eq!(members(spans.outside(&wanted)), outside);
        }
    }
}
