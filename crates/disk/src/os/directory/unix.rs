//! A directory is held by a descriptor, and its files are reached by the `*at` calls.

use crate::{LockMode, OpenMode};
use rustix::fs::{AtFlags, CWD, Dir, Mode, OFlags, mkdirat, openat, renameat, statat, unlinkat};
use rustix::io::{Errno, retry_on_intr};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::PathBuf;
use std::{fs, io};

/// Where the system can, holding a directory takes no right to list it.
#[cfg(target_os = "linux")]
const TO_HOLD: OFlags = OFlags::PATH;
#[cfg(not(target_os = "linux"))]
const TO_HOLD: OFlags = OFlags::RDONLY;

#[derive(Debug)]
pub struct Directory(OwnedFd);

impl Directory {
    pub fn place(&self, path: PathBuf) -> Place<'_> {
        Place { dir: self.0.as_fd(), path }
    }
}

pub struct Place<'a> {
    dir: BorrowedFd<'a>,
    path: PathBuf,
}

impl Place<'_> {
    pub fn by_name(path: PathBuf) -> Self {
        Self { dir: CWD, path }
    }

    fn open_with(&self, flags: OFlags) -> io::Result<OwnedFd> {
        let (flags, mode) = (flags | OFlags::CLOEXEC, Mode::from_raw_mode(0o666));
        Ok(retry_on_intr(|| openat(self.dir, &self.path, flags, mode))?)
    }

    pub fn open(&self, mode: OpenMode) -> io::Result<fs::File> {
        let flags = match mode {
            OpenMode::Read => OFlags::RDONLY,
            OpenMode::Write => OFlags::RDWR,
            OpenMode::Create => OFlags::RDWR | OFlags::CREATE | OFlags::TRUNC,
        };
        Ok(self.open_with(flags)?.into())
    }

    pub fn open_to_lock(&self, mode: LockMode) -> io::Result<fs::File> {
        let flags = match mode {
            LockMode::Shared => OFlags::RDONLY,
            LockMode::Exclusive => OFlags::RDWR | OFlags::CREATE,
        };
        Ok(self.open_with(flags)?.into())
    }

    pub fn hold(&self) -> io::Result<Directory> {
        self.open_with(TO_HOLD | OFlags::DIRECTORY).map(Directory)
    }

    pub fn create_dir(&self) -> io::Result<()> {
        Ok(mkdirat(self.dir, &self.path, Mode::from_raw_mode(0o777))?)
    }

    pub fn list(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in Dir::new(self.open_with(OFlags::RDONLY | OFlags::DIRECTORY)?)? {
            names.push(entry?.file_name().to_string_lossy().into_owned());
        }
        names.retain(|name| name != "." && name != "..");
        names.sort_unstable();
        Ok(names)
    }

    pub fn rename(&self, to: &Self) -> io::Result<()> {
        Ok(renameat(self.dir, &self.path, to.dir, &to.path)?)
    }

    pub fn remove(&self) -> io::Result<()> {
        Ok(unlinkat(self.dir, &self.path, AtFlags::empty())?)
    }

    pub fn sync_dir(&self) -> io::Result<()> {
        self.open(OpenMode::Read)?.sync_all()
    }

    pub fn is_removed(&self) -> bool {
        // NFS calls a directory stale once another machine has removed it.
        let found = statat(self.dir, &self.path, AtFlags::empty());
        matches!(found, Err(Errno::NOENT | Errno::NOTDIR | Errno::STALE))
    }
}
