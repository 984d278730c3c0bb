//! An event, as its user sees it.

use crate::Timestamp;
use std::collections::BTreeMap;
use std::fmt;

/// A time, the raw line and typed fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// When it happened.
    pub time: Timestamp,
    /// Any bytes. Word searches look here.
    pub line: Vec<u8>,
    /// Comparisons look here.
    pub fields: BTreeMap<String, Value>,
}

impl Event {
    /// An event with no fields.
    pub fn new(time: Timestamp, line: impl Into<Vec<u8>>) -> Self {
        Self { time, line: line.into(), fields: BTreeMap::new() }
    }

    /// Sets a field.
    #[must_use]
    pub fn with_field(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.fields.insert(name.into(), value.into());
        self
    }
}

/// The value of a field. One name may have different types in different events.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// A whole number.
    Integer(i64),
    /// A number, kept bit for bit.
    Float(f64),
    /// True or false.
    Bool(bool),
    /// Text.
    Text(String),
}

/// Text shows as it is, without quotes.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(value) => value.fmt(f),
            Self::Float(value) => value.fmt(f),
            Self::Bool(value) => value.fmt(f),
            Self::Text(value) => value.fmt(f),
        }
    }
}

macro_rules! value_from {
    ($($from:ty => $variant:ident),*) => {$(
        impl From<$from> for Value {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from!(i64 => Integer, i32 => Integer, u32 => Integer, f64 => Float, bool => Bool);
value_from!(String => Text, &str => Text);
