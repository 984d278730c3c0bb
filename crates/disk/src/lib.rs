#![doc = include_str!("../README.md")]

mod anchor;
mod clock;
mod disk;
mod durable;
mod memory;
mod os;
mod process;
mod stream;
#[doc(hidden)]
pub mod sync;
mod zeros;

pub use anchor::{anchor, hold};
pub use clock::{Clock, ManualClock, SystemClock};
pub use disk::{Disk, File, Lock, LockMode, Mapping, OpenMode};
pub use durable::{Durability, create_dir_durably, parent_dir, read_file, replace_file};
pub use memory::MemoryDisk;
pub use os::OsDisk;
#[doc(hidden)]
pub use process::Process;
pub use stream::FileStream;
pub use zeros::write_zeros;
