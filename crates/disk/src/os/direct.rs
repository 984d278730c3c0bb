//! Writes that pass the page cache by, on Linux.
//!
//! They take a second descriptor, opened with `O_DIRECT`. The kernel keeps the two coherent: it
//! writes out and drops what is cached of the range.

use memmap2::{Advice, Mmap, MmapMut};
use parking_lot::Mutex;
use rustix::fs::OFlags;
use rustix::io::Errno;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

/// What any common device asks of offsets, sizes and addresses.
const ALIGNMENT_BYTES: usize = 4096;
const MOST_BYTES: usize = 64 << 10;
const HUGE_PAGE_BYTES: usize = 2 << 20;

#[derive(Debug, Default)]
pub(super) struct Direct {
    /// Opened at the first use.
    file: OnceLock<Option<fs::File>>,
    is_refused: AtomicBool,
    /// Where bytes are copied, to have an aligned address.
    room: Mutex<Vec<u8>>,
}

impl Direct {
    /// `None` if this must go through the cache after all.
    pub fn write(&self, cached: &fs::File, offset: u64, bytes: &[u8]) -> Option<io::Result<()>> {
        let file = self.open(cached, offset, bytes.len() as u64)?;
        let mut room = self.room.lock();
        self.unless_refused(bytes.chunks(MOST_BYTES).enumerate().try_for_each(|(index, part)| {
            let size = room.len().max(ALIGNMENT_BYTES + part.len());
            room.resize(size, 0);
            let skip = room.as_ptr().addr().wrapping_neg() % ALIGNMENT_BYTES;
            let aligned = &mut room[skip..][..part.len()];
            aligned.copy_from_slice(part);
            file.write_all_at(aligned, offset + (index * MOST_BYTES) as u64)
        }))
    }

    /// `None` if this must go through the cache after all.
    pub fn write_zeros(
        &self,
        cached: &fs::File,
        offset: u64,
        size_bytes: u64,
    ) -> Option<io::Result<()>> {
        let (file, zeros) = (self.open(cached, offset, size_bytes)?, zeros()?);
        self.unless_refused((0..size_bytes).step_by(zeros.len()).try_for_each(|done| {
            let count = (size_bytes - done).min(zeros.len() as u64) as usize;
            file.write_all_at(&zeros[..count], offset + done)
        }))
    }

    /// The descriptor, if it can write this range.
    fn open(&self, cached: &fs::File, offset: u64, size_bytes: u64) -> Option<&fs::File> {
        let is_aligned = (offset | size_bytes).is_multiple_of(ALIGNMENT_BYTES as u64);
        if !is_aligned || self.is_refused.load(Ordering::Relaxed) {
            return None;
        }
        // The file's own name may have changed since it was opened.
        let open = || {
            let path = format!("/proc/thread-self/fd/{}", cached.as_raw_fd());
            let flags = OFlags::DIRECT.bits().cast_signed();
            fs::File::options().write(true).custom_flags(flags).open(path).ok()
        };
        self.file.get_or_init(open).as_ref()
    }

    /// Some file systems take the flag and then refuse the write.
    fn unless_refused(&self, result: io::Result<()>) -> Option<io::Result<()>> {
        match result.as_ref().err().and_then(Errno::from_io_error) {
            Some(Errno::INVAL | Errno::OPNOTSUPP | Errno::FAULT) => {
                self.is_refused.store(true, Ordering::Relaxed);
                None
            }
            _ => Some(result),
        }
    }
}

/// If it can, the kernel backs these with its one huge page of zeros. They then take no memory, and
/// reach the device in one piece rather than in hundreds.
fn zeros() -> Option<&'static [u8]> {
    static ZEROS: OnceLock<Option<Mmap>> = OnceLock::new();
    let map = || {
        let map = MmapMut::map_anon(2 * HUGE_PAGE_BYTES).ok()?.make_read_only().ok()?;
        let _ = map.advise(Advice::HugePage);
        Some(map)
    };
    let map = ZEROS.get_or_init(map).as_ref()?;
    Some(&map[map.as_ptr().addr().wrapping_neg() % HUGE_PAGE_BYTES..][..HUGE_PAGE_BYTES])
}
