//! `cargo xtask sim`: runs a simulator on a range of seeds, or replays one.

use logstor_sim::runner::{Command, Counterexample, Simulation, run_seeds};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::ops::Range;
use std::process::ExitCode;
use std::time::{Duration, Instant};

/// A [`Simulation`] of any type.
trait Simulator {
    fn name(&self) -> &'static str;
    fn execute(&self, command: &Command, out: &mut dyn Write) -> io::Result<bool>;
    fn run_quietly(&self, seeds: Range<u64>) -> Result<(), Counterexample>;
}

impl<S: Simulation> Simulator for S {
    fn name(&self) -> &'static str {
        S::NAME
    }

    fn execute(&self, command: &Command, out: &mut dyn Write) -> io::Result<bool> {
        command.execute(self, out)
    }

    fn run_quietly(&self, seeds: Range<u64>) -> Result<(), Counterexample> {
        run_seeds(self, seeds, |_| {}).map(drop)
    }
}

const SIMULATORS: &[&dyn Simulator] = &[
    #[cfg(feature = "engine")]
    &logstor_sim::engine::Simulator,
    #[cfg(feature = "engine")]
    &logstor_sim::threads::Simulator,
    #[cfg(feature = "commitlog")]
    &logstor_sim::commitlog::Simulator,
    #[cfg(feature = "commitlog")]
    &logstor_sim::commitlog::threads::Simulator,
    #[cfg(feature = "events")]
    &logstor_sim::events::Simulator,
    #[cfg(feature = "events")]
    &logstor_sim::events::threads::Simulator,
];

const USAGE: &str = "usage: cargo xtask sim [SIMULATOR] OPTION
       cargo xtask sim all --minutes N

  --seeds A..B   run from A up to but not including B, on all cores, until one fails;
                 1,000 seeds or more must also reach every rare branch
  --seed N       replay one seed, with its trace
  --shrunk N     shrink a seed that fails, and replay what is left with its trace
  --minutes N    run fresh seeds of every simulator in turn, on all cores, until one fails

The simulators are engine (the default), threads, commitlog, commitlog-threads, events and
events-threads. The exit status is 1 for a failure, and 2 for bad usage.";

/// How long a simulator runs before the next has its turn, at most.
const TURN: Duration = Duration::from_secs(5);

enum Request {
    One(&'static dyn Simulator, Command),
    All(Duration),
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args_os().map(|it| it.display().to_string()).collect();
    let arguments: Vec<&str> = arguments.iter().skip(1).map(String::as_str).collect();
    if arguments.iter().any(|argument| matches!(*argument, "--help" | "-h")) {
        println!("{USAGE}");
        return ExitCode::SUCCESS;
    }
    let outcome = match parse(&arguments) {
        Ok(Request::One(simulator, command)) => simulator.execute(&command, &mut io::stdout()),
        Ok(Request::All(time)) => run_all(time, &mut io::stdout()),
        Err(problem) => {
            eprintln!("{problem}\n\n{USAGE}");
            return ExitCode::from(2);
        }
    };
    match outcome {
        Ok(true) => return ExitCode::SUCCESS,
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            eprintln!("cannot print: {error}")
        }
        _ => {}
    }
    ExitCode::FAILURE
}

fn parse(arguments: &[&str]) -> Result<Request, String> {
    let (name, options) = match arguments {
        [name, options @ ..] if !name.starts_with('-') => (*name, options),
        options => ("engine", options),
    };
    if name == "all" {
        return parse_minutes(options).map(Request::All);
    }
    let command = Command::parse(options)?;
    let found = SIMULATORS.iter().find(|simulator| simulator.name() == name);
    Ok(Request::One(*found.ok_or(format!("this build has no simulator called {name:?}"))?, command))
}

fn parse_minutes(options: &[&str]) -> Result<Duration, String> {
    let text = match *options {
        ["--minutes", text] => Some(text),
        [one] => one.strip_prefix("--minutes="),
        _ => None,
    };
    let text = text.ok_or("give all with --minutes N")?;
    let time = text.parse().ok().and_then(|it: f64| Duration::try_from_secs_f64(60.0 * it).ok());
    time.filter(|time| !time.is_zero())
        .ok_or(format!("{text:?} is not a number of minutes above 0"))
}

/// Gives each simulator about the same time, and at least one turn.
fn run_all(time: Duration, out: &mut dyn Write) -> io::Result<bool> {
    // Far from the ranges that people type, and from each other's.
    let first = (RandomState::new().hash_one(0) >> 24 | 1 << 40) << 8;
    let (start, turn) = (Instant::now(), TURN.min(time / 4 / SIMULATORS.len().max(1) as u32));
    let cores = std::thread::available_parallelism().map_or(1, usize::from) as u64;
    // For each simulator: how many seeds it has run, and in how much time.
    let mut done = vec![(0, Duration::ZERO); SIMULATORS.len()];
    writeln!(out, "seeds from {first}")?;
    while let Some((simulator, (seeds, spent))) =
        SIMULATORS.iter().zip(&mut done).min_by_key(|(_, (_, spent))| *spent)
        && (*seeds == 0 || start.elapsed() < time)
    {
        let fitting = (*seeds as f64 * turn.div_duration_f64(*spent)) as u64;
        let (count, began) = (fitting.min(4 * *seeds).max(cores), Instant::now());
        if let Err(counterexample) = simulator.run_quietly(first + *seeds..first + *seeds + count) {
            return writeln!(out, "{}: {counterexample}", simulator.name()).map(|()| false);
        }
        (*seeds, *spent) = (*seeds + count, *spent + began.elapsed());
    }
    for (simulator, (seeds, _)) in SIMULATORS.iter().zip(done) {
        writeln!(out, "{}: {seeds} seeds passed", simulator.name())?;
    }
    Ok(true)
}
