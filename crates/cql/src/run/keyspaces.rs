//! Keyspaces. One exists if it has a table, or if CREATE KEYSPACE has left a marker for it: an empty
//! table named `keyspace.`, which no CQL table can be.

use super::catalog::Catalog;
use crate::syntax::tree::Name;
use crate::{Error, Result};
use logstor::TableOptions;
use logstor::limits::MAX_TABLE_NAME_BYTES;
use std::collections::BTreeSet;

const MARKER_SCHEMA: &str = "cql/1 keyspace";

fn marker_name(keyspace: &str) -> String {
    format!("{keyspace}.")
}

impl Catalog<'_> {
    /// Whether CREATE KEYSPACE made it.
    pub fn is_declared(&self, keyspace: &str) -> Result<bool> {
        let marker = self.store.existing_table(&marker_name(keyspace))?;
        Ok(marker.is_some_and(|marker| marker.schema() == MARKER_SCHEMA))
    }

    pub fn keyspaces(&self) -> Result<BTreeSet<String>> {
        let tables = self.tables(None)?;
        let mut keyspaces: BTreeSet<_> =
            tables.iter().filter_map(|table| Some(table.keyspace()?.to_owned())).collect();
        for name in self.store.table_names() {
            if let Some(keyspace) = name.strip_suffix('.')
                && self.is_declared(keyspace)?
            {
                keyspaces.insert(keyspace.to_owned());
            }
        }
        Ok(keyspaces)
    }

    pub fn require_keyspace(&self, keyspace: &Name) -> Result<()> {
        if self.keyspaces()?.contains(&keyspace.text) {
            return Ok(());
        }
        Err(Error::NoKeyspace { place: keyspace.place, name: keyspace.text.clone() })
    }

    pub fn create_keyspace(&self, keyspace: &Name, if_not_exists: bool) -> Result<()> {
        if !if_not_exists && self.keyspaces()?.contains(&keyspace.text) {
            return Err(keyspace.place.invalid(format_args!("keyspace {keyspace} already exists")));
        }
        // An empty ordered table takes far less memory than a hashed one.
        let options = TableOptions::new().ordered().schema(MARKER_SCHEMA);
        let marker = marker_name(&keyspace.text);
        if marker.len() as u64 > MAX_TABLE_NAME_BYTES {
            let most = MAX_TABLE_NAME_BYTES - 1;
            return Err(keyspace
                .place
                .invalid(format_args!("a keyspace's name may have {most} bytes")));
        }
        match self.store.table_with(&marker, options) {
            Err(logstor::Error::WrongTable { .. }) => Err(keyspace.place.invalid(format_args!(
                "keyspace {keyspace} needs the name {marker:?}, which a table of the store has"
            ))),
            other => Ok(other.map(drop)?),
        }
    }

    /// The marker goes last, so that the statement can be run again after a crash.
    pub fn drop_keyspace(&self, keyspace: &Name, if_exists: bool) -> Result<()> {
        if !if_exists {
            self.require_keyspace(keyspace)?;
        }
        for table in self.tables(Some(&keyspace.text))? {
            self.store.drop_table(table.raw.name())?;
        }
        if self.is_declared(&keyspace.text)? {
            self.store.drop_table(&marker_name(&keyspace.text))?;
        }
        Ok(())
    }
}
