//! `logstor events`, with several processes at once.

use crate::rig::Rig;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command};

/// Ends with the test, whatever becomes of that.
struct Running(Child);

impl Running {
    fn start(rig: &Rig, arguments: &str) -> Self {
        Self(rig.command(arguments).spawn().unwrap())
    }

    fn lines(&mut self) -> impl Iterator<Item = String> + use<> {
        BufReader::new(self.0.stdout.take().unwrap()).lines().map(Result::unwrap)
    }

    fn signal(&mut self, name: &str) -> std::process::ExitStatus {
        Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap();
        // `wait` would close its input, and so end it another way.
        let _input = self.0.stdin.take();
        self.0.wait().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

fn append(rig: &Rig, name: &str, text: &str) {
    let file = std::fs::OpenOptions::new().create(true).append(true).open(rig.path(name));
    file.unwrap().write_all(text.as_bytes()).unwrap();
}

#[test]
fn a_search_follows_a_pipe_and_a_signal_flushes_it() {
    let rig = Rig::new();
    rig.run("events ingest db").says(0, &[]);
    let mut search = Running::start(&rig, "events search db needle --follow");
    let (mut ingest, mut found) = (Running::start(&rig, "events ingest db"), search.lines());
    ingest.0.stdin.as_mut().unwrap().write_all(b"hay\nneedle\nhalf a needle").unwrap();
    assert_eq!(found.next().unwrap(), "needle");
    assert_eq!(ingest.signal("TERM").signal(), Some(15));
    assert_eq!(found.next().unwrap(), "half a needle");
    let stats = rig.run("events stats db --json").json();
    assert_eq!((&stats["events"], &stats["unflushed_events"]), (&3.into(), &0.into()));
}

#[test]
fn a_followed_file_is_stored_once_through_rotation_and_a_kill() {
    let rig = Rig::new();
    append(&rig, "app.log", "1\n");
    rig.run("events ingest db app.log --resume").says(0, &[]);
    let mut searches =
        ["db", "app.log"].map(|it| Running::start(&rig, &format!("events search {it} --follow")));
    let mut found = searches.each_mut().map(Running::lines);
    let mut expect =
        |line| found.iter_mut().for_each(|found| assert_eq!(found.next().unwrap(), line));
    expect("1");
    let mut ingest = Running::start(&rig, "events ingest db app.log --follow");
    append(&rig, "app.log", "2\n3");
    expect("2");
    ingest.signal("KILL");

    std::fs::rename(rig.path("app.log"), rig.path("app.log.1")).unwrap();
    append(&rig, "app.log.1", "0\n");
    // The new file begins as the old one did.
    append(&rig, "app.log", "1\n2\n");
    let mut ingest = Running::start(&rig, "events ingest db app.log --follow");
    ["30", "1", "2"].into_iter().for_each(expect);
    assert!(ingest.signal("INT").success());
    assert_eq!(
        rig.ok("events ingest db app.log --resume"),
        "ingested 0 lines; 0 had no timestamp\n"
    );
    assert_eq!(rig.ok("events search db --count"), "5\n");
}
