//! What it takes to make things durable.

use crate::{Disk, OpenMode};
use std::io::{self, ErrorKind};
use std::path::Path;

/// What a write has survived by the time it returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Durability {
    /// Nothing yet: it may still be in this process's memory.
    Buffered,
    /// The death of the process, but not power loss.
    #[default]
    Write,
    /// Power loss. Concurrent writers share one flush.
    Sync,
}

impl Durability {
    /// Whether a write must have been handed to the file. Ask this rather than match, to be right
    /// about modes to come.
    #[inline]
    pub fn needs_write(self) -> bool {
        self != Self::Buffered
    }

    /// Whether the file must have been synced as well.
    #[inline]
    pub fn needs_sync(self) -> bool {
        self == Self::Sync
    }
}

/// The directory that holds `path`; `.` for a bare name.
pub fn parent_dir(path: &Path) -> &Path {
    match path.parent() {
        Some(parent) if parent.as_os_str().is_empty() => Path::new("."),
        Some(parent) => parent,
        None => path,
    }
}

/// Creates a directory and any missing above it, and makes their names durable.
pub fn create_dir_durably(disk: &dyn Disk, dir: &Path) -> io::Result<()> {
    let parent = parent_dir(dir);
    if parent == dir {
        return Ok(());
    }
    let created = match disk.create_dir(dir) {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            create_dir_durably(disk, parent)?;
            disk.create_dir(dir)
        }
        other => other,
    };
    match created {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    // A process that died here may have left any of these names unsynced.
    for name in dir.ancestors().filter(|name| name.file_name().is_some()) {
        match disk.sync_dir(parent_dir(name)) {
            Ok(()) => {}
            // No name of ours is in a directory that we cannot read, on a system without sync, or
            // where a held directory used to be.
            Err(error) if name != dir && is_foreign(&error) => break,
            Err(error) if created.is_err() && is_foreign(&error) => break,
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

fn is_foreign(error: &io::Error) -> bool {
    use ErrorKind::*;
    let is_moved = matches!(error.kind(), NotFound | NotADirectory);
    is_moved
        || matches!(
            error.kind(),
            PermissionDenied | ReadOnlyFilesystem | InvalidInput | Unsupported
        )
}

/// Replaces a file atomically and durably, by way of its name with `.tmp` added.
pub fn replace_file(disk: &dyn Disk, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut temporary = path.as_os_str().to_owned();
    temporary.push(".tmp");
    let file = disk.open(temporary.as_ref(), OpenMode::Create)?;
    file.write_all_at(0, bytes)?;
    file.sync()?;
    drop(file);
    disk.rename(temporary.as_ref(), path)?;
    disk.sync_dir(parent_dir(path))
}

/// Reads a whole file; `InvalidData` if it is larger than `limit_bytes`.
pub fn read_file(disk: &dyn Disk, path: &Path, limit_bytes: u64) -> io::Result<Vec<u8>> {
    let file = disk.open(path, OpenMode::Read)?;
    let size = file.size()?;
    if size > limit_bytes {
        let message = format!("file has {size} bytes, more than the limit of {limit_bytes}");
        return Err(io::Error::new(ErrorKind::InvalidData, message));
    }
    let mut bytes = vec![0; size as usize];
    file.read_exact_at(0, &mut bytes)?;
    Ok(bytes)
}
