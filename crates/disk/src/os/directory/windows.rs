//! A directory is held by its canonical path, which has no links to switch. Windows refuses to
//! rename a directory in which anything is open, such as a store's lock file.

use crate::{LockMode, OpenMode};
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::marker::PhantomData;
use std::os::windows::fs::OpenOptionsExt;
use std::path::PathBuf;

/// A directory opens only with this flag.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;

#[derive(Debug)]
pub struct Directory {
    path: PathBuf,
    /// Keeps the directories above from being renamed.
    _handle: fs::File,
}

impl Directory {
    pub fn place(&self, path: PathBuf) -> Place<'_> {
        Place::by_name(self.path.join(path))
    }
}

pub struct Place<'a> {
    path: PathBuf,
    dir: PhantomData<&'a Directory>,
}

impl Place<'_> {
    pub fn by_name(path: PathBuf) -> Self {
        Self { path, dir: PhantomData }
    }

    pub fn open(&self, mode: OpenMode) -> io::Result<fs::File> {
        let (write, create) = (mode != OpenMode::Read, mode == OpenMode::Create);
        OpenOptions::new().read(true).write(write).create(create).truncate(create).open(&self.path)
    }

    pub fn open_to_lock(&self, mode: LockMode) -> io::Result<fs::File> {
        let exclusive = mode == LockMode::Exclusive;
        OpenOptions::new().read(true).write(exclusive).create(exclusive).open(&self.path)
    }

    pub fn hold(&self) -> io::Result<Directory> {
        // Some drivers of virtual drives cannot give a canonical path.
        let path = fs::canonicalize(&self.path).or_else(|_| std::path::absolute(&self.path))?;
        let handle =
            OpenOptions::new().read(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(&path)?;
        match handle.metadata()?.is_dir() {
            true => Ok(Directory { path, _handle: handle }),
            false => Err(ErrorKind::NotADirectory.into()),
        }
    }

    pub fn create_dir(&self) -> io::Result<()> {
        fs::create_dir(&self.path)
    }

    pub fn list(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            names.push(entry?.file_name().to_string_lossy().into_owned());
        }
        names.sort_unstable();
        Ok(names)
    }

    pub fn rename(&self, to: &Self) -> io::Result<()> {
        fs::rename(&self.path, &to.path)
    }

    pub fn remove(&self) -> io::Result<()> {
        fs::remove_file(&self.path)
    }

    pub fn sync_dir(&self) -> io::Result<()> {
        // A directory flushes only with write access.
        let mut options = OpenOptions::new();
        options.write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(&self.path)?.sync_all()
    }

    pub fn is_removed(&self) -> bool {
        matches!(self.path.try_exists(), Ok(false))
    }
}
