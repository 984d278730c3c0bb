//! Development tasks. Each hands its arguments to a program that is built only when asked for.

use std::path::Path;
use std::process::{Command, ExitCode};

const USAGE: &str = "usage: cargo xtask TASK [ARGUMENTS]

  ci      format check, clippy and the tests
  sim     deterministic simulation: --seeds A..B, --seed N to replay one, or all --minutes N
  crash   real faults: SIGKILL loops; as root, a full disk and power loss
  fuzz    run fuzz targets
  bench   benchmark beside other engines

Every task but ci takes --help.";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let Some((task, rest)) = arguments.split_first() else { return usage(2) };
    let mut command = match task.as_str() {
        "ci" => program("bash", &[".ci/run"]),
        "sim" | "crash" => cargo_run(&["--profile", "sim", "-p", "logstor-sim", "--bin", task]),
        "fuzz" => program("bash", &["fuzz/run"]),
        "bench" => program("bash", &["bench/run"]),
        "--help" | "-h" | "help" => return usage(0),
        _ => return usage(2),
    };
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    match command.args(rest).current_dir(root).status() {
        Ok(status) => ExitCode::from(status.code().map_or(1, |code| code as u8)),
        Err(error) => {
            eprintln!("cannot run {}: {error}", command.get_program().display());
            ExitCode::FAILURE
        }
    }
}

fn usage(status: u8) -> ExitCode {
    eprintln!("{USAGE}");
    ExitCode::from(status)
}

fn program(name: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(name);
    command.args(arguments);
    command
}

fn cargo_run(selection: &[&str]) -> Command {
    let mut command = program(env!("CARGO"), &["run", "--quiet"]);
    command.args(selection).arg("--");
    command
}
