//! A scratch directory in which to run the command.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use tempfile::TempDir;

pub const SAMPLE: &str = include_str!("../data/services.csv");

pub struct Rig(TempDir);

impl Rig {
    /// Has empty stores in `data` and `copy`, with small files so that tests are quick.
    pub fn new() -> Self {
        let rig = Self(tempfile::tempdir().unwrap());
        for name in ["data", "copy"] {
            logstor::Options::new().file_size_bytes(1 << 20).open(rig.path(name)).unwrap();
        }
        rig
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Opens `data` through the library.
    pub fn store(&self) -> logstor::Store {
        logstor::Store::open(self.path("data")).unwrap()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// The bytes of every file in a store's directory.
    pub fn files(&self, dir: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        let paths = self.path(dir).read_dir().unwrap().map(|entry| entry.unwrap().path());
        paths.filter(|it| it.is_file()).map(|it| (it.clone(), std::fs::read(it).unwrap())).collect()
    }

    /// `arguments` are split at spaces. All three streams are pipes.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_logstor"));
        command.args(arguments.split(' ')).current_dir(self.0.path());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn feed(&self, arguments: &str, input: impl AsRef<[u8]>) -> Outcome {
        let (mut child, input) = (self.command(arguments).spawn().unwrap(), input.as_ref());
        let mut stdin = child.stdin.take().unwrap();
        let output = std::thread::scope(|scope| {
            // The command may stop reading early.
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let stderr = String::from_utf8(output.stderr).unwrap();
        Outcome { status: output.status.code(), stdout: output.stdout, stderr }
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.feed(arguments, "")
    }

    /// The output of a command that must succeed and say nothing else.
    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        let outcome = self.run(arguments).says(0, &[]);
        assert_eq!(outcome.stderr, "");
        outcome.text()
    }
}

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    /// Checks the exit status, and that standard error holds each of `parts`.
    #[track_caller]
    pub fn says(self, status: i32, parts: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        for part in parts {
            assert!(self.stderr.contains(part), "no {part:?} in: {}", self.stderr);
        }
        self
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.stdout.clone()).unwrap()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.stdout).unwrap()
    }
}

/// Bytes of every value, in no short cycle.
pub fn noise(size_bytes: usize) -> Vec<u8> {
    (0..size_bytes as u64)
        .map(|at| (at.wrapping_mul(at).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
        .collect()
}

/// JSON Lines whose `id` sorts as the lines do.
pub fn numbered_rows(count: usize) -> String {
    (0..count)
        .map(|id| {
            format!(
                "{{\"id\":\"{id:08}\",\"n\":-{id}.50e+1,\"text\":\"é{}\"}}\n",
                "x".repeat(id % 90)
            )
        })
        .collect()
}
