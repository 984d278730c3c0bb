//! An event's fields as one string of bytes: their form in the WAL and the memtable.

use crate::Value;
use crate::wire::{Cursor, Malformed, Parsed, put_bytes};

/// The field that names the input which a line came from.
pub(crate) const SOURCE: &str = "_source";

/// A field's type. The numbers are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Kind {
    Integer = 0,
    Float = 1,
    Bool = 2,
    Text = 3,
}

impl Kind {
    pub fn read(from: &mut Cursor) -> Parsed<Self> {
        let kinds = [Self::Integer, Self::Float, Self::Bool, Self::Text];
        kinds.get(usize::from(from.byte()?)).copied().ok_or(Malformed("unknown field type"))
    }
}

/// A borrowed [`Value`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scalar<'a> {
    Integer(i64),
    Float(f64),
    Bool(bool),
    Text(&'a str),
}

impl Scalar<'_> {
    pub fn kind(self) -> Kind {
        match self {
            Self::Integer(_) => Kind::Integer,
            Self::Float(_) => Kind::Float,
            Self::Bool(_) => Kind::Bool,
            Self::Text(_) => Kind::Text,
        }
    }

    pub fn to_value(self) -> Value {
        match self {
            Self::Integer(value) => value.into(),
            Self::Float(value) => value.into(),
            Self::Bool(value) => value.into(),
            Self::Text(value) => value.into(),
        }
    }
}

impl<'a> From<&'a Value> for Scalar<'a> {
    fn from(value: &'a Value) -> Self {
        match value {
            Value::Integer(value) => Self::Integer(*value),
            Value::Float(value) => Self::Float(*value),
            Value::Bool(value) => Self::Bool(*value),
            Value::Text(value) => Self::Text(value),
        }
    }
}

/// Gives where the name ends in `out`.
pub(crate) fn put(out: &mut Vec<u8>, name: &str, value: Scalar) -> usize {
    put_bytes(out, name.as_bytes());
    let name_end = out.len();
    out.push(value.kind() as u8);
    match value {
        Scalar::Integer(value) => out.extend(value.to_le_bytes()),
        Scalar::Float(value) => out.extend(value.to_le_bytes()),
        Scalar::Bool(value) => out.push(value.into()),
        Scalar::Text(value) => put_bytes(out, value.as_bytes()),
    }
    name_end
}

fn read<'a>(from: &mut Cursor<'a>) -> Parsed<(&'a str, Scalar<'a>)> {
    let name = from.text()?;
    let value = match Kind::read(from)? {
        Kind::Integer => Scalar::Integer(i64::from_le_bytes(from.array()?)),
        Kind::Float => Scalar::Float(f64::from_le_bytes(from.array()?)),
        Kind::Bool => Scalar::Bool(from.byte()? != 0),
        Kind::Text => Scalar::Text(from.text()?),
    };
    Ok((name, value))
}

/// Checks that `bytes` are fields whose names ascend.
pub(crate) fn check(bytes: &[u8]) -> Parsed<()> {
    let (mut from, mut previous) = (Cursor(bytes), None);
    while !from.is_empty() {
        let name = Some(read(&mut from)?.0);
        crate::wire::ensure(previous < name, "fields are out of order")?;
        previous = name;
    }
    Ok(())
}

/// The fields in bytes that [`put`] wrote or [`check`] passed.
pub(crate) fn iter(bytes: &[u8]) -> impl Iterator<Item = (&str, Scalar<'_>)> {
    let mut from = Cursor(bytes);
    std::iter::from_fn(move || {
        (!from.is_empty()).then(|| read(&mut from).expect("fields are checked on the way in"))
    })
}
