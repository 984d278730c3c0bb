#![doc = include_str!("../README.md")]

mod error;
mod finding;
mod format;
mod options;
mod position;
mod read;
mod state;
mod write;

pub use error::{Error, Result};
pub use finding::{Damage, Finding, FindingKind};
pub use format::{SegmentName, Version};
pub use logstor_disk::{self as disk, Durability};
pub use options::Options;
pub use position::{Position, SegmentId};
pub use read::{Entry, Payload, Replay};
pub use write::{Commitlog, Stats};
