//! Tells from the outside that a commitlog's file has taken a step.

use std::path::PathBuf;

/// Whether a live segment is larger in `after` than in `before`, both listings of one disk.
pub(crate) fn has_grown(before: &[(PathBuf, u64)], after: &[(PathBuf, u64)]) -> bool {
    let is_live = |path: &PathBuf| {
        path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("CommitLog-"))
    };
    before.iter().filter(|(path, _)| is_live(path)).any(|(path, old_bytes)| {
        after.iter().any(|(other, new_bytes)| other == path && new_bytes > old_bytes)
    })
}
