//! Walks to one part of a type, and notes what is asked for there.
//!
//! An enum can be sent straight to any variant, and a derived struct to any field. In a tuple, the
//! fields before the wanted one must be made up, and a type may refuse what it is offered. So each
//! choice of a sample is recorded, and after a refusal the walk starts over with the last one changed.

use super::graph::{Names, Shape};
use super::samples::{BYTE_LENGTHS, INTEGERS, SEQUENCE_LENGTHS, STRINGS};
use logstor_format::MAX_NESTING;
use serde::de::value::{Error, U32Deserializer, U64Deserializer};
use serde::de::{self, DeserializeOwned, DeserializeSeed, Error as _, Visitor};
use std::any::TypeId;

type Result<T> = std::result::Result<T, Error>;

const MAX_WALKS: usize = 20_000;

/// Which part to take at each level, and the choices that get there.
#[derive(Clone, Default)]
pub struct Route {
    parts: Vec<usize>,
    choices: Vec<Choice>,
}

impl Route {
    pub fn to_part(&self, part: usize) -> Self {
        let mut route = self.clone();
        route.parts.push(part);
        route
    }
}

#[derive(Clone, Copy)]
struct Choice {
    taken: usize,
    count: usize,
}

pub enum Outcome {
    /// With the type of the visitor, which tells when a type is met again. It is never stored.
    Found(Shape, TypeId),
    /// There is no such part.
    Absent,
    /// With the first refusal.
    Unreachable(String),
}

pub fn find<T: DeserializeOwned>(route: &mut Route) -> Outcome {
    let mut refusal = None;
    for _ in 0..MAX_WALKS {
        let Route { parts, choices } = route;
        let mut walk = Walk { choices, made: 0, making: Vec::new(), outcome: None };
        let result = T::deserialize(Probe { walk: &mut walk, ahead: Some(parts), depth: 0 });
        let (made, outcome) = (walk.made, walk.outcome);
        choices.truncate(made);
        match (outcome, result) {
            (Some(outcome), _) => return outcome,
            (None, Ok(_)) => return Outcome::Absent,
            (None, Err(error)) => refusal = refusal.or(Some(error)),
        }
        while choices.pop_if(|last| last.taken + 1 >= last.count).is_some() {}
        let Some(last) = choices.last_mut() else { break };
        last.taken += 1;
    }
    Outcome::Unreachable(refusal.map(|error| error.to_string()).unwrap_or_default())
}

struct Walk<'a> {
    choices: &'a mut Vec<Choice>,
    made: usize,
    /// The enums that are being made up. The smallest value of one never holds another of it.
    making: Vec<TypeId>,
    outcome: Option<Outcome>,
}

impl Walk<'_> {
    fn choose(&mut self, count: usize) -> usize {
        if self.choices.get(self.made).is_none_or(|choice| choice.count != count) {
            self.choices.truncate(self.made);
            self.choices.push(Choice { taken: 0, count });
        }
        self.made += 1;
        self.choices[self.made - 1].taken
    }

    fn sample<T: Copy>(&mut self, samples: &[T]) -> T {
        samples[self.choose(samples.len())]
    }

    /// The outcome is kept here, because a type may swallow or rewrite the error.
    fn end(&mut self, outcome: Outcome) -> Error {
        self.outcome.get_or_insert(outcome);
        Error::custom("the probe is over")
    }
}

struct Probe<'a, 'w> {
    walk: &'a mut Walk<'w>,
    /// The rest of the route; `None` beside it, where a value must be made up.
    ahead: Option<&'a [usize]>,
    depth: usize,
}

