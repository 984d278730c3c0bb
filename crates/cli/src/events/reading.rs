//! How a log is read, and what is said of it afterwards.

use crate::failure::{Failure, Result};
use crate::output::{self, count};
use clap::Args;
use logstor_events::{Doubt, Error, InputCounts, InputOptions, LineReader, Zone};
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

#[derive(Args)]
pub struct Reading {
    /// The zone of times that have no offset: local, +02:00, Europe/Oslo
    #[arg(long, default_value = "UTC", allow_hyphen_values = true)]
    pub zone: Zone,
    /// The year of each file's first time, where lines have none [default: the latest that is past]
    #[arg(long, value_parser = clap::value_parser!(i16).range(1678..2262))]
    year: Option<i16>,
    /// The field that holds each line's time [default: found out]
    #[arg(long, value_name = "NAME")]
    time_field: Option<String>,
    /// How times are spelled, as for strptime: '%d/%m/%Y %H:%M:%S' [default: found out]
    #[arg(long, value_name = "FORMAT")]
    time_format: Option<String>,
    /// The encoding of a file without a byte-order mark, such as windows-1252; it is stored as UTF-8
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

impl Reading {
    /// Refuses a wrong format or encoding before anything is stored.
    pub fn check(&self) -> Result {
        Ok(LineReader::new(io::empty(), self.options("-".as_ref())).map(drop)?)
    }

    /// A store's lines have been read already, so only the zone can still matter.
    pub fn refuse_for_a_store(&self) -> Result {
        if self.year.is_some()
            || [&self.time_field, &self.time_format, &self.encoding].iter().any(|it| it.is_some())
        {
            let flags = "--year, --time-field, --time-format and --encoding";
            return Err(Failure::usage(format_args!(
                "{flags} are for a log file; a store takes them at ingest"
            )));
        }
        Ok(())
    }

    pub fn options(&self, path: &Path) -> InputOptions {
        let mut options = InputOptions::default();
        (options.zone, options.year) = (self.zone.clone(), self.year);
        (options.time_field, options.time_format) =
            (self.time_field.clone(), self.time_format.clone());
        options.encoding = self.encoding.clone();
        options.source = (!is_stdin(path)).then(|| path.to_string_lossy().into());
        options
    }

    /// `as_file` and `as_pipe` may each put something between the input and its reader.
    pub fn open<'a, F: Read + Seek + 'a, P: Read + 'a>(
        &self,
        path: &Path,
        as_file: impl FnOnce(File) -> F,
        as_pipe: impl FnOnce(Box<dyn Read + Send>) -> P,
    ) -> Result<LineReader<'a>> {
        let file = if is_stdin(path) {
            stdin_as_file()
        } else {
            Some(File::open(path).map_err(|error| Failure::unreadable(path, &error))?)
        };
        let reader = match file {
            Some(file) if file.metadata().is_ok_and(|it| it.is_file()) => {
                LineReader::looking_ahead(as_file(file), self.options(path))
            }
            Some(pipe) => LineReader::new(as_pipe(Box::new(pipe)), self.options(path)),
            None => LineReader::new(as_pipe(Box::new(io::stdin())), self.options(path)),
        };
        reader.map_err(|error| failure_in(path, error))
    }

    /// Tells what was guessed of the lines, or not kept, in all inputs together.
    pub fn remark_on(&self, totals: InputCounts) {
        let guessed_years = if self.year.is_none() { totals.without_year } else { 0 };
        let remarks = [
            (guessed_years, "had no year, and took the latest that is past; --year sets it"),
            (totals.broken_json, "began like JSON but did not parse: stored with no fields"),
            (
                totals.not_utf8,
                "had bytes that are not UTF-8: stored intact, but not as letters; --encoding names a code page",
            ),
        ];
        for (lines, remark) in remarks.into_iter().filter(|(lines, _)| *lines > 0) {
            output::note(format_args!("{} {remark}", count(lines, "line")));
        }
    }
}

/// Standard input may be a file that the shell opened, in which a reader can look ahead.
fn stdin_as_file() -> Option<File> {
    #[cfg(unix)]
    return std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned().ok().map(File::from);
    #[cfg(not(unix))]
    None
}

pub fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn name_of(path: &Path) -> std::path::Display<'_> {
    if is_stdin(path) { Path::new("standard input").display() } else { path.display() }
}

pub fn failure_in(path: &Path, error: Error) -> Failure {
    let is_of_input = matches!(error, Error::Input { .. });
    match Failure::from(error) {
        Failure { status, message } if is_of_input => {
            Failure::new(status, format_args!("{}, {message}", name_of(path)))
        }
        other => other,
    }
}

pub fn tell_doubt(path: &Path, doubt: &Doubt) {
    let flag = doubt.option().replace('_', "-");
    output::note(format_args!("{}: {doubt}; --{flag} settles it", name_of(path)));
}
