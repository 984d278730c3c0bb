//! The traits that a disk implements.

use crate::zeros;
use std::fmt::Debug;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

/// How to open a file. Every disk knows all of these, so there will be no more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenMode {
    /// An existing file, to read.
    Read,
    /// An existing file, to read and write.
    Write,
    /// An empty file, to read and write. One that exists is cut to nothing.
    Create,
}

/// Whom a lock keeps out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockMode {
    /// Keeps out exclusive holders. The file must exist, and is not written to.
    Shared,
    /// Keeps out everyone else. Creates the file if it is missing.
    Exclusive,
}

/// A file system.
///
/// Creating, renaming and removing are durable only after [`Disk::sync_dir`] on the directory.
///
/// A disk that wraps another should forward the provided methods too, here and in [`File`]. Without
/// [`Disk::anchored`] a relative path follows the working directory, without [`Disk::hold`] a store
/// follows its name, without [`Disk::is_removed`] it outlives its files unawares, and without
/// [`File::allocate`] holes stay. The others only cost speed.
pub trait Disk: Debug + Send + Sync {
    /// Opens a file. It stays usable after its name is removed or replaced.
    fn open(&self, path: &Path, mode: OpenMode) -> io::Result<Box<dyn File>>;

    /// Creates one directory in an existing one; `AlreadyExists` if the name is taken.
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// The names in a directory, sorted.
    fn list(&self, dir: &Path) -> io::Result<Vec<String>>;

    /// Renames a file within its directory, atomically replacing any file at `to`.
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Removes a file.
    fn remove(&self, path: &Path) -> io::Result<()>;

    /// Makes the names in a directory durable.
    fn sync_dir(&self, dir: &Path) -> io::Result<()>;

    /// This disk with relative paths fixed to the working directory as it is now; `None` if it has no
    /// such thing. See [`anchor`](crate::anchor).
    fn anchored(&self) -> Option<Arc<dyn Disk>> {
        None
    }

    /// This disk, anchored, with `dir` and the paths that begin with it fixed to the directory that
    /// is there now; `NotFound` if there is none. `None` if this disk cannot do that. See
    /// [`hold`](crate::hold).
    fn hold(&self, _dir: &Path) -> io::Result<Option<Arc<dyn Disk>>> {
        Ok(None)
    }

    /// Whether it is certain that no file is at `path`, as when its directory has been removed.
    /// Cheap enough to ask after every sync, which succeeds on a removed file too.
    fn is_removed(&self, _path: &Path) -> bool {
        false
    }

    /// Takes a lock without waiting; `WouldBlock` if this process or another is in the way.
    fn lock(&self, path: &Path, mode: LockMode) -> io::Result<Box<dyn Lock>>;
}

/// A held lock. Dropping it, or the death of the process, frees it. A forked child that drops its
/// copy frees nothing; one that keeps it keeps the lock past its parent's death.
pub trait Lock: Debug + Send + Sync {}

/// An open file. Bytes and size are durable only after [`File::sync`].
pub trait File: Debug + Send + Sync {
    /// The size in bytes.
    fn size(&self) -> io::Result<u64>;

    /// Cuts the file, or extends it with zeros that may take no room yet.
    fn set_size(&self, size_bytes: u64) -> io::Result<()>;