impl<'a, 'w> Probe<'a, 'w> {
    /// Ends the walk if the route ends here. Otherwise returns the part that it takes, if any.
    fn enter<V>(&mut self, shape: Shape) -> Result<Option<usize>> {
        match self.ahead {
            Some([]) => Err(self.walk.end(Outcome::Found(shape, typeid::of::<V>()))),
            Some([part, rest @ ..]) => {
                self.ahead = Some(rest);
                self.descend().map(|()| Some(*part))
            }
            None => self.descend().map(|()| None),
        }
    }

    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING { Err(Error::custom("it nests too deep")) } else { Ok(()) }
    }

    fn part(&mut self, on_route: bool) -> Probe<'_, 'w> {
        Probe { walk: self.walk, ahead: self.ahead.filter(|_| on_route), depth: self.depth }
    }

    /// Offers `count` parts, of which `wanted` is on the route.
    fn parts(self, wanted: Option<usize>, count: usize) -> Parts<'a, 'w> {
        Parts { probe: self, wanted, next: 0, count }
    }

    fn collection<V>(mut self, shape: Shape) -> Result<Parts<'a, 'w>> {
        let wanted = self.enter::<V>(shape)?;
        let length = if wanted.is_some() { 1 } else { self.walk.sample(SEQUENCE_LENGTHS) };
        Ok(self.parts(wanted, length * shape.most_parts()))
    }

    fn fields<'de, V: Visitor<'de>>(
        self,
        wanted: Option<usize>,
        count: usize,
        visitor: V,
    ) -> Result<V::Value> {
        let mut parts = self.parts(wanted, count);
        let value = visitor.visit_seq(&mut parts)?;
        if wanted.is_some() { Err(parts.probe.walk.end(Outcome::Absent)) } else { Ok(value) }
    }
}

macro_rules! leaves {
    ($($deserialize:ident $name:literal $visit:ident |$walk:ident| $sample:expr;)*) => {$(
        fn $deserialize<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
            self.enter::<()>(Shape::Leaf($name))?;
            let $walk = self.walk;
            visitor.$visit($sample)
        }
    )*};
}

macro_rules! numbers {
    ($($deserialize:ident $name:literal $visit:ident),*) => {
        leaves! { $($deserialize $name $visit |walk| walk.sample(INTEGERS) as _;)* }
    };
}

impl<'de> de::Deserializer<'de> for Probe<'_, '_> {
    type Error = Error;

    numbers! {
        deserialize_f32 "f32" visit_f32, deserialize_f64 "f64" visit_f64,
        deserialize_i8 "i8" visit_i8, deserialize_i16 "i16" visit_i16,
        deserialize_i32 "i32" visit_i32, deserialize_i64 "i64" visit_i64,
        deserialize_i128 "i128" visit_i128, deserialize_u128 "u128" visit_u128,
        deserialize_u8 "u8" visit_u8, deserialize_u16 "u16" visit_u16,
        deserialize_u32 "u32" visit_u32, deserialize_u64 "u64" visit_u64
    }

    leaves! {
        deserialize_bool "bool" visit_bool |walk| walk.sample(&[false, true]);
        deserialize_char "char" visit_char |walk| walk.sample(&['a', 'A', '1']);
        deserialize_str "str" visit_borrowed_str |walk| walk.sample(STRINGS);
        deserialize_string "str" visit_borrowed_str |walk| walk.sample(STRINGS);
        deserialize_bytes "bytes" visit_borrowed_bytes |walk| &[1; 64][..walk.sample(BYTE_LENGTHS)];
        deserialize_byte_buf "bytes" visit_byte_buf |walk| vec![1; walk.sample(BYTE_LENGTHS)];
    }

    serde::forward_to_deserialize_any!(identifier ignored_any);

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value> {
        Err(self.walk.end(Outcome::Found(Shape::Any, TypeId::of::<()>())))
    }

    fn deserialize_unit<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        self.enter::<()>(Shape::Leaf("()")).and_then(|_| visitor.visit_unit())
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        mut self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value> {
        self.descend().and_then(|()| visitor.visit_newtype_struct(self))
    }

