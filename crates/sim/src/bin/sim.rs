//! `cargo xtask sim`: runs a simulator on a range of seeds, or replays one.

use logstor_sim::runner::Command;
use std::io::{self, Write};
use std::process::ExitCode;

type Execute = fn(&Command, &mut dyn Write) -> io::Result<bool>;

/// Every simulator, each behind its feature, in this form:
/// `#[cfg(feature = "x")] ("x", |command, out| command.execute(&logstor_sim::x::Simulator, out)),`
const SIMULATORS: &[(&str, Execute)] = &[
    #[cfg(feature = "engine")]
    ("engine", |command, out| command.execute(&logstor_sim::engine::Simulator, out)),
    #[cfg(feature = "engine")]
    ("threads", |command, out| command.execute(&logstor_sim::threads::Simulator, out)),
    #[cfg(feature = "commitlog")]
    ("commitlog", |command, out| command.execute(&logstor_sim::commitlog::Simulator, out)),
    #[cfg(feature = "events")]
    ("events", |command, out| command.execute(&logstor_sim::events::Simulator, out)),
];

const USAGE: &str = "usage: cargo xtask sim [engine|commitlog|events] OPTION

  --seeds A..B   run from A up to but not including B, on all cores, until one fails;
                 1,000 seeds or more must also reach every rare branch
  --seed N       replay one seed, with its trace
  --shrunk N     shrink a seed that fails, and replay what is left with its trace

The default simulator is engine. The exit status is 1 for a failure, and 2 for bad usage.";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args_os().map(|it| it.display().to_string()).collect();
    let arguments: Vec<&str> = arguments.iter().skip(1).map(String::as_str).collect();
    if arguments.iter().any(|argument| matches!(*argument, "--help" | "-h")) {
        println!("{USAGE}");
        return ExitCode::SUCCESS;
    }
    let (execute, command) = match parse(&arguments) {
        Ok(parsed) => parsed,
        Err(problem) => {
            eprintln!("{problem}\n\n{USAGE}");
            return ExitCode::from(2);
        }
    };
    match execute(&command, &mut io::stdout()) {
        Ok(true) => return ExitCode::SUCCESS,
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            eprintln!("cannot print: {error}")
        }
        _ => {}
    }
    ExitCode::FAILURE
}

fn parse(arguments: &[&str]) -> Result<(Execute, Command), String> {
    let (name, options) = match arguments {
        [name, options @ ..] if !name.starts_with('-') => (*name, options),
        options => ("engine", options),
    };
    let command = Command::parse(options)?;
    let found = SIMULATORS.iter().find(|(known, _)| *known == name);
    let (_, execute) = found.ok_or(format!("this build has no simulator called {name:?}"))?;
    Ok((*execute, command))
}
