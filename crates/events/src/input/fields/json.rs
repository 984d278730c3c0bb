//! The fields of a JSON object. No tree is built: one takes a hundred times the room of its text.

use super::{FieldSet, MAX_VALUE_BYTES, unescaped};
use crate::fields::Scalar;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

/// An object within this many others stays JSON text.
const MAX_DEPTH: usize = 64;

/// An array up to this size is spelled anew, with its keys sorted. A larger one only loses its spaces.
const MAX_RESPELLED_BYTES: usize = 64 << 10;

/// False, with no fields added, if `text` is no object. `fields` is empty.
pub(super) fn read(text: &str, fields: &mut FieldSet) -> bool {
    let is_object = Members { fields, name: &mut String::new(), depth: 0 }.read(text).is_ok();
    if !is_object {
        fields.clear();
    }
    is_object
}

struct Members<'a> {
    fields: &'a mut FieldSet,
    /// Of the object, with its dot.
    name: &'a mut String,
    depth: usize,
}

impl Members<'_> {
    fn read(self, text: &str) -> serde_json::Result<()> {
        let mut from = serde_json::Deserializer::from_str(text);
        from.deserialize_map(self).and_then(|()| from.end())
    }

    /// `json` is valid.
    fn put(&mut self, json: &str) -> serde_json::Result<()> {
        let Self { fields, name, depth } = self;
        match json.as_bytes()[0] {
            b'n' => {}
            first @ (b't' | b'f') => fields.put(name, Scalar::Bool(first == b't')),
            b'"' | b'[' if json.len() > MAX_VALUE_BYTES + 2 => fields.left_out += 1,
            b'"' => fields.put(name, Scalar::Text(&unescaped(&json[1..json.len() - 1]))),
            b'{' if *depth < MAX_DEPTH => {
                name.push('.');
                Members { fields, name, depth: *depth + 1 }.read(json)?;
            }
            b'{' | b'[' => fields.put(name, Scalar::Text(&compact(json))),
            _ => {
                // A whole number too long for 64 bits is an identifier, which a float would round.
                let number = match json.contains(['.', 'e', 'E']) {
                    true => json.parse().ok().filter(|it: &f64| it.is_finite()).map(Scalar::Float),
                    false => json.parse().ok().map(Scalar::Integer),
                };
                fields.put(name, number.unwrap_or(Scalar::Text(json)));
            }
        }
        Ok(())
    }
}

impl<'de> Visitor<'de> for Members<'_> {
    type Value = ();

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<(), A::Error> {
        let prefix_bytes = self.name.len();
        while let Some((key, value)) = members.next_entry::<&RawValue, &RawValue>()? {
            self.name.truncate(prefix_bytes);
            self.name.push_str(&unescaped(&key.get()[1..key.get().len() - 1]));
            self.put(value.get()).map_err(serde::de::Error::custom)?;
        }
        Ok(())
    }
}

fn compact(mut json: &str) -> String {
    if json.len() <= MAX_RESPELLED_BYTES
        && let Ok(value) = serde_json::from_str::<serde_json::Value>(json)
    {
        return value.to_string();
    }
    let mut compact = String::with_capacity(json.len());
    while let Some(at) = json.find(['"', ' ', '\t', '\r', '\n']) {
        let string = super::split_quoted(&json[at..]);
        compact += &json[..string.map_or(at, |(_, rest)| json.len() - rest.len())];
        json = string.map_or(&json[at + 1..], |(_, rest)| rest);
    }
    compact + json
}
