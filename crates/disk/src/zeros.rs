//! Writing zeros.

use crate::File;
use std::io;
use std::ops::Range;

static ZEROS: [u8; 64 << 10] = [0; 64 << 10];

/// Overwrites a range with zeros, so that small writes to it will be cheap to sync.
pub fn write_zeros(file: &(impl File + ?Sized), offset: u64, size_bytes: u64) -> io::Result<()> {
    let end = offset.checked_add(size_bytes).ok_or(io::ErrorKind::InvalidInput)?;
    // Linux caches one write as one large page, and each later small write to it costs more for that.
    fill(file, offset..end, &ZEROS[..16 << 10])
}

/// Extends `file` to `size_bytes` by writing zeros.
pub(crate) fn extend(file: &(impl File + ?Sized), size_bytes: u64) -> io::Result<()> {
    fill(file, file.size()?..size_bytes, &ZEROS)
}

fn fill(file: &(impl File + ?Sized), range: Range<u64>, zeros: &[u8]) -> io::Result<()> {
    range.clone().step_by(zeros.len()).try_for_each(|offset| {
        file.write_all_at(offset, &zeros[..(range.end - offset).min(zeros.len() as u64) as usize])
    })
}
