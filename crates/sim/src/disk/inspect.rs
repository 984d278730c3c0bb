//! Looking at the disk from outside. None of this is an I/O call, or draws from the seed.

use super::SimDisk;
use super::names::normal;
use std::io;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::xxh3_64_with_seed;

impl SimDisk {
    /// A file's bytes, as a read would give them.
    pub fn peek(&self, path: impl AsRef<Path>) -> io::Result<Vec<u8>> {
        let world = self.world.lock();
        let id = world.names.file(&normal(path.as_ref()))?;
        let contents = &world.files[&id].contents;
        Ok(contents.bytes().to_vec(0..contents.size()))
    }

    /// Every file and its size in bytes, sorted by path.
    pub fn files(&self) -> Vec<(PathBuf, u64)> {
        let world = self.world.lock();
        let size = |id| world.files[&id].contents.size() as u64;
        world.names.files().into_iter().map(|(path, id)| (path, size(id))).collect()
    }

    /// The room that files take, in whole sectors. Holes take none; removed files do while open.
    pub fn used_bytes(&self) -> u64 {
        self.world.lock().used_bytes()
    }

    /// How many files and locks are open: what a real process would hold descriptors for.
    pub fn open_handle_count(&self) -> usize {
        let world = self.world.lock();
        let holders = world.files.values().flat_map(|inode| &inode.holders);
        holders.filter(|holder| !matches!(holder, super::world::Holder::Mapping { .. })).count()
    }

    /// A hash of every name and of every byte that a read would give.
    pub fn digest(&self) -> u64 {
        let world = self.world.lock();
        let mix = |hash, path: &Path| xxh3_64_with_seed(path.as_os_str().as_encoded_bytes(), hash);
        let dirs = world.names.dirs().fold(0, |hash, dir| mix(hash, dir));
        world.names.files().iter().fold(dirs, |hash, (path, id)| {
            let bytes = world.files[id].contents.bytes();
            let number = |hash, it: usize| xxh3_64_with_seed(&(it as u64).to_le_bytes(), hash);
            let named = number(mix(hash, path), bytes.size());
            bytes.data().fold(named, |hash, (at, page)| xxh3_64_with_seed(page, number(hash, at)))
        })
    }

    /// How many I/O calls have been made, as [`arm_crash`](Self::arm_crash) counts them.
    pub fn call_count(&self) -> u64 {
        self.world.lock().record.calls
    }

    /// A hash of all calls so far, with the bytes that they wrote, and of crashes and damage.
    pub fn trace_hash(&self) -> u64 {
        self.world.lock().record.hash
    }

    /// Whether to keep a line for each call, crash and damage. It changes nothing else.
    pub fn set_tracing(&self, on: bool) {
        let trace = &mut self.world.lock().record.trace;
        *trace = on.then(|| trace.take().unwrap_or_default());
    }

    /// The lines kept since they were last taken.
    pub fn take_trace(&self) -> Vec<String> {
        self.world.lock().record.trace.as_mut().map(std::mem::take).unwrap_or_default()
    }
}