    fn deserialize_option<V: Visitor<'de>>(mut self, visitor: V) -> Result<V::Value> {
        if self.enter::<V>(Shape::Option)?.is_some() || self.walk.sample(&[false, true]) {
            visitor.visit_some(self)
        } else {
            visitor.visit_none()
        }
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(self.collection::<V>(Shape::Sequence)?)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(self.collection::<V>(Shape::Map)?)
    }

    fn deserialize_tuple<V: Visitor<'de>>(mut self, length: usize, visitor: V) -> Result<V::Value> {
        let wanted = self.enter::<V>(Shape::Tuple(length))?;
        self.fields(wanted, length, visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        length: usize,
        visitor: V,
    ) -> Result<V::Value> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        mut self,
        _: &str,
        names: Names,
        visitor: V,
    ) -> Result<V::Value> {
        match self.enter::<V>(Shape::Struct(names))? {
            Some(index) if self.walk.sample(&[true, false]) => {
                visitor.visit_map(Picked { probe: self, index: Some(index) })
            }
            wanted => self.fields(wanted, names.len(), visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        mut self,
        _: &str,
        names: Names,
        visitor: V,
    ) -> Result<V::Value> {
        if let index @ Some(_) = self.enter::<V>(Shape::Enum(names))? {
            return visitor.visit_enum(Picked { probe: self, index });
        } else if self.walk.making.contains(&typeid::of::<V>()) {
            return Err(Error::custom("it holds itself"));
        }
        let index = Some(self.walk.choose(names.len()));
        self.walk.making.push(typeid::of::<V>());
        let value = visitor.visit_enum(Picked { probe: self.part(false), index });
        self.walk.making.pop();
        value
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

/// The fields of a tuple or struct, the elements of a sequence, or a map's keys and values in turn.
struct Parts<'a, 'w> {
    probe: Probe<'a, 'w>,
    wanted: Option<usize>,
    next: usize,
    count: usize,
}

impl<'de> de::SeqAccess<'de> for Parts<'_, '_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if self.next == self.count {
            return Ok(None);
        }
        self.next += 1;
        seed.deserialize(self.probe.part(self.wanted == Some(self.next - 1))).map(Some)
    }
}

impl<'de> de::MapAccess<'de> for Parts<'_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        de::SeqAccess::next_element_seed(self, seed)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.next_key_seed(seed)?.ok_or_else(|| Error::custom("a value without a key"))
    }

    /// The value can be reached without making up a key.
    fn next_entry_seed<K: DeserializeSeed<'de>, V: DeserializeSeed<'de>>(
        &mut self,
        key: K,
        value: V,
    ) -> Result<Option<(K::Value, V::Value)>> {
        if self.wanted == Some(1) {
            return value.deserialize(self.probe.part(true)).map(|_| None);
        }
        self.next_key_seed(key)?.map(|key| Ok((key, self.next_value_seed(value)?))).transpose()
    }
}

/// One field of a struct, or one variant of an enum, by its number.
struct Picked<'a, 'w> {
    probe: Probe<'a, 'w>,
    index: Option<usize>,
}

impl<'de> de::MapAccess<'de> for Picked<'_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let index = self.index.take().ok_or_else(|| Error::custom("no more fields"))?;
        seed.deserialize(U64Deserializer::new(index as u64)).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        // A number past the last field, which aliases make us try.
        if typeid::of::<S::Value>() == TypeId::of::<de::IgnoredAny>() {
            return Err(self.probe.walk.end(Outcome::Absent));
        }
        seed.deserialize(self.probe.part(true))
    }
}

impl<'de, 'a, 'w> de::EnumAccess<'de> for Picked<'a, 'w> {
    type Error = Error;
    type Variant = Probe<'a, 'w>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self::Variant)> {
        match seed.deserialize(U32Deserializer::new(self.index.unwrap_or(0) as u32)) {
            Err(_) if self.probe.ahead.is_some() => Err(self.probe.walk.end(Outcome::Absent)),
            variant => Ok((variant?, self.probe)),
        }
    }
}

impl<'de> de::VariantAccess<'de> for Probe<'_, '_> {
    type Error = Error;

    fn unit_variant(self) -> Result<()> {
        de::Deserialize::deserialize(self)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value> {
        de::Deserializer::deserialize_tuple(self, length, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, names: Names, visitor: V) -> Result<V::Value> {
        de::Deserializer::deserialize_struct(self, "", names, visitor)
    }
}
