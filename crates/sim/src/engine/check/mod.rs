//! The checkers. Each looks at a store or a disk, and knows nothing of how it came to be so.

pub mod accounts;
pub mod contents;
pub mod damage;
pub mod debts;
pub mod memory;
pub mod space;
pub mod version;
pub mod work;
