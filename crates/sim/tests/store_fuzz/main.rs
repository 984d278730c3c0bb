//! The key-value engine's fuzz targets, on random input and on every input that once failed.
#![cfg(feature = "engine")]

use logstor_sim::store_fuzz;

fn peak_bytes(work: &mut dyn FnMut()) -> u64 {
    allocation_counter::measure(work).bytes_max
}

#[test]
fn formats() {
    let check = bolero::check!().with_iterations(6000).with_max_len(48);
    check.for_each(|bytes| store_fuzz::formats(bytes, peak_bytes));
}

#[test]
fn store() {
    let check = bolero::check!().with_iterations(400).with_max_len(24);
    check.for_each(|bytes| store_fuzz::store(bytes, peak_bytes));
}

#[test]
fn unedited_stores_pass_every_check() {
    for input in (0..6).flat_map(|specimen| [[specimen, 0], [specimen, 1]]) {
        store_fuzz::store(&input, peak_bytes);
    }
}

#[test]
fn a_store_with_only_its_ledger_left_is_not_taken_for_none() {
    let input = b"\0\0\0\0\0\0\0\0\0\0ls_&-In\x11\0\x1a\x04-:\x1b&-Inex.db.\x16\x8a";
    store_fuzz::store(input, peak_bytes);
}
