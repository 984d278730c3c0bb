//! A shared mapping of a file. Bytes are only ever copied in and out: no reference into the mapping
//! exists, so a change behind our back gives wrong bytes, which checksums catch.
#![allow(unsafe_code)]

use super::address_space::Share;
use crate::Mapping;
use memmap2::{Advice, MmapOptions, MmapRaw};
use std::io::{self, ErrorKind};

#[derive(Debug)]
pub(super) struct OsMapping {
    map: MmapRaw,
    writable: bool,
    _share: Share,
}

impl OsMapping {
    /// `None` if the process cannot spare the address space.
    pub fn new(file: &std::fs::File, writable: bool) -> io::Result<Option<Self>> {
        let Ok(size_bytes) = usize::try_from(file.metadata()?.len()) else { return Ok(None) };
        let Some(share) = Share::take(size_bytes) else { return Ok(None) };
        let mut options = MmapOptions::new();
        options.len(size_bytes);
        let map = if writable { options.map_raw(file) } else { options.map_raw_read_only(file) }?;
        // Without this a cold read of one record pulls in its neighbours too.
        let _ = map.advise(Advice::Random);
        Ok(Some(Self { map, writable, _share: share }))
    }

    fn start(&self, offset: u64, size_bytes: u64) -> io::Result<usize> {
        match offset.checked_add(size_bytes) {
            Some(end) if end <= self.map.len() as u64 => Ok(offset as usize),
            _ => Err(io::Error::new(ErrorKind::UnexpectedEof, "range is outside the mapping")),
        }
    }

    fn advise(&self, advice: Advice, offset: u64, size_bytes: u64) {
        if let Ok(start) = self.start(offset, size_bytes) {
            let _ = self.map.advise_range(advice, start, size_bytes as usize);
        }
    }
}

impl Mapping for OsMapping {
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let start = self.start(offset, into.len() as u64)?;
        // SAFETY: the range lies inside the mapping, which lives as long as `self`. `into` cannot
        // overlap it, since no reference into the mapping is ever made.
        unsafe {
            self.map.as_ptr().add(start).copy_to_nonoverlapping(into.as_mut_ptr(), into.len())
        };
        Ok(())
    }

    fn read_with_crc(
        &self,
        offset: u64,
        size_bytes: usize,
        out: &mut Vec<u8>,
        crc: u32,
    ) -> io::Result<u32> {
        let start = self.start(offset, size_bytes as u64)?;
        // SAFETY: as in `read`.
        Ok(unsafe { super::crc_copy::append(self.map.as_ptr().add(start), size_bytes, out, crc) })
    }

    #[cfg(target_os = "linux")]
    fn is_cached(&self, offset: u64, size_bytes: u64) -> bool {
        let (page_bytes, mut pages) = (rustix::param::page_size(), [0; 64]);
        // Of a file that the process may not write, Linux says that all is cached.
        let Some(start) = self.start(offset, size_bytes).ok().filter(|_| self.writable) else {
            return false;
        };
        let (first, end) = (start - start % page_bytes, start + size_bytes as usize);
        (first..end).step_by(pages.len() * page_bytes).all(|at| {
            let count = (end - at).div_ceil(page_bytes).min(pages.len());
            let address = self.map.as_mut_ptr().wrapping_add(at).cast();
            // SAFETY: the call only looks at the address range, and writes one byte for each page.
            let status = unsafe { libc::mincore(address, count * page_bytes, pages.as_mut_ptr()) };
            status == 0 && pages[..count].iter().all(|page| page & 1 == 1)
        })
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if !self.writable {
            return Err(ErrorKind::PermissionDenied.into());
        }
        let start = self.start(offset, bytes.len() as u64)?;
        // SAFETY: as in `read`, and the mapping is writable.
        unsafe {
            bytes.as_ptr().copy_to_nonoverlapping(self.map.as_mut_ptr().add(start), bytes.len())
        };
        Ok(())
    }

    // On Linux `fdatasync` covers mapped writes.
    #[cfg(not(target_os = "linux"))]
    fn flush(&self) -> io::Result<()> {
        self.map.flush()
    }

    fn prefetch(&self, offset: u64, size_bytes: u64) {
        self.advise(Advice::WillNeed, offset, size_bytes);
    }

    #[inline]
    fn touch(&self, offset: u64, size_bytes: u64) {
        // Beyond this the processor sees the pattern by itself.
        let size = size_bytes.min(1024) as usize;
        let start = self.map.as_ptr().wrapping_add(offset as usize);
        (0..size).step_by(64).for_each(|at| fetch(start.wrapping_add(at)));
        fetch(start.wrapping_add(size.saturating_sub(1)));
    }

    // Write-back protects each writable page by itself, and interrupts every core for each. Unmapping
    // the range first interrupts them once.
    #[cfg(target_os = "linux")]
    fn end_writes(&self, offset: u64, size_bytes: u64) {
        if let Ok(start) = self.start(offset, size_bytes) {
            let advice = memmap2::UncheckedAdvice::DontNeed;
            // SAFETY: the mapping is shared and of a file, so its bytes stay as they are.
            let _ = unsafe { self.map.unchecked_advise_range(advice, start, size_bytes as usize) };
        }
    }
}

#[inline(always)]
fn fetch(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has SSE, and a prefetch of any address is harmless.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast())
    };
}
