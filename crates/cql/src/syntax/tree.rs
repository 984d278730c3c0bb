//! Statements, as parsed.

use crate::Place;
use crate::data::schema::Schema;
use std::time::Duration;

/// A parsed statement, for [`Session::run`](crate::Session::run).
#[derive(Clone, Debug)]
pub struct Statement {
    pub(crate) command: Command,
    pub(crate) place: Place,
}

/// What a statement needs of a store. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Access {
    /// A read-only store will do.
    Read,
    /// It changes tables that exist.
    Write,
    /// It makes sense in a store that is new.
    Create,
}

impl Statement {
    /// What it needs of a store.
    pub fn access(&self) -> Access {
        use Command::*;
        match self.command {
            Select(_) | Describe(_) | Use(_) => Access::Read,
            Write(_) | Delete(..) | Truncate(_) => Access::Write,
            DropTable { .. } | DropKeyspace { .. } => Access::Write,
            CreateTable(_) | CreateKeyspace { .. } => Access::Create,
        }
    }

    /// Where it starts.
    pub fn place(&self) -> Place {
        self.place
    }
}

#[derive(Clone, Debug)]
pub enum Command {
    CreateTable(CreateTable),
    CreateKeyspace { keyspace: Name, if_not_exists: bool },
    DropTable { table: TableName, if_exists: bool },
    DropKeyspace { keyspace: Name, if_exists: bool },
    Truncate(TableName),
    Describe(Subject),
    Use(Name),
    Write(Write),
    Delete(TableName, Vec<Condition>),
    Select(Select),
}

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub struct TableName {
    pub keyspace: Option<String>,
    pub table: String,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub struct CreateTable {
    pub table: TableName,
    pub if_not_exists: bool,
    pub schema: Schema,
    pub ttl: Option<Duration>,
}

#[derive(Clone, Debug)]
pub enum Subject {
    Table(TableName),
    Tables,
    Keyspace(Option<Name>),
    Keyspaces,
    Schema,
}

/// An INSERT or UPDATE.
#[derive(Clone, Debug)]
pub struct Write {
    pub table: TableName,
    pub cells: Vec<(Name, Term)>,
    /// Only an UPDATE has them.
    pub conditions: Option<Vec<Condition>>,
    pub expiry: logstor::Expiry,
}

#[derive(Clone, Debug)]
pub struct Select {
    pub table: TableName,
    /// Each with its alias. None at all stands for `*`.
    pub selectors: Vec<(Selector, Option<Name>)>,
    pub conditions: Vec<Condition>,
    pub limit: Option<usize>,
}

#[derive(Clone, Debug)]
pub enum Selector {
    Column(Name),
    Token(Vec<Name>),
    Count(Place),
}

#[derive(Clone, Debug)]
pub enum Condition {
    /// `=` is `IN` with one term.
    In(Name, Vec<Term>),
    Token {
        columns: Vec<Name>,
        comparison: Comparison,
        term: Term,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Below,
    AtMost,
    Equal,
    AtLeast,
    Above,
}

/// A value as written. Its column decides what type it has.
#[derive(Clone, Debug)]
pub struct Term {
    pub literal: Literal,
    pub place: Place,
}

#[derive(Clone, Debug)]
pub enum Literal {
    Null,
    Boolean(bool),
    Number(String),
    Text(String),
    Blob(Vec<u8>),
    Uuid(uuid::Uuid),
    List(Vec<Term>),
    /// `{}` is also the empty map.
    Set(Vec<Term>),
    Map(Vec<(Term, Term)>),
    RandomUuid,
    Now,
}
