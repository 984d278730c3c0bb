//! The byte formats: what is written reads back, never changes, and is refused when cut or altered.

mod damage;
mod golden;
mod round_trips;
mod samples;
mod tokens;
mod version_2;
