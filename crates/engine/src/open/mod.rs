//! Opening a store, in stages that are composed for writing, for reading or for salvage.

mod assemble;
mod create;
mod found_ranges;
mod found_values;
mod load_index;
mod rebuild;
mod recover;
mod salvage;
mod stages;

pub use load_index::check as check_saved_index;
pub use recover::Findings;
pub use stages::{Opened, for_salvage, for_use};
