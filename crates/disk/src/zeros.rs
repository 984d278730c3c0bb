//! Writing zeros.

use crate::File;
use std::io;
use std::ops::Range;

/// Overwrites a range with zeros, in writes of at most `write_bytes` and at most 128 KiB.
///
/// That size matters: Linux caches one write as one large page, and each later small write to it
/// costs more for that.
pub fn write_zeros(
    file: &(impl File + ?Sized),
    range: Range<u64>,
    write_bytes: usize,
) -> io::Result<()> {
    static ZEROS: [u8; 128 << 10] = [0; 128 << 10];
    let step = write_bytes.clamp(1, ZEROS.len());
    range.clone().step_by(step).try_for_each(|offset| {
        file.write_all_at(offset, &ZEROS[..(range.end - offset).min(step as u64) as usize])
    })
}

/// Extends `file` to `size_bytes` by writing zeros.
pub(crate) fn extend(file: &(impl File + ?Sized), size_bytes: u64) -> io::Result<()> {
    write_zeros(file, file.size()?..size_bytes, 64 << 10)
}

/// Zeros in which small synced writes will follow.
pub(crate) fn for_small_writes(
    file: &(impl File + ?Sized),
    offset: u64,
    size_bytes: u64,
) -> io::Result<()> {
    let end = offset.checked_add(size_bytes).ok_or(io::ErrorKind::InvalidInput)?;
    write_zeros(file, offset..end, 16 << 10)
}
