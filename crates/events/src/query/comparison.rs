//! How a field is compared with a value.

use crate::Value;
use crate::fields::Scalar;
use std::cmp::Ordering;

/// How a field must relate to a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Comparison {
    /// `=`
    Equal,
    /// `!=`
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    LessOrEqual,
    /// `>`
    Greater,
    /// `>=`
    GreaterOrEqual,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FieldTest {
    pub name: String,
    pub comparison: Comparison,
    pub operand: Value,
}

impl FieldTest {
    pub fn passes(&self, value: Scalar) -> bool {
        let holds = match self.comparison {
            Comparison::Equal => Ordering::is_eq,
            Comparison::NotEqual => Ordering::is_ne,
            Comparison::Less => Ordering::is_lt,
            Comparison::LessOrEqual => Ordering::is_le,
            Comparison::Greater => Ordering::is_gt,
            Comparison::GreaterOrEqual => Ordering::is_ge,
        };
        order(value, (&self.operand).into()).map_or(self.comparison == Comparison::NotEqual, holds)
    }
}

/// The number or truth value that some text spells, or else the text.
pub(super) fn interpret(text: &str) -> Scalar<'_> {
    // A whole number too long for 64 bits is an identifier, which a float would round.
    let float = || {
        text.parse().ok().filter(|float: &f64| float.is_finite() && text.contains(['.', 'e', 'E']))
    };
    let number = text.parse().ok().map(Scalar::Integer).or_else(|| float().map(Scalar::Float));
    number.or_else(|| text.parse().ok().map(Scalar::Bool)).unwrap_or(Scalar::Text(text))
}

fn order(value: Scalar, operand: Scalar) -> Option<Ordering> {
    use Scalar::{Bool, Float, Integer, Text};
    match (value, operand) {
        (Integer(a), Integer(b)) => Some(a.cmp(&b)),
        (Float(a), Float(b)) => a.partial_cmp(&b),
        (Integer(a), Float(b)) => order_exactly(a, b),
        (Float(a), Integer(b)) => order_exactly(b, a).map(Ordering::reverse),
        (Bool(a), Bool(b)) => Some(a.cmp(&b)),
        (Text(a), Text(b)) => Some(a.cmp(b)),
        (Text(text), _) => match interpret(text) {
            Text(_) => None,
            spelled => order(spelled, operand),
        },
        // Quoting asks for that very spelling: `"500"` is 500, and `"007"` is not 7.
        (_, Text(text)) => match interpret(text) {
            Integer(number) if number.to_string() == text => order(value, Integer(number)),
            Float(number) if number.to_string() == text => order(value, Float(number)),
            Bool(truth) => order(value, Bool(truth)),
            _ => None,
        },
        _ => None,
    }
}

fn order_exactly(integer: i64, float: f64) -> Option<Ordering> {
    // Rounding can hide a difference but not reverse it, and then the float is whole.
    let rounded = (integer as f64).partial_cmp(&float)?;
    Some(rounded.then(i128::from(integer).cmp(&(float as i128))))
}
