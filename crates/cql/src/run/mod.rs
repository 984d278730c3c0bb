//! Statements to calls on the store.

mod catalog;
mod conditions;
mod describe;
mod keyspaces;
pub mod select;
pub mod session;
mod write;
