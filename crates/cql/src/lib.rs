#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

// Types, values, their bytes, and a table's columns.
mod data;
mod error;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
// Statements to calls on the store.
mod run;
// Text to statements.
mod syntax;

pub use data::value::Value;
pub use error::{Error, Place, Result};
pub use run::select::Rows;
pub use run::session::{Outcome, Session};
pub use syntax::tree::{Access, Statement};
pub use syntax::{MAX_NESTING, Statements, is_complete, parse};
