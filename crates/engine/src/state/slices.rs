//! How much is done under one hold of a lock that reads need.

use crate::Options;

#[derive(Clone, Copy, Debug)]
pub struct Slices {
    /// How many keys are looked up, merged or released at a time.
    pub keys: usize,
    /// A commit that changes or read more keys than this, or appends more bytes, is a large one.
    pub commit_keys: usize,
    pub commit_bytes: u64,
    /// A commit leaves its chores to others. Only the simulator asks for that.
    pub leaves_backlog: bool,
}

impl Slices {
    pub fn new(_options: &Options) -> Self {
        let usual =
            Self { keys: 64, commit_keys: 1024, commit_bytes: 1 << 20, leaves_backlog: false };
        #[cfg(feature = "simulation")]
        if let Some(crate::options::Slicing { keys, leaves_backlog }) = _options.slicing {
            return Self { keys, commit_keys: keys, leaves_backlog, ..usual };
        }
        usual
    }
}
