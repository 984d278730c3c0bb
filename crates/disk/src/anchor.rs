//! Paths that keep their meaning.

use crate::Disk;
use std::io;
use std::path::Path;
use std::sync::Arc;

/// The same disk, on which a relative path goes on meaning what it means now. Whatever keeps a path
/// and opens files later needs this, or a change of working directory sends it to another's files.
pub fn anchor(disk: &Arc<dyn Disk>) -> Arc<dyn Disk> {
    disk.anchored().unwrap_or_else(|| disk.clone())
}

/// The same disk, [anchored](anchor), on which `dir` and the paths that begin with it go on meaning
/// this very directory after it is renamed, or a symbolic link to it is switched.
///
/// A disk that cannot [hold](Disk::hold) directories is only anchored.
pub fn hold(disk: &Arc<dyn Disk>, dir: &Path) -> io::Result<Arc<dyn Disk>> {
    let anchored = anchor(disk);
    Ok(anchored.hold(dir)?.unwrap_or(anchored))
}
