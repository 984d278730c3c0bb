//! A program of its own, because the working directory is the whole process's.

use logstor_commitlog::{Commitlog, Options, Position};
use std::env::set_current_dir;
use std::fs::read_dir;

#[test]
fn a_relative_path_keeps_its_meaning() {
    let (home, elsewhere) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    set_current_dir(&home).unwrap();
    let log = Commitlog::open("log").unwrap();
    log.append("before").unwrap();
    log.rotate().unwrap();
    let files = read_dir("log").unwrap().map(|file| file.unwrap().path());
    let dump = Options::new().read_files(files).unwrap();

    set_current_dir(&elsewhere).unwrap();
    log.append("after").unwrap();
    let replay = log.replay(Position::START).unwrap();
    let payloads: Vec<_> = dump.chain(replay).map(|entry| entry.unwrap().payload).collect();
    assert_eq!(payloads, ["before", "before", "after"]);
    assert_eq!(read_dir(&elsewhere).unwrap().count(), 0);
}
