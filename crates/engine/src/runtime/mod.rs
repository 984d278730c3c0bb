//! A running store: its threads and their pacing, the retry of what lacks room, and closing.

mod admission;
mod engine;
pub mod prepare;
mod threads;

pub use engine::Engine;
