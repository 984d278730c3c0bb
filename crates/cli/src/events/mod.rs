//! `events`: the event store's commands.

mod display;
mod ingest;
mod interrupt;
mod maintain;
mod reading;
mod resuming;
mod search;
mod stats;

use crate::failure::{Failure, Result, Status};
use clap::{Args, Subcommand};
use logstor_events::{Error, Options, Settings};
use std::io::ErrorKind;
use std::path::PathBuf;

/// The settings file that is read from a store's directory when no other is named.
const SETTINGS_NAME: &str = "config.yaml";

/// Store and search log events
#[derive(Subcommand)]
pub enum Events {
    Ingest(ingest::Ingest),
    Search(search::Search),
    Stats(stats::Stats),
    Compact(maintain::Compact),
    Tier(maintain::Tier),
}

impl Events {
    pub fn run(self) -> Result {
        match self {
            Self::Ingest(command) => command.run(),
            Self::Search(command) => command.run(),
            Self::Stats(command) => command.run(),
            Self::Compact(command) => command.run(),
            Self::Tier(command) => command.run(),
        }
    }
}

/// Which store, with which settings.
#[derive(Args)]
struct Place {
    /// The event store's directory
    dir: PathBuf,
    /// A YAML file of "storage:" settings [default: DIR/config.yaml, if it exists]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

impl Place {
    fn settings(&self) -> Result<Settings> {
        let path = self.config.clone().unwrap_or_else(|| self.dir.join(SETTINGS_NAME));
        let wrong =
            |why: &dyn std::fmt::Display| Failure::usage(format_args!("{}: {why}", path.display()));
        match std::fs::read_to_string(&path) {
            Ok(text) => Settings::from_yaml(&text).map_err(|error| wrong(&error)),
            Err(error) if error.kind() == ErrorKind::NotFound && self.config.is_none() => {
                Ok(Settings::default())
            }
            Err(error) if error.kind() == ErrorKind::NotADirectory && self.config.is_none() => {
                Err(Failure::usage(format_args!(
                    "{} is a file; name the store's directory first",
                    self.dir.display()
                )))
            }
            Err(error) if error.kind() == ErrorKind::InvalidData => {
                Err(wrong(&"settings must be UTF-8"))
            }
            Err(error) => Err(Failure::unreadable(&path, &error)),
        }
    }

    fn options(&self) -> Result<Options> {
        Ok(Options::new().settings(self.settings()?).create(false))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        use Error::*;
        let status = match &error {
            NoStore(_) => Status::NotFound,
            Damaged { .. } => Status::Damaged,
            Settings { .. } | Query { .. } | Time { .. } | TooLarge { .. } | NewerFormat { .. } => {
                Status::Usage
            }
            Input { source, .. } if source.raw_os_error().is_none() => Status::Usage,
            _ => Status::Io,
        };
        Self::new(status, error)
    }
}
