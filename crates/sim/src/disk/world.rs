//! The state that all views of one disk share.

use super::call::Record;
use super::contents::Contents;
use super::faults::Faults;
use super::names::{Entry, FileId, Names};
use super::{Crash, Garbling};
use logstor_disk::LockMode;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

#[derive(Clone)]
pub(super) struct World {
    pub rng: ChaCha8Rng,
    /// The one process that is alive.
    pub process: u64,
    pub names: Names,
    pub files: BTreeMap<FileId, Inode>,
    pub next_file: u64,
    /// How many calls have tried to change something, or to make it durable.
    pub changes: u64,
    pub faults: Faults,
    pub record: Record,
    /// A crash, and how many calls go through before it.
    pub armed: Option<(Crash, u64)>,
    pub garbling: Garbling,
    pub capacity_bytes: Option<u64>,
    pub mappings: bool,
    pub read_only: bool,
    pub ignore_syncs: bool,
}

#[derive(Clone)]
pub(super) struct Inode {
    pub contents: Contents,
    /// The latest name.
    pub path: Arc<Path>,
    pub link: Link,
    pub holders: Vec<Holder>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Link {
    Named,
    /// Nameless, but power loss may bring the name back.
    Removed,
    Gone,
}

/// What keeps a file open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Holder {
    File,
    Mapping { size_bytes: u64 },
    Lock(LockMode),
}

impl World {
    pub fn new(seed: u64) -> Self {
        Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            process: 0,
            names: Names::new(),
            files: BTreeMap::new(),
            next_file: 0,
            changes: 0,
            faults: Faults::default(),
            record: Record::default(),
            armed: None,
            garbling: Garbling::default(),
            capacity_bytes: None,
            mappings: true,
            read_only: false,
            ignore_syncs: false,
        }
    }

    pub fn inode(&mut self, id: FileId) -> &mut Inode {
        self.files.get_mut(&id).expect("a named or open file exists")
    }

    pub fn check_writable(&self) -> io::Result<()> {
        if self.read_only { Err(ErrorKind::ReadOnlyFilesystem.into()) } else { Ok(()) }
    }

    pub fn find_or_create(&mut self, path: &Path) -> io::Result<FileId> {
        if self.names.entry(path)?.is_none() {
            let id = FileId(self.next_file);
            self.changes += 1;
            self.next_file += 1;
            self.names.add(path, Entry::File(id))?;
            let (contents, holders) = (Contents::default(), Vec::new());
            self.files
                .insert(id, Inode { contents, path: path.into(), link: Link::Named, holders });
        }
        self.names.file(path)
    }

    pub fn rename(&mut self, from: &Path, to: &Path) -> io::Result<()> {
        if let Some(replaced) = self.names.rename(from, to)? {
            self.inode(replaced).link = Link::Removed;
        }
        self.inode(self.names.file(to)?).path = to.into();
        Ok(())
    }

    pub fn remove(&mut self, path: &Path) -> io::Result<()> {
        let id = self.names.remove(path)?;
        self.inode(id).link = Link::Removed;
        Ok(())
    }

    pub fn sync_dir(&mut self, dir: &Path) -> io::Result<()> {
        for id in self.names.sync(dir)? {
            self.inode(id).link = Link::Gone;
            self.free_if_unreachable(id);
        }
        Ok(())
    }

    pub fn free_if_unreachable(&mut self, id: FileId) {
        let inode = self.inode(id);
        if inode.link == Link::Gone && inode.holders.is_empty() {
            self.files.remove(&id);
        }
    }

    pub fn used_bytes(&self) -> u64 {
        let in_use = |inode: &&Inode| inode.link == Link::Named || !inode.holders.is_empty();
        self.files.values().filter(in_use).map(|inode| inode.contents.room_bytes()).sum()
    }

    pub fn has_room(&self, more_bytes: u64) -> bool {
        more_bytes == 0
            || self.capacity_bytes.is_none_or(|all| self.used_bytes() + more_bytes <= all)
    }

    pub fn end_process(&mut self) {
        self.process += 1;
        self.armed = None;
        self.files.retain(|_, inode| {
            inode.holders.clear();
            inode.link != Link::Gone
        });
    }
}