    /// Extends the file with zeros to `size_bytes` and claims room for all of that range, holes
    /// included, so that a full disk shows now rather than at a later write. Never shrinks the file
    /// or changes its bytes. Nothing else may write to it meanwhile.
    ///
    /// `Unsupported` means that the file has the size, but may lack the room: it is fit for
    /// [`File::write_at`], and not for writes through a mapping.
    ///
    /// The provided method sees no holes, and only writes zeros past the end. A file that can have
    /// holes and can be mapped must replace it.
    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        zeros::extend(self, size_bytes)
    }

    /// Like [`File::allocate`] for what lies beyond the file's end alone, so that the rest may be
    /// written meanwhile.
    fn extend(&self, size_bytes: u64) -> io::Result<()> {
        zeros::extend(self, size_bytes)
    }

    /// Reads some bytes, perhaps fewer than asked for. Zero means the end of the file.
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<usize>;

    /// Writes some bytes, perhaps fewer than given.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<usize>;

    /// Makes every earlier write durable, through any handle.
    ///
    /// After a failure those writes may be lost even though they still read back, and even though
    /// a second call succeeds. [`File::evict`] shows what is left.
    fn sync(&self) -> io::Result<()>;

    /// Forgets cached bytes of a range, so that reads show what the device holds. Call it after
    /// [`File::sync`], with nothing in the range mapped: unsynced writes are not forgotten.
    ///
    /// Recovery from a failed sync depends on it, so only a file with no cache may do nothing.
    fn evict(&self, offset: u64, size_bytes: u64) -> io::Result<()>;

    /// Hints that a range will be read soon.
    fn prefetch(&self, _offset: u64, _size_bytes: u64) {}

    /// Hints that a range is complete and will be synced, so that writing it out can start now.
    fn start_writeback(&self, _offset: u64, _size_bytes: u64) {}

    /// Hints that reads through this handle are scattered, so that reading ahead is wasted.
    fn expect_random_reads(&self) {}

    /// Maps the whole file as it is now, or gives `None` if this disk does not map files or the
    /// process cannot spare the address space. The mapping is writable if the handle is, and outlives
    /// it. If the file is cut, what it lost must not be touched through the mapping.
    fn map(&self) -> io::Result<Option<Box<dyn Mapping>>> {
        Ok(None)
    }

    /// Fills `into`; `UnexpectedEof` if the file ends first.
    fn read_exact_at(&self, mut offset: u64, mut into: &mut [u8]) -> io::Result<()> {
        while !into.is_empty() {
            match self.read_at(offset, into) {
                Ok(0) => return Err(io::Error::new(ErrorKind::UnexpectedEof, "file ends early")),
                Ok(count) => {
                    into = &mut into[count..];
                    offset += count as u64;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Like [`File::read_exact_at`], onto the end of `out`, which a file may then not have to zero
    /// first. After an error `out` is as it was.
    fn read_exact_onto(&self, offset: u64, size_bytes: usize, out: &mut Vec<u8>) -> io::Result<()> {
        let start = out.len();
        out.resize(start + size_bytes, 0);
        self.read_exact_at(offset, &mut out[start..]).inspect_err(|_| out.truncate(start))
    }

    /// Writes all of `bytes`. After an error any part of them may have been written.
    fn write_all_at(&self, mut offset: u64, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            match self.write_at(offset, bytes) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(count) => {
                    bytes = &bytes[count..];
                    offset += count as u64;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// [`File::write_all_at`], for bytes that will be synced at once and not read soon. Whole pages
    /// of 4 KiB may go straight to the device, which is faster then. They still need the sync.
    fn write_uncached_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(offset, bytes)
    }

    /// [`File::write_uncached_at`] for a range of zeros.
    fn write_uncached_zeros(&self, offset: u64, size_bytes: u64) -> io::Result<()> {
        zeros::write_zeros(self, offset, size_bytes)
    }
}

/// A file's bytes, reached without a system call. A write is an unsynced write like any other: it
/// survives the process, and is durable after [`Mapping::flush`] and then [`File::sync`].
///
/// A range that one thread is writing must not be read or written by another; its bytes would be
/// unspecified. On a real disk a device error raises `SIGBUS` instead of returning.
pub trait Mapping: Debug + Send + Sync {
    /// Fills `into`; an error if the range is outside the mapping.
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;

    /// Like [`Mapping::read`], onto the end of `out`. Also takes `crc`, a CRC32 of earlier bytes, on
    /// through those that it appended, which a mapping may do as it copies them.
    fn read_with_crc(
        &self,
        offset: u64,
        size_bytes: usize,
        out: &mut Vec<u8>,
        crc: u32,
    ) -> io::Result<u32> {
        let start = out.len();
        out.resize(start + size_bytes, 0);
        self.read(offset, &mut out[start..]).inspect_err(|_| out.truncate(start))?;
        let mut hasher = crc32fast::Hasher::new_with_initial(crc);
        hasher.update(&out[start..]);
        Ok(hasher.finalize())
    }

    /// Whether a range is known to be in memory. If it is not, reading it may wait for the device
    /// once for each page.
    fn is_cached(&self, _offset: u64, _size_bytes: u64) -> bool {
        false
    }

    /// Writes `bytes`; an error if the range is outside the mapping or the mapping is read-only.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// Hands mapped writes to the file, on systems where [`File::sync`] would miss them.
    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    /// Hints that a range will be read soon.
    fn prefetch(&self, _offset: u64, _size_bytes: u64) {}

    /// Hints that a range is about to be read. This only warms the processor's cache: it
    /// makes no system call and leaves the device alone.
    fn touch(&self, _offset: u64, _size_bytes: u64) {}

    /// Hints that a range will not be written again before it is synced.
    fn end_writes(&self, _offset: u64, _size_bytes: u64) {}
}
