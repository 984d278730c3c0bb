//! A type, as a graph of its parts.

/// Field or variant names. `serde` lists aliases among them, so there may be more names than parts.
pub type Names = &'static [&'static str];

/// What a type asks for, without its parts.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Shape {
    Leaf(&'static str),
    Option,
    Sequence,
    Map,
    Tuple(usize),
    Struct(Names),
    Enum(Names),
    /// Whatever the bytes say they hold.
    Any,
}

impl Shape {
    pub fn most_parts(self) -> usize {
        match self {
            Self::Leaf(_) | Self::Any => 0,
            Self::Option | Self::Sequence => 1,
            Self::Map => 2,
            Self::Tuple(length) => length,
            Self::Struct(names) | Self::Enum(names) => names.len(),
        }
    }
}

/// A type in a graph, whose first node is the whole.
pub struct Node {
    pub shape: Shape,
    pub parts: Vec<usize>,
}
