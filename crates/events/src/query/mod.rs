//! Which events a search wants.

mod comparison;
mod matcher;
mod notes;
mod parser;

pub use comparison::Comparison;
pub(crate) use comparison::FieldTest;
pub(crate) use matcher::{Bounds, Matcher};

use crate::words::{self, Word};
use crate::{Error, Result, Value};
use std::ops::Range;
use std::str::FromStr;

/// A condition on an event's words and fields.
///
/// | Written | Matches an event |
/// |---|---|
/// | nothing, or `*` | always |
/// | `timeout` | whose line has that word, in any case |
/// | `NullPointer*`, `*Exception`, `*point*` | whose line has a word that starts so, ends so or holds it |
/// | `"no such user"`, `10.0.0.1` | whose line has those words one after another |
/// | `status>=500`, `user="Ada L"` | whose field compares so, by `=` `!=` `<` `<=` `>` `>=` |
/// | `NOT a`, `a b`, `a AND b`, `a OR b`, `(a)` | as usual; they bind in this order |
///
/// A word is a run of Unicode letters and digits, as a person sees it: after JSON's escapes, and
/// without colour codes. In a script without spaces, any run of letters is found.
#[derive(Clone, Debug, PartialEq)]
pub struct Query(pub(crate) Expression);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expression {
    /// One or more folded words in a row.
    Phrase(Vec<Word>),
    Field(FieldTest),
    Not(Box<Expression>),
    /// With no parts, true.
    And(Vec<Expression>),
    /// With no parts, false.
    Or(Vec<Expression>),
}

impl Query {
    /// Matches every event.
    pub fn all() -> Self {
        Self(Expression::And(Vec::new()))
    }

    /// Parses the syntax above.
    pub fn parse(text: &str) -> Result<Self> {
        Self::parse_with_notes(text).map(|(query, _)| query)
    }

    /// Also gives a sentence for each part that probably means something else than was meant, such
    /// as the small `or` of `a or b`, which is a word.
    pub fn parse_with_notes(text: &str) -> Result<(Self, Vec<String>)> {
        parser::parse(text).map(|(expression, notes)| (Self(expression), notes))
    }

    /// Matches lines that have the words of `text` one after another; none, if it has no word.
    /// Nothing in `text` is syntax.
    pub fn phrase(text: &str) -> Self {
        Self(Expression::any_phrase(words::phrases(text)))
    }

    /// Matches events that have the field, with a value that compares so.
    ///
    /// Numbers compare as numbers, also with text that spells one. Text compares with text byte
    /// by byte. Other values of unlike types are unequal, and neither is less.
    pub fn field(name: impl Into<String>, comparison: Comparison, value: impl Into<Value>) -> Self {
        Self(Expression::Field(FieldTest { name: name.into(), comparison, operand: value.into() }))
    }

    /// Matches what both match.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        let mut parts = if let Expression::And(parts) = self.0 { parts } else { vec![self.0] };
        parts.push(other.0);
        Self(Expression::And(parts))
    }

    /// Matches what either matches.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        let mut parts = if let Expression::Or(parts) = self.0 { parts } else { vec![self.0] };
        parts.push(other.0);
        Self(Expression::Or(parts))
    }

    /// Whether any part of it looks at fields.
    pub fn compares_fields(&self) -> bool {
        self.0.leaves().iter().any(|leaf| matches!(leaf, Expression::Field(_)))
    }

    /// The bytes of `line` that hold the words it asks for, in order and apart: what to show in
    /// colour. Words under `NOT` are left out.
    ///
    /// ```
    /// let query = logstor_events::Query::parse("time* NOT disk")?;
    /// assert_eq!(query.places_in(br#"{"disk":"full\nTimeout"}"#), [15..19]);
    /// # Ok::<(), logstor_events::Error>(())
    /// ```
    pub fn places_in(&self, line: &[u8]) -> Vec<Range<usize>> {
        let mut places = words::locate(line, &self.0.wanted_phrases(true));
        places.sort_by_key(|place| place.start);
        places.dedup_by(|next, kept| {
            let is_touching = next.start <= kept.end;
            kept.end = if is_touching { kept.end.max(next.end) } else { kept.end };
            is_touching
        });
        places
    }
}

impl std::ops::Not for Query {
    type Output = Self;

    fn not(self) -> Self {
        Self(Expression::Not(Box::new(self.0)))
    }
}

impl FromStr for Query {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text)
    }
}

impl Expression {
    fn any_phrase(phrases: Vec<Vec<Word>>) -> Self {
        let mut parts: Vec<_> = phrases.into_iter().map(Self::Phrase).collect();
        if parts.len() == 1 { parts.remove(0) } else { Self::Or(parts) }
    }

    fn wanted_phrases(&self, is_wanted: bool) -> Vec<&[Word]> {
        match self {
            Self::Phrase(words) if is_wanted => vec![words],
            Self::Phrase(_) | Self::Field(_) => Vec::new(),
            Self::Not(inner) => inner.wanted_phrases(!is_wanted),
            Self::And(parts) | Self::Or(parts) => {
                parts.iter().flat_map(|part| part.wanted_phrases(is_wanted)).collect()
            }
        }
    }

    fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::Phrase(_) | Self::Field(_) => vec![self],
            Self::Not(inner) => inner.leaves(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::leaves).collect(),
        }
    }

    /// Every word in it, once.
    pub fn words(&self) -> std::collections::BTreeSet<&Word> {
        let phrases = self.leaves().into_iter().filter_map(|leaf| match leaf {
            Self::Phrase(words) => Some(words),
            _ => None,
        });
        phrases.flatten().collect()
    }
}
