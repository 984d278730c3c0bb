//! `cql`.

mod json;
mod prompt;
mod script;
mod table;

use crate::escape::Escaped;
use crate::failure::{Failure, Result, Status};
use crate::open::{StoreArgs, WriteArgs};
use crate::output;
use clap::Args;
use logstor::Store;
use logstor_cql::{Access, Outcome, Session};
use script::Script;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

/// Run CQL statements: given, from a file or pipe, or typed at a prompt
#[derive(Args)]
#[command(after_help = "\
Examples:
  logstor cql data -e \"CREATE TABLE shop.items (id int PRIMARY KEY, name text)\"
  logstor cql data -e \"INSERT INTO shop.items (id, name) VALUES (1, 'kettle') USING TTL 3600\"
  logstor cql data -e \"SELECT * FROM shop.items\" --json
  logstor cql data -f schema.cql
  logstor cql data

Only CREATE makes a store. A script with a syntax error is not run at all; otherwise it stops at
the first statement that fails.")]
pub struct Cql {
    /// Run these statements
    #[arg(short, long, value_name = "STATEMENTS", allow_hyphen_values = true)]
    execute: Option<String>,
    /// Run the statements of this file; `-` is standard input
    #[arg(short, long, conflicts_with = "execute")]
    file: Option<PathBuf>,
    /// Print each row as a JSON object on a line of its own
    #[arg(long)]
    json: bool,
    /// Neither read nor write the prompt's history file
    #[arg(long)]
    no_history: bool,
    #[command(flatten)]
    store: StoreArgs,
    #[command(flatten)]
    write: WriteArgs,
}

impl Cql {
    pub fn run(self) -> Result {
        let script = match (&self.execute, &self.file) {
            (Some(text), _) => Script::new(text),
            (_, Some(path)) => Script::read(path)?,
            _ if io::stdin().is_terminal() => return prompt::run(&self),
            _ => Script::read("-".as_ref())?,
        };
        let Some(access) = script.access()? else { return Ok(()) };
        let mut session = Session::new(self.open(access)?);
        let outcome = script.run(&mut session, self.json);
        // A store that fails to sync matters more than whatever stopped the script.
        session.store().close()?;
        outcome
    }

    fn open(&self, access: Access) -> Result<Store> {
        match access {
            Access::Read => self.store.read(),
            Access::Write => self.store.change(&self.write),
            _ => self.store.create(&self.write),
        }
    }
}

fn print(outcome: Outcome, as_json: bool) -> Result {
    let mut out = output::stdout();
    match outcome {
        Outcome::Rows(rows) if as_json => json::write(rows, &mut out)?,
        Outcome::Rows(rows) => table::write(rows, &mut out)?,
        Outcome::Described(items) => {
            for item in items {
                if as_json {
                    writeln!(out, "{}", serde_json::json!({ "description": item }))?;
                } else {
                    item.split('\n')
                        .try_for_each(|line| writeln!(out, "{}", Escaped::message(line)))?;
                }
            }
        }
        _ => {}
    }
    Ok(out.flush()?)
}

impl From<logstor_cql::Error> for Failure {
    fn from(error: logstor_cql::Error) -> Self {
        use logstor_cql::Error::{NoKeyspace, NoTable, Store};
        match error {
            Store(error) => error.into(),
            NoTable { .. } | NoKeyspace { .. } => Self::new(Status::NotFound, error),
            _ => Self::usage(Escaped::message(&error.to_string())),
        }
    }
}
