//! The `logstor` command. Each subcommand is a struct of arguments with a `run` method.
#![forbid(unsafe_code)]

// What the subcommands share.
mod escape;
mod failure;
mod open;
mod output;
mod progress;
mod units;

// The subcommands.
mod commitlog;
mod completions;
mod cql;
#[cfg(feature = "events")]
mod events;
mod export;
mod import;
mod inspect;
mod keys;
mod scan;
mod stats;
mod tables;
mod upkeep;

use clap::{Parser, Subcommand};
use failure::Result;
use std::process::ExitCode;

/// Read, write, import, export, check and repair logstor stores
#[derive(Parser)]
#[command(name = "logstor", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
Examples:
  logstor put data config region eu-west
  logstor get data config region
  logstor import data services services.csv --key service
  logstor help import

Exit status:
  0 done, 1 not found, 2 wrong usage or input, 3 damaged store, 4 I/O failure or store in use";

#[derive(Subcommand)]
enum Command {
    Put(keys::Put),
    Get(keys::Get),
    Delete(keys::Delete),
    Scan(scan::Scan),
    Import(import::Import),
    Export(export::Export),
    Tables(tables::Tables),
    Create(tables::Create),
    Rename(tables::Rename),
    Truncate(tables::Truncate),
    Drop(tables::DropTable),
    Stats(stats::Stats),
    Inspect(inspect::Inspect),
    Verify(upkeep::Verify),
    Compact(upkeep::Compact),
    Backup(upkeep::Backup),
    Repair(upkeep::Repair),
    Cql(cql::Cql),
    #[command(subcommand)]
    Commitlog(commitlog::Commitlog),
    #[cfg(feature = "events")]
    #[command(subcommand)]
    Events(events::Events),
    Completions(completions::Completions),
}

impl Command {
    fn run(self) -> Result {
        match self {
            Self::Put(command) => command.run(),
            Self::Get(command) => command.run(),
            Self::Delete(command) => command.run(),
            Self::Scan(command) => command.run(),
            Self::Import(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Tables(command) => command.run(),
            Self::Create(command) => command.run(),
            Self::Rename(command) => command.run(),
            Self::Truncate(command) => command.run(),
            Self::Drop(command) => command.run(),
            Self::Stats(command) => command.run(),
            Self::Inspect(command) => command.run(),
            Self::Verify(command) => command.run(),
            Self::Compact(command) => command.run(),
            Self::Backup(command) => command.run(),
            Self::Repair(command) => command.run(),
            Self::Cql(command) => command.run(),
            Self::Commitlog(command) => command.run(),
            #[cfg(feature = "events")]
            Self::Events(command) => command.run(),
            Self::Completions(command) => command.run(),
        }
    }
}

fn main() -> ExitCode {
    Cli::parse().command.run().map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
