//! Renaming and replacing tables.

use super::Driver;
use super::writes::{Answer, table_name};
use crate::engine::model::{Edit, Swap};
use crate::engine::{Step, ensure};
use logstor::Error;

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "rename refused",
    "table renamed",
    "table renamed beside a snapshot",
    "table replaced",
    "table replaced beside a snapshot",
];

impl Driver<'_> {
    pub(super) fn rename(&mut self, from: u8, to: u8, replaces: bool) -> Step {
        if usize::from(from) < self.config.tables.len() {
            self.numbered_table(from)?;
        }
        let (from, to, store) = (table_name(from), table_name(to), self.store());
        let (table, old) = (store.existing_table(&from)?, store.existing_table(&to)?);
        let result =
            if replaces { store.replace_table(&to, &from) } else { store.rename_table(&from, &to) };

        let tables = &self.node.history.current().tables;
        let (exists, is_taken) =
            (tables.contains_key(&from), tables.contains_key(&to) && from != to);
        let is_possible = exists && (replaces || !is_taken);
        match &result {
            Err(Error::NoTable(name)) if !exists && **name == *from => return Ok(()),
            Err(Error::TableExists(name)) if exists && !is_possible && **name == *to => {
                self.trace.reach("rename refused");
                return Ok(());
            }
            Ok(()) => {
                ensure!(is_possible, "tables", "{from} was renamed to {to}");
            }
            Err(_) => {}
        }
        if !is_possible || from == to {
            return Ok(result?);
        }
        let drop = is_taken.then(|| (to.clone(), Edit::Drop));
        let commit = drop.into_iter().chain([(from.clone(), Edit::Rename(to.clone()))]).collect();
        self.commit(commit, Answer::Now(result, self.durability()))?;
        self.node.held.swap_names(Swap(&from, &to));
        Swap(&from, &to).keys(&mut self.node.last_commits);

        let name = table.as_ref().map(|it| it.name());
        ensure!(name == Some(&*to), "tables", "a handle of {to} says {name:?}");
        let is_gone = |it: logstor::Table| matches!(it.scan().next(), Some(Err(Error::NoTable(_))));
        ensure!(old.is_none_or(is_gone), "tables", "a handle of the replaced {to} still reads");
        self.trace.reach(match (is_taken, self.node.held.states().next()) {
            (false, None) => "table renamed",
            (false, Some(_)) => "table renamed beside a snapshot",
            (true, None) => "table replaced",
            (true, Some(_)) => "table replaced beside a snapshot",
        });
        Ok(())
    }
}
