//! Runs the shell examples of the manual, and compares what they print with what it says.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;
use tempfile::TempDir;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// These print sizes that vary from run to run, so only their words are compared.
const SIZED: [&str; 7] = ["tables", "stats", "inspect", "verify", "compact", "backup", "repair"];

/// A directory like the one that `docs/cli.md` sets up.
struct Tour(TempDir);

impl Tour {
    fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        for name in ["samples", "crates"] {
            std::os::unix::fs::symlink(Path::new(ROOT).join(name), dir.path().join(name)).unwrap();
        }
        Self(dir)
    }

    /// Whether it succeeded, and both of its streams.
    fn shell(&self, script: &str) -> (bool, String) {
        let programs = Path::new(env!("CARGO_BIN_EXE_logstor")).parent().unwrap();
        let script = format!("exec 2>&1; PATH=\"$1:$PATH\"\n{script}");
        let mut shell = Command::new("bash");
        shell.args(["-e", "-o", "pipefail", "-c", &script, "bash"]).arg(programs);
        let output = shell.current_dir(&self.0).output().unwrap();
        (output.status.success(), String::from_utf8(output.stdout).unwrap())
    }

    /// `example` is a command, what is typed at its prompt, and what it prints.
    fn check(&self, example: &str) {
        let (command, rest) = example.split_once('\n').unwrap_or((example, ""));
        let (typed, printed): (Vec<_>, Vec<_>) =
            rest.lines().partition(|line| line.starts_with("cql> ") || line.starts_with(" ... "));
        let typed: String = typed.iter().map(|line| format!("{}\n", &line[5..])).collect();
        let (succeeded, found) = self.shell(&format!("{{ {command}\n}} <<'END'\n{typed}END"));
        let expected = printed.join("\n");
        assert!(succeeded || expected.starts_with("logstor: "), "$ {command}\n{found}");
        if command.split(' ').take(3).any(|word| SIZED.contains(&word)) {
            assert_eq!(words(&found), words(&expected), "$ {command}\n{found}");
        } else {
            assert_eq!(found.trim_end(), expected.trim_end(), "$ {command}");
        }
    }
}

fn words(text: &str) -> Vec<&str> {
    let is_word = |word: &&str| !["", "B", "KiB", "MiB"].contains(word);
    text.split(|c: char| !c.is_alphabetic()).filter(is_word).collect()
}

fn follow(page: &str) {
    let text = std::fs::read_to_string(Path::new(ROOT).join(page)).unwrap();
    let (tour, mut ran) = (Tour::new(), 0);
    for block in text.split("\n```").skip(1).step_by(2) {
        if let Some(examples) = block.strip_prefix("console") {
            examples.split("\n$ ").skip(1).for_each(|example| tour.check(example));
            ran += 1;
        } else if let Some(script) = block.strip_prefix("sh\n").filter(|it| !it.contains("cargo")) {
            let (succeeded, output) = tour.shell(script);
            assert!(succeeded, "{script}\n{output}");
            ran += 1;
        }
    }
    assert!(ran > 0, "{page} has no examples");
}

#[test]
#[cfg(feature = "zstd")]
fn the_command_line() {
    follow("docs/cli.md");
}

#[test]
fn cql() {
    follow("docs/cql.md");
}

#[test]
#[cfg(feature = "events")]
fn events() {
    follow("docs/events.md");
    follow("samples/README.md");
    let page = include_str!("../../../docs/events.md");
    let settings = page.split("\n```").find_map(|block| block.strip_prefix("yaml\n")).unwrap();
    logstor_events::Settings::from_yaml(settings).unwrap();
}
