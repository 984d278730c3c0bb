//! CQL tables among the store's. Each keeps its columns as its schema, so one commit creates both.

use crate::data::schema::{Identifier, Schema};
use crate::syntax::parse_schema;
use crate::syntax::tree::{CreateTable, TableName};
use crate::{Error, Result};
use logstor::{Store, Table, TableKind, TableOptions};

/// Starts the schema of a CQL table, and gives the version of its format.
const MARK: &str = "cql/1 ";

#[derive(Debug)]
pub struct CqlTable {
    pub raw: Table,
    pub schema: Schema,
}

impl CqlTable {
    fn new(raw: Table) -> Option<Self> {
        let schema = parse_schema(raw.schema().strip_prefix(MARK)?).ok()?;
        (raw.kind() == TableKind::Hashed).then_some(Self { raw, schema })
    }

    pub fn keyspace(&self) -> Option<&str> {
        self.raw.name().split_once('.').map(|(keyspace, _)| keyspace)
    }

    pub fn name(&self) -> String {
        let parts = self.raw.name().split('.').map(|part| Identifier(part).to_string());
        parts.collect::<Vec<_>>().join(".")
    }

    pub fn create_statement(&self) -> String {
        let (name, columns) = (self.name(), self.schema.definitions().join(",\n    "));
        let ttl = self.raw.ttl().map_or_else(String::new, |ttl| {
            format!("\n    AND default_time_to_live = {}", ttl.as_millis().div_ceil(1000))
        });
        format!("CREATE TABLE {name} (\n    {columns}\n) WITH storage_engine = 'logstor'{ttl};")
    }
}

pub struct Catalog<'a> {
    pub store: &'a Store,
    pub keyspace: Option<&'a str>,
}

impl Catalog<'_> {
    fn stored_name(&self, name: &TableName) -> String {
        match name.keyspace.as_deref().or(self.keyspace) {
            Some(keyspace) => format!("{keyspace}.{}", name.table),
            None => name.table.clone(),
        }
    }

    fn find(&self, name: &TableName) -> Result<Option<CqlTable>> {
        let stored = self.stored_name(name);
        let foreign = || {
            name.place.invalid(format_args!("table {stored} was not made by this version of CQL"))
        };
        let raw = self.store.existing_table(&stored)?;
        raw.map(|raw| CqlTable::new(raw).ok_or_else(foreign)).transpose()
    }

    pub fn open(&self, name: &TableName) -> Result<CqlTable> {
        let missing = || Error::NoTable { place: name.place, name: self.stored_name(name) };
        self.find(name)?.ok_or_else(missing)
    }

    /// The CQL tables of a keyspace, or of all, by name.
    pub fn tables(&self, keyspace: Option<&str>) -> Result<Vec<CqlTable>> {
        let mut tables = Vec::new();
        for name in self.store.table_names() {
            tables.extend(self.store.existing_table(&name)?.and_then(CqlTable::new));
        }
        tables.retain(|table| keyspace.is_none() || table.keyspace() == keyspace);
        Ok(tables)
    }

    pub fn create(&self, create: &CreateTable) -> Result<()> {
        let (name, place) = (self.stored_name(&create.table), create.table.place);
        match self.find(&create.table)? {
            Some(_) if create.if_not_exists => return Ok(()),
            Some(_) => return Err(place.invalid(format_args!("table {name} already exists"))),
            None => {}
        }
        let options = TableOptions::new().schema(format!("{MARK}{}", create.schema));
        let options = create.ttl.into_iter().fold(options, TableOptions::ttl);
        Ok(self.store.table_with(&name, options).map(drop)?)
    }

    pub fn drop_table(&self, name: &TableName, if_exists: bool) -> Result<()> {
        let table = if if_exists { self.find(name)? } else { Some(self.open(name)?) };
        if let Some(table) = table {
            self.store.drop_table(table.raw.name())?;
        }
        Ok(())
    }
}
