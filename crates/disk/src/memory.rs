//! A disk in memory, with no faults.

use crate::{Disk, File, Lock, LockMode, OpenMode};
use parking_lot::{Mutex, RwLock};
use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

/// A file system in memory. Clones share it; `/a`, `./a` and `a` are one path.
#[derive(Clone, Debug, Default)]
pub struct MemoryDisk {
    nodes: Arc<Mutex<BTreeMap<PathBuf, Node>>>,
}

#[derive(Clone, Debug)]
enum Node {
    Dir,
    File(Arc<Contents>),
}

#[derive(Default)]
struct Contents {
    bytes: RwLock<Vec<u8>>,
    holders: Mutex<Vec<LockMode>>,
}

impl std::fmt::Debug for Contents {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes", self.bytes.read().len())
    }
}

impl MemoryDisk {
    /// An empty file system.
    pub fn new() -> Self {
        Self::default()
    }

    fn contents(&self, path: &Path, create: bool) -> io::Result<Arc<Contents>> {
        let path = normal(path);
        let mut nodes = self.nodes.lock();
        check_dir(&nodes, path.parent().ok_or(ErrorKind::IsADirectory)?)?;
        if create {
            nodes.entry(path.clone()).or_insert_with(|| Node::File(Arc::default()));
        }
        match nodes.get(&path) {
            Some(Node::File(contents)) => Ok(contents.clone()),
            Some(Node::Dir) => Err(ErrorKind::IsADirectory.into()),
            None => Err(ErrorKind::NotFound.into()),
        }
    }
}

fn normal(path: &Path) -> PathBuf {
    path.components().filter(|part| matches!(part, Component::Normal(_))).collect()
}

fn check_dir(nodes: &BTreeMap<PathBuf, Node>, dir: &Path) -> io::Result<()> {
    match nodes.get(dir) {
        Some(Node::Dir) => Ok(()),
        Some(Node::File(_)) => Err(ErrorKind::NotADirectory.into()),
        None if dir.as_os_str().is_empty() => Ok(()),
        None => Err(ErrorKind::NotFound.into()),
    }
}

impl Disk for MemoryDisk {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        let contents = self.contents(path, mode == OpenMode::Create)?;
        if mode == OpenMode::Create {
            contents.bytes.write().clear();
        }
        Ok(Box::new(MemoryFile { contents, writable: mode != OpenMode::Read }))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let path = normal(path);
        let mut nodes = self.nodes.lock();
        check_dir(&nodes, path.parent().ok_or(ErrorKind::AlreadyExists)?)?;
        if nodes.contains_key(&path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        nodes.insert(path, Node::Dir);
        Ok(())
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let dir = normal(dir);
        let nodes = self.nodes.lock();
        check_dir(&nodes, &dir)?;
        let inside = nodes.keys().filter(|path| path.parent() == Some(&dir));
        Ok(inside.filter_map(|path| Some(path.file_name()?.to_string_lossy().into())).collect())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let contents = self.contents(from, false)?;
        self.contents(to, true)?;
        let mut nodes = self.nodes.lock();
        nodes.remove(&normal(from));
        nodes.insert(normal(to), Node::File(contents));
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.contents(path, false)?;
        self.nodes.lock().remove(&normal(path));
        Ok(())
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        check_dir(&self.nodes.lock(), &normal(dir))
    }

    fn is_removed(&self, path: &Path) -> bool {
        let path = normal(path);
        !path.as_os_str().is_empty() && !self.nodes.lock().contains_key(&path)
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        let contents = self.contents(path, mode == LockMode::Exclusive)?;
        let mut holders = contents.holders.lock();
        if holders.iter().any(|&held| held == LockMode::Exclusive || mode == LockMode::Exclusive) {
            return Err(ErrorKind::WouldBlock.into());
        }
        holders.push(mode);
        drop(holders);
        Ok(Box::new(MemoryLock(contents)))
    }
}

#[derive(Debug)]
struct MemoryLock(Arc<Contents>);

impl Lock for MemoryLock {}

impl Drop for MemoryLock {
    fn drop(&mut self) {
        self.0.holders.lock().pop();
    }
}

#[derive(Debug)]
struct MemoryFile {
    contents: Arc<Contents>,
    writable: bool,
}

impl MemoryFile {
    fn change(&self, change: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> io::Result<()> {
        if !self.writable {
            return Err(ErrorKind::PermissionDenied.into());
        }
        change(&mut self.contents.bytes.write())
    }
}

fn resize(bytes: &mut Vec<u8>, size_bytes: u64) -> io::Result<()> {
    let size = usize::try_from(size_bytes).map_err(|_| ErrorKind::StorageFull)?;
    bytes.try_reserve(size.saturating_sub(bytes.len())).map_err(|_| ErrorKind::StorageFull)?;
    bytes.resize(size, 0);
    Ok(())
}

impl File for MemoryFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.contents.bytes.read().len() as u64)
    }

    fn set_size(&self, size_bytes: u64) -> io::Result<()> {
        self.change(|bytes| resize(bytes, size_bytes))
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        self.change(|bytes| resize(bytes, size_bytes.max(bytes.len() as u64)))
    }

    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<usize> {
        let bytes = self.contents.bytes.read();
        let rest = &bytes[offset.min(bytes.len() as u64) as usize..];
        let count = rest.len().min(into.len());
        into[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    fn write_at(&self, offset: u64, new: &[u8]) -> io::Result<usize> {
        self.change(|bytes| {
            resize(bytes, offset.saturating_add(new.len() as u64).max(bytes.len() as u64))?;
            bytes[offset as usize..][..new.len()].copy_from_slice(new);
            Ok(())
        })?;
        Ok(new.len())
    }

    fn evict(&self, _offset: u64, _size_bytes: u64) -> io::Result<()> {
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
