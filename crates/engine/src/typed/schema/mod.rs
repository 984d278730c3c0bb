//! Describes types by their structure, as their `Deserialize` shows it.
//!
//! `serde` has no reflection, but a type says what it wants next while it is deserialized. So each
//! part of a type is found by a [probe](probe) that walks down to it and notes what is asked for
//! there. The parts form a graph, with cycles if the type is recursive, and its [text](text) is
//! the schema. That text is stored, so it must never change.

mod graph;
mod probe;
mod samples;
mod text;

use crate::Token;
use crate::limits::MAX_SCHEMA_BYTES;
use graph::{Node, Shape};
use logstor_format::SerdeError;
use probe::{Outcome, Route};
use serde::de::DeserializeOwned;
use std::collections::{HashMap, VecDeque};

/// How much of a schema that is too long stays readable, before the hash of all of it.
const KEPT_BYTES: usize = 2000;

/// The schema of a table, or the end of the sentence "cannot store …".
pub(super) fn describe<K: DeserializeOwned, V: DeserializeOwned>() -> Result<String, String> {
    let key = text::write(&explore("key", probe::find::<K>)?);
    let value = text::write(&explore("value", probe::find::<V>)?);
    let schema = format!("serde/1 {key} => {value}");
    if schema.len() as u64 <= MAX_SCHEMA_BYTES {
        return Ok(schema);
    }
    let kept = schema.char_indices().take_while(|&(at, _)| at < KEPT_BYTES).map(|(_, it)| it);
    Ok(format!("{}... {:016x}", String::from_iter(kept), Token::murmur3(schema.as_bytes()).0))
}

fn explore(root: &str, find: fn(&mut Route) -> Outcome) -> Result<Vec<Node>, String> {
    let mut nodes: Vec<Node> = Vec::new();
    let mut known = HashMap::new();
    let mut queue = VecDeque::from([(None::<usize>, root.to_owned(), Route::default())]);
    while let Some((parent, place, mut route)) = queue.pop_front() {
        let (shape, visitor) = match find(&mut route) {
            Outcome::Found(Shape::Any, _) => {
                return Err(format!(
                    "the type at {place}: {}",
                    SerdeError::needs_self_description()
                ));
            }
            Outcome::Found(shape, visitor) => (shape, visitor),
            Outcome::Absent if parent.is_some() => continue,
            Outcome::Absent => (Shape::Leaf("()"), std::any::TypeId::of::<()>()),
            Outcome::Unreachable(reason) => {
                return Err(format!(
                    "the type at {place} without a name for the schema: it cannot be described, as \
                     what comes before it refuses every sample ({reason}); give one with \
                     TableOptions::schema"
                ));
            }
        };
        let node = *known.entry((shape, visitor)).or_insert_with(|| {
            for part in 0..shape.most_parts() {
                let place = match shape {
                    Shape::Struct(names) | Shape::Enum(names) => format!("{place}.{}", names[part]),
                    Shape::Tuple(_) | Shape::Map => format!("{place}.{part}"),
                    _ => place.clone(),
                };
                queue.push_back((Some(nodes.len()), place, route.to_part(part)));
            }
            nodes.push(Node { shape, parts: Vec::new() });
            nodes.len() - 1
        });
        if let Some(parent) = parent {
            nodes[parent].parts.push(node);
        }
    }
    Ok(nodes)
}
