//! DESCRIBE.

use super::catalog::{Catalog, CqlTable};
use crate::data::schema::Identifier;
use crate::syntax::tree::Subject;
use crate::{Error, Result};

pub fn describe(catalog: &Catalog<'_>, subject: &Subject) -> Result<Vec<String>> {
    Ok(match subject {
        Subject::Table(name) => match catalog.open(name) {
            // As in cqlsh, a bare name may be a keyspace's.
            Err(Error::NoTable { .. })
                if name.keyspace.is_none() && catalog.keyspaces()?.contains(&name.table) =>
            {
                create_statements(catalog, Some(&name.table))?
            }
            table => vec![table?.create_statement()],
        },
        Subject::Tables => catalog.tables(catalog.keyspace)?.iter().map(CqlTable::name).collect(),
        Subject::Keyspace(Some(keyspace)) => {
            catalog.require_keyspace(keyspace)?;
            create_statements(catalog, Some(&keyspace.text))?
        }
        Subject::Keyspace(None) => create_statements(catalog, catalog.keyspace)?,
        Subject::Keyspaces => {
            catalog.keyspaces()?.iter().map(|name| Identifier(name).to_string()).collect()
        }
        Subject::Schema => create_statements(catalog, None)?,
    })
}

/// What would build one keyspace again, or all.
fn create_statements(catalog: &Catalog<'_>, only: Option<&str>) -> Result<Vec<String>> {
    let mut statements = Vec::new();
    for keyspace in catalog.keyspaces()? {
        if only.is_none_or(|only| only == keyspace) && catalog.is_declared(&keyspace)? {
            statements.push(format!("CREATE KEYSPACE {};", Identifier(&keyspace)));
        }
    }
    statements.extend(catalog.tables(only)?.iter().map(CqlTable::create_statement));
    Ok(statements)
}
