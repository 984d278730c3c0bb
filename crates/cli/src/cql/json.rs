//! Rows as JSON Lines.

use super::table::plain;
use crate::failure::{Failure, Result};
use logstor_cql::{Rows, Value};
use serde::{Serialize, Serializer};
use std::collections::BTreeSet;
use std::io::{self, Write};

pub fn write(rows: Rows, out: &mut impl Write) -> Result {
    let columns = rows.columns().to_vec();
    let mut seen = BTreeSet::new();
    if let Some(name) = columns.iter().find(|&name| !seen.insert(name)) {
        return Err(Failure::usage(format_args!(
            "two columns are named {name:?}, and JSON would keep one; rename one with AS"
        )));
    }
    for row in rows {
        let mut line = serde_json::Serializer::new(&mut *out);
        line.collect_map(columns.iter().zip(row?.iter().map(Json))).map_err(io::Error::from)?;
        writeln!(out)?;
    }
    Ok(())
}

struct Json<'a>(&'a Value);

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Value::Null => json.serialize_none(),
            Value::Int(number) => number.serialize(json),
            Value::BigInt(number) => number.serialize(json),
            Value::Double(number) if number.is_finite() => number.serialize(json),
            Value::Boolean(flag) => flag.serialize(json),
            Value::List(elements) | Value::Set(elements) => {
                json.collect_seq(elements.iter().map(Json))
            }
            Value::Map(entries) => {
                json.collect_map(entries.iter().map(|(key, value)| (string(key), Json(value))))
            }
            other => string(other).serialize(json),
        }
    }
}

/// For what JSON has no type for, and for the keys of a map.
fn string(value: &Value) -> String {
    match value {
        Value::Timestamp(millis) => jiff::Timestamp::from_millisecond(*millis)
            .map_or_else(|_| millis.to_string(), |time| format!("{time:.3}")),
        Value::Boolean(flag) => flag.to_string(),
        _ => plain(value),
    }
}
