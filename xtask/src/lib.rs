//! Runs the Rust examples of the repository's own pages as doctests. They are here because a
//! published crate cannot include files from outside its folder.

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/typed-tables.md")]
struct TypedTables;
