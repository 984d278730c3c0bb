//! Claiming room for a file where there is no `fallocate`: its holes are filled with zeros.

use crate::{File, zeros};
use std::fs;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;

/// The unit of `st_blocks`.
const BLOCK_BYTES: u64 = 512;
const STEP_BYTES: usize = 64 << 10;

/// [`File::allocate`]. A file that has its size and no holes is neither read nor written.
pub(super) fn allocate(file: &impl File, descriptor: &fs::File, size_bytes: u64) -> io::Result<()> {
    let before = descriptor.metadata()?;
    let holes = find(descriptor, before.len());
    // Some file systems report no holes whatever they have, but their count of blocks tells.
    let hole_bytes: u64 = holes.iter().map(|hole| hole.end - hole.start).sum();
    let mut is_sure = before.blocks() * BLOCK_BYTES + hole_bytes >= before.len();
    for hole in holes {
        is_sure = is_sure && fill(file, hole.start..hole.end.min(size_bytes))?;
    }
    zeros::extend(file, size_bytes)?;
    let doubt = "the file system does not show whether the whole file has room";
    if is_sure { Ok(()) } else { Err(io::Error::new(ErrorKind::Unsupported, doubt)) }
}

/// The holes that the file system reports.
#[cfg(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple"))]
fn find(file: &fs::File, size_bytes: u64) -> Vec<Range<u64>> {
    use rustix::fs::{SeekFrom, seek};
    let (mut holes, mut offset) = (Vec::new(), 0);
    while let Ok(start) = seek(file, SeekFrom::Hole(offset))
        && (offset..size_bytes).contains(&start)
    {
        offset = match seek(file, SeekFrom::Data(start)) {
            Ok(data) if data > start => data.min(size_bytes),
            Err(rustix::io::Errno::NXIO) => size_bytes,
            _ => break,
        };
        holes.push(start..offset);
    }
    holes
}

#[cfg(not(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple")))]
fn find(_file: &fs::File, _size_bytes: u64) -> Vec<Range<u64>> {
    Vec::new()
}

/// False if the hole turns out to hold data: a wrong report must not cost a store its records.
fn fill(file: &impl File, hole: Range<u64>) -> io::Result<bool> {
    let mut bytes = vec![0; STEP_BYTES];
    for offset in hole.clone().step_by(STEP_BYTES) {
        let bytes = &mut bytes[..(hole.end - offset).min(STEP_BYTES as u64) as usize];
        file.read_exact_at(offset, bytes)?;
        if bytes.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
        zeros::write_zeros(file, offset, bytes.len() as u64)?;
    }
    Ok(true)
}
