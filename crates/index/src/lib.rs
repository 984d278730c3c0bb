#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod fences;
mod history;
mod leaf;
mod loader;
mod ranked;
mod shard;
mod sort_key;
mod span;
mod tree;
mod visit;
mod work;

pub use loader::{Loader, OutOfOrder};
#[doc(hidden)]
pub use ranked::{Ranked, RankedMap};
pub use shard::{Page, Role, Shard};
pub use sort_key::{SortKey, shard_count};
pub use span::{Direction, Span};
pub use tree::Position;
pub use visit::Visits;
