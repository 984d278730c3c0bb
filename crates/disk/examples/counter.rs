//! Counts its own runs in a file that no crash can leave half written:
//! `cargo run -p logstor-disk --example counter -- DIR`.

use logstor_disk::{Disk, LockMode, OsDisk, create_dir_durably, read_file, replace_file};
use std::error::Error;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

/// Takes any disk, so a test can hand it one in memory, or one that loses power.
fn count_run(disk: &dyn Disk, dir: &Path) -> Result<u64, Box<dyn Error>> {
    create_dir_durably(disk, dir)?;
    let _lock = disk.lock(&dir.join("lock"), LockMode::Exclusive)?;
    let path = dir.join("runs");
    let before: u64 = match read_file(disk, &path, 20) {
        Err(error) if error.kind() == ErrorKind::NotFound => 0,
        bytes => String::from_utf8(bytes?)?.parse()?,
    };
    replace_file(disk, &path, (before + 1).to_string().as_bytes())?;
    Ok(before + 1)
}

fn main() -> Result<(), Box<dyn Error>> {
    let dir = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: counter DIR")?);
    println!("run {}", count_run(&OsDisk, &dir)?);
    Ok(())
}
