//! Room for a run of pieces on its way to or from the log. Each thread keeps its own, which is then
//! in the processor's cache and needs no zeroing.

use std::cell::Cell;

/// The most that is read or appended at once, unless one piece is larger.
pub const RUN_BYTES: u32 = 128 << 10;

thread_local! {
    static READING: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
    static WRITING: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// Lends this many bytes, which hold anything.
pub fn with_scratch<T>(size_bytes: usize, body: impl FnOnce(&mut [u8]) -> T) -> T {
    let mut bytes = READING.try_with(Cell::take).unwrap_or_default();
    bytes.resize(bytes.len().max(size_bytes), 0);
    let outcome = body(&mut bytes[..size_bytes]);
    // It fails only while the thread ends.
    let _ = READING.try_with(|kept| kept.set(bytes));
    outcome
}

/// Lends an empty vector.
pub fn with_empty<T>(body: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    let mut bytes = WRITING.try_with(Cell::take).unwrap_or_default();
    bytes.clear();
    let outcome = body(&mut bytes);
    let _ = WRITING.try_with(|kept| kept.set(bytes));
    outcome
}
