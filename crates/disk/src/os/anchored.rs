//! The real file system, seen from one working directory and from the directories that are held.

use super::directory::{Directory, Place};
use super::file::OsFile;
use super::lock;
use crate::{Disk, File, Lock, LockMode, OpenMode};
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub(super) struct Anchored {
    working_dir: PathBuf,
    /// Each with the path that it was held by. The longest path comes first.
    held: Vec<(PathBuf, Arc<Directory>)>,
}

impl Anchored {
    /// `None` if the working directory has no path any more.
    pub fn here() -> Option<Self> {
        Some(Self { working_dir: std::env::current_dir().ok()?, held: Vec::new() })
    }

    fn place(&self, path: &Path) -> Place<'_> {
        let held = self.held.iter().find_map(|(name, dir)| Some(dir.place(below(name, path)?)));
        held.unwrap_or_else(|| Place::by_name(self.working_dir.join(path)))
    }
}

/// `a`, `./a` and `a/` have the same parts, and `.` has none.
fn parts(path: &Path) -> impl Iterator<Item = Component<'_>> {
    path.components().filter(|part| *part != Component::CurDir)
}

/// The way from `dir` to `path`, if `path` begins with `dir` and does not climb out of it.
fn below(dir: &Path, path: &Path) -> Option<PathBuf> {
    let mut rest = parts(path);
    if !parts(dir).all(|part| rest.next() == Some(part)) {
        return None;
    }
    let (mut way, mut depth) = (PathBuf::from("."), 0_usize);
    for part in rest {
        depth = match part {
            Component::Normal(_) => depth + 1,
            Component::ParentDir => depth.checked_sub(1)?,
            _ => return None,
        };
        way.push(part);
    }
    Some(way)
}

impl Disk for Anchored {
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>> {
        Ok(Box::new(OsFile::new(self.place(path).open(mode)?, mode != OpenMode::Read)))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        self.place(path).create_dir()
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        self.place(dir).list()
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.place(from).rename(&self.place(to))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.place(path).remove()
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        self.place(dir).sync_dir()
    }

    fn hold(&self, dir: &Path) -> io::Result<Option<Arc<dyn Disk>>> {
        let mut disk = self.clone();
        disk.held.push((dir.into(), Arc::new(self.place(dir).hold()?)));
        disk.held.sort_by_key(|(name, _)| std::cmp::Reverse(parts(name).count()));
        Ok(Some(Arc::new(disk)))
    }

    fn is_removed(&self, path: &Path) -> bool {
        self.place(path).is_removed()
    }

    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>> {
        lock::take(self.place(path).open_to_lock(mode)?, mode)
    }
}
