//! Running statements.

use super::catalog::Catalog;
use super::describe::describe;
use super::{select, write};
use crate::syntax::tree::{Command, Statement};
use crate::{Error, Place, Result, Rows, parse};
use logstor::Store;

/// What a statement gives.
#[derive(Debug)]
#[non_exhaustive]
pub enum Outcome {
    /// Nothing.
    Done,
    /// The rows of a SELECT.
    Rows(Rows),
    /// What DESCRIBE found: names, or the statements that would create the tables.
    Described(Vec<String>),
}

/// A store, and the keyspace that USE chose. Clone it for each thread.
#[derive(Clone, Debug)]
pub struct Session {
    store: Store,
    keyspace: Option<String>,
}

impl Session {
    /// A session in no keyspace. Writes have the store's durability.
    pub fn new(store: Store) -> Self {
        Self { store, keyspace: None }
    }

    /// The store.
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Goes on in another store, in the same keyspace.
    pub fn set_store(&mut self, store: Store) {
        self.store = store;
    }

    /// The keyspace of table names that give none.
    pub fn keyspace(&self) -> Option<&str> {
        self.keyspace.as_deref()
    }

    /// Runs statements in turn until one fails, and returns the outcome of the last. If any does
    /// not parse, none runs.
    pub fn execute(&mut self, text: &str) -> Result<Outcome> {
        let statements = parse(text).collect::<Result<Vec<_>>>()?;
        statements.iter().try_fold(Outcome::Done, |_, statement| self.run(statement))
    }

    /// Like [`Session::execute`], for text that ends with a SELECT.
    pub fn query(&mut self, text: &str) -> Result<Rows> {
        let statements = parse(text).collect::<Result<Vec<_>>>()?;
        match statements.split_last() {
            Some((Statement { command: Command::Select(select), .. }, before)) => {
                before.iter().try_for_each(|statement| self.run(statement).map(drop))?;
                select::select(self.catalog().open(&select.table)?, select)
            }
            other => {
                let place = other.map_or(Place::START, |(last, _)| last.place);
                Err(place.invalid("a query must end with a SELECT"))
            }
        }
    }

    /// Runs one statement. One that writes rows is a single commit.
    pub fn run(&mut self, statement: &Statement) -> Result<Outcome> {
        self.dispatch(&statement.command).map_err(|error| match error {
            Error::Store(limit @ logstor::Error::TooLarge { .. }) => statement.place.invalid(limit),
            other => other,
        })
    }

    fn dispatch(&mut self, command: &Command) -> Result<Outcome> {
        let catalog = self.catalog();
        match command {
            Command::Select(select) => {
                return select::select(catalog.open(&select.table)?, select).map(Outcome::Rows);
            }
            Command::Describe(subject) => {
                return describe(&catalog, subject).map(Outcome::Described);
            }
            Command::Write(write) => write::write(&catalog.open(&write.table)?, write)?,
            Command::Delete(table, conditions) => {
                write::delete(&catalog.open(table)?, table.place, conditions)?;
            }
            Command::Truncate(table) => catalog.open(table)?.raw.truncate()?,
            Command::CreateTable(create) => catalog.create(create)?,
            Command::DropTable { table, if_exists } => catalog.drop_table(table, *if_exists)?,
            Command::CreateKeyspace { keyspace, if_not_exists } => {
                catalog.create_keyspace(keyspace, *if_not_exists)?;
            }
            Command::DropKeyspace { keyspace, if_exists } => {
                catalog.drop_keyspace(keyspace, *if_exists)?;
            }
            // It need not exist yet: its first table makes it.
            Command::Use(keyspace) => self.keyspace = Some(keyspace.text.clone()),
        }
        Ok(Outcome::Done)
    }

    fn catalog(&self) -> Catalog<'_> {
        Catalog { store: &self.store, keyspace: self.keyspace() }
    }
}
