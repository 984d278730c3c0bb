//! What Linux says of this process and its files.

use anyhow::{Context, Result};
use rustix::fs::{Advice, fadvise};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// The first number on the line of a `/proc` file that starts with `name`.
fn counter(file: &str, name: &str) -> Result<u64> {
    let text = fs::read_to_string(file)?;
    let line = text.lines().find_map(|line| line.strip_prefix(name));
    Ok(line
        .and_then(|line| line.split_whitespace().next())
        .with_context(|| format!("{file} lacks {name}"))?
        .parse()?)
}

/// Counted as pages become dirty, so a page written twice between syncs counts once.
pub fn written_bytes() -> Result<u64> {
    counter("/proc/self/io", "write_bytes:")
}

pub fn device_read_bytes() -> Result<u64> {
    counter("/proc/self/io", "read_bytes:")
}

pub fn anonymous_memory_bytes() -> Result<u64> {
    Ok(counter("/proc/self/status", "RssAnon:")? << 10)
}

pub fn peak_memory_bytes() -> Result<u64> {
    Ok(counter("/proc/self/status", "VmHWM:")? << 10)
}

/// The reads that the device under `dir` has completed, for any process.
pub fn device_reads(dir: &Path) -> Option<u64> {
    let device = fs::metadata(dir).ok()?.dev();
    counter(
        &format!("/sys/dev/block/{}:{}/stat", rustix::fs::major(device), rustix::fs::minor(device)),
        "",
    )
    .ok()
}

fn files(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// As `du` counts. An engine may remove a file meanwhile.
pub fn directory_bytes(dir: &Path) -> u64 {
    files(dir)
        .iter()
        .filter_map(|path| fs::metadata(path).ok())
        .map(|file| file.blocks() * 512)
        .sum()
}

/// A virtual machine's host takes back memory that has been free for some seconds, and the first
/// touch of it then costs more than any engine does. This pays that beforehand.
pub fn touch_free_memory(size_bytes: u64) {
    std::hint::black_box(vec![1u8; size_bytes as usize]);
}

/// So that nobody pays for the dirty pages or the deletions of the one before.
pub fn sync_filesystem(dir: &Path) -> Result<()> {
    Ok(rustix::fs::syncfs(fs::File::open(dir)?)?)
}

/// Drops a directory's files from the page cache, but for pages that are mapped.
pub fn drop_cache(dir: &Path) -> Result<()> {
    for file in files(dir).iter().filter_map(|path| fs::File::open(path).ok()) {
        file.sync_data()?;
        fadvise(&file, 0, None, Advice::DontNeed)?;
    }
    Ok(())
}

pub fn read_into_cache(dir: &Path) -> Result<()> {
    for path in files(dir) {
        std::io::copy(&mut fs::File::open(path)?, &mut std::io::sink())?;
    }
    Ok(())
}

/// Waits until this process's other threads have had a quiet quarter of a second, or for a minute.
pub fn await_idle() -> Result<()> {
    use rustix::time::{ClockId, clock_gettime};
    use std::time::Duration;
    let used = || Duration::try_from(clock_gettime(ClockId::ProcessCPUTime));
    for _ in 0..240 {
        let before = used()?;
        std::thread::sleep(Duration::from_millis(250));
        if used()? - before < Duration::from_millis(5) {
            break;
        }
    }
    Ok(())
}
