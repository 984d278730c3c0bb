//! Evaluates a query at three depths: by bloom filters, by postings and columns, and on a row.

use super::{Expression, FieldTest};
use crate::lsg::is_indexed_whole;
use crate::rows::Row;
use crate::words::{Folded, Word};
use crate::{Result, fields};
use roaring::RoaringBitmap;

/// What is known of which rows match. Those that are `possible` and not `sure` must be read.
#[derive(Debug)]
pub(crate) struct Bounds {
    pub sure: RoaringBitmap,
    pub possible: RoaringBitmap,
}

impl Bounds {
    fn exact(rows: RoaringBitmap) -> Self {
        Self { sure: rows.clone(), possible: rows }
    }

    pub fn is_exact(&self) -> bool {
        self.sure.len() == self.possible.len()
    }
}

impl Expression {
    /// False if nothing can match among rows that lack each word for which `may_hold` is false.
    pub fn may_match(&self, may_hold: &impl Fn(&[u8]) -> Result<bool>) -> Result<bool> {
        let first_of = |answers: &mut dyn Iterator<Item = Result<bool>>, deciding: bool| {
            let mut decided = answers.filter(|answer| !matches!(answer, Ok(it) if *it != deciding));
            decided.next().unwrap_or(Ok(!deciding))
        };
        match self {
            Self::Phrase(words) => {
                let whole = words.iter().filter(|word| word.is_whole());
                first_of(&mut whole.map(|word| may_hold(&word.text)), false)
            }
            Self::Field(_) | Self::Not(_) => Ok(true),
            Self::And(parts) | Self::Or(parts) => {
                let answers = &mut parts.iter().map(|part| part.may_match(may_hold));
                first_of(answers, matches!(self, Self::Or(_)))
            }
        }
    }

    /// Bounds within `rows`. `holding` and `passing` may decline to say which rows hold a word or
    /// pass a test.
    pub fn bounds<'a>(
        &self,
        rows: &RoaringBitmap,
        holding: &impl Fn(&Word) -> Option<&'a RoaringBitmap>,
        passing: &impl Fn(&FieldTest) -> Result<Option<RoaringBitmap>>,
    ) -> Result<Bounds> {
        let unsure = |possible| Bounds { sure: RoaringBitmap::new(), possible };
        Ok(match self {
            Self::Phrase(words) => {
                let found = words.iter().filter_map(holding).fold(rows.clone(), |all, it| all & it);
                let is_exact = matches!(&words[..], [word] if is_indexed_whole(word) && holding(word).is_some());
                if is_exact { Bounds::exact(found) } else { unsure(found) }
            }
            Self::Field(test) => match passing(test)? {
                Some(found) => Bounds::exact(found & rows),
                None => unsure(rows.clone()),
            },
            Self::Not(inner) => {
                let inner = inner.bounds(rows, holding, passing)?;
                Bounds { sure: rows - inner.possible, possible: rows - inner.sure }
            }
            Self::And(parts) => {
                let mut all = Bounds::exact(rows.clone());
                for part in parts {
                    let part = part.bounds(rows, holding, passing)?;
                    all = Bounds {
                        sure: all.sure & part.sure,
                        possible: all.possible & part.possible,
                    };
                }
                all
            }
            Self::Or(parts) => {
                let mut any = Bounds::exact(RoaringBitmap::new());
                for part in parts {
                    let part = part.bounds(rows, holding, passing)?;
                    any = Bounds {
                        sure: any.sure | part.sure,
                        possible: any.possible | part.possible,
                    };
                }
                any
            }
        })
    }
}

/// Tests rows one by one.
#[derive(Debug, Default)]
pub(crate) struct Matcher {
    folded: Folded,
    is_folded: bool,
}

impl Matcher {
    pub fn matches(&mut self, expression: &Expression, row: Row) -> bool {
        self.is_folded = false;
        self.test(expression, row)
    }

    fn test(&mut self, expression: &Expression, row: Row) -> bool {
        match expression {
            Expression::Phrase(words) => {
                if !std::mem::replace(&mut self.is_folded, true) {
                    self.folded.set(row.line);
                }
                self.folded.has_phrase(words)
            }
            Expression::Field(test) => fields::iter(row.fields)
                .any(|(name, value)| name == test.name && test.passes(value)),
            Expression::Not(inner) => !self.test(inner, row),
            Expression::And(parts) => parts.iter().all(|part| self.test(part, row)),
            Expression::Or(parts) => parts.iter().any(|part| self.test(part, row)),
        }
    }
}
