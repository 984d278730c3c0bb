//! CREATE, DROP and DESCRIBE.

use super::cursor::Cursor;
use super::tree::{Command, CreateTable, Literal, Name, Subject};
use crate::Result;
use crate::data::schema::Schema;
use crate::error::excerpt;

const CLUSTERING: &str = "clustering columns, as a partition holds one row; to make several \
                          columns the partition key, write PRIMARY KEY ((a, b))";

impl Cursor<'_> {
    /// Takes TABLE or KEYSPACE, and returns whether it was TABLE.
    fn table_or_keyspace(&mut self) -> Result<bool> {
        for word in ["INDEX", "TYPE", "MATERIALIZED", "FUNCTION", "ROLE", "USER"] {
            self.refuse(word, "anything but tables and keyspaces")?;
        }
        if self.eat_word("KEYSPACE")? {
            Ok(false)
        } else if self.eat_word("TABLE")? {
            Ok(true)
        } else {
            Err(self.expected("TABLE or KEYSPACE"))
        }
    }

    pub fn create(&mut self) -> Result<Command> {
        let is_table = self.table_or_keyspace()?;
        let if_not_exists = self.eat_phrase(&["IF", "NOT", "EXISTS"])?;
        if !is_table {
            let keyspace = self.keyspace()?;
            if self.eat_word("WITH")? {
                self.separated("AND", |it| it.option().and_then(|_| it.term()))?;
            }
            return Ok(Command::CreateKeyspace { keyspace, if_not_exists });
        }
        let (table, schema) = (self.table()?, self.schema()?);
        let mut create = CreateTable { table, if_not_exists, schema, ttl: None };
        if self.eat_word("WITH")? {
            self.separated("AND", |it| it.table_option(&mut create))?;
        }
        Ok(Command::CreateTable(create))
    }

    fn option(&mut self) -> Result<Name> {
        let name = self.name("an option")?;
        self.expect("=").map(|()| name)
    }

    fn table_option(&mut self, create: &mut CreateTable) -> Result<()> {
        self.refuse("CLUSTERING", CLUSTERING)?;
        let name = self.option()?;
        match name.text.as_str() {
            "default_time_to_live" => create.ttl = self.ttl()?,
            "storage_engine" => {
                let engine = self.term()?;
                if !matches!(&engine.literal, Literal::Text(text) if text == "logstor") {
                    return Err(engine.place.unsupported("any storage_engine but 'logstor'"));
                }
            }
            other => {
                return Err(name.place.unsupported(format_args!(
                    "the option {}; there are storage_engine and default_time_to_live",
                    excerpt(other)
                )));
            }
        }
        Ok(())
    }

    /// The columns and the primary key, in parentheses.
    pub fn schema(&mut self) -> Result<Schema> {
        let (start, mut columns, mut key) = (self.token.place, Vec::new(), None);
        self.enclosed(["(", ")"], |it| {
            let place = it.token.place;
            let declared = if it.eat_phrase(&["PRIMARY", "KEY"])? {
                Some(it.primary_key()?)
            } else {
                let name = it.column()?;
                columns.push((name.clone(), it.data_type(0)?));
                it.refuse("STATIC", "static columns, which need clustering columns")?;
                it.eat_phrase(&["PRIMARY", "KEY"])?.then(|| vec![name])
            };
            match declared.and_then(|declared| key.replace(declared)) {
                Some(_) => Err(place.invalid("the table already has a PRIMARY KEY")),
                None => Ok(()),
            }
        })?;
        Schema::new(columns, &key.ok_or_else(|| start.invalid("the table needs a PRIMARY KEY"))?)
    }

    fn primary_key(&mut self) -> Result<Vec<Name>> {
        self.expect("(")?;
        let key = if self.token.is_symbol("(") { self.columns()? } else { vec![self.column()?] };
        if self.eat(",")? {
            return Err(self.column()?.place.unsupported(CLUSTERING));
        }
        self.expect(")").map(|()| key)
    }

    pub fn drop(&mut self) -> Result<Command> {
        let (is_table, if_exists) =
            (self.table_or_keyspace()?, self.eat_phrase(&["IF", "EXISTS"])?);
        Ok(if is_table {
            Command::DropTable { table: self.table()?, if_exists }
        } else {
            Command::DropKeyspace { keyspace: self.keyspace()?, if_exists }
        })
    }

    pub fn subject(&mut self) -> Result<Subject> {
        Ok(if self.eat_word("TABLES")? {
            Subject::Tables
        } else if self.eat_word("KEYSPACES")? {
            Subject::Keyspaces
        } else if self.eat_word("SCHEMA")? {
            Subject::Schema
        } else if self.eat_word("KEYSPACE")? {
            Subject::Keyspace((!self.token.ends_statement()).then(|| self.keyspace()).transpose()?)
        } else {
            self.eat_word("TABLE")?;
            Subject::Table(self.table()?)
        })
    }
}
