//! What the engine's simulator asks of the disk after every step, and so must be cheap.

use super::SimDisk;
use super::names::normal;
use super::world::Link;
use std::path::Path;

impl SimDisk {
    /// How many calls have tried to write, resize, sync, create, rename or remove.
    pub(crate) fn change_count(&self) -> u64 {
        self.world.lock().changes
    }

    /// How many files have ever been created.
    pub(crate) fn creation_count(&self) -> u64 {
        self.world.lock().next_file
    }

    /// The size together of the files in `dir` whose names end in `suffix`.
    pub(crate) fn size_bytes(&self, dir: &str, suffix: &str) -> u64 {
        let world = self.world.lock();
        let named = world.files.values().filter(|it| it.link == Link::Named);
        named
            .filter(|it| it.path.as_os_str().as_encoded_bytes().ends_with(suffix.as_bytes()))
            .filter(|it| it.path.starts_with(dir))
            .map(|it| it.contents.size() as u64)
            .sum()
    }

    /// Up to `size_bytes` of a file, from where `start` says, which is told the file's size.
    pub(crate) fn peek_part(
        &self,
        path: &Path,
        start: impl FnOnce(usize) -> usize,
        size_bytes: usize,
    ) -> Vec<u8> {
        let world = self.world.lock();
        let Ok(id) = world.names.file(&normal(path)) else { return Vec::new() };
        let bytes = world.files[&id].contents.bytes();
        let start = start(bytes.size());
        bytes.to_vec(start..bytes.size().min(start + size_bytes))
    }
}
