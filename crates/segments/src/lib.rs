#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod data_file;
mod descriptor;
mod directory;
mod error;
mod files;
mod groups;
mod histogram;
mod ledger;
mod liveness;
mod log;
mod log_io;
pub mod marks;
mod moved;
mod pin;
mod space;
mod staging;
pub mod sync;
mod tail;

pub use descriptor::{Descriptor, State};
pub use directory::{Directory, Name};
pub use error::{Damage, Error, IoError};
pub use files::{Access, DataFiles};
pub use groups::{Group, Groups};
pub use histogram::Histogram;
pub use ledger::{Ledger, LedgerReading, LedgerUpdate};
pub use liveness::{Changes, Liveness};
pub use log::{Log, Placement};
pub use moved::MovedSegment;
#[doc(hidden)]
pub use pin::Keepsake;
pub use pin::Pin;
pub use space::Space;
pub use tail::Tail;
