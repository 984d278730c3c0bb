//! What may be left of a damaged store: each table as the catalog records that are left make it,
//! and each key with the newest of its records that is left.

use super::harm::{Harm, Standing};
use super::records::{Records, Version, candidates};
use crate::engine::ensure;
use crate::engine::model::{Entry, Key, State, TableModel};
use crate::runner::Failure;
use logstor::Value;
use logstor_format::version2::Extension;
use logstor_format::{
    BlobRef, CatalogChange, Content, Generation, LedgerState, Record, TableEntry, TableId,
    from_bytes,
};
use std::collections::{BTreeMap, BTreeSet};

/// What a repair or a recovery has made of a damaged store.
#[derive(Clone, Copy)]
pub struct Remains<'a> {
    pub found: &'a State,
    pub lost_keys: &'a [(String, Value)],
}

/// One table before the damage, and as it may be afterwards.
struct Fate<'a> {
    /// `None` if it had been dropped, or never committed.
    before: Option<(&'a TableEntry, &'a TableModel)>,
    after: &'a TableEntry,
    records: &'a Records<'a>,
}

impl Harm<'_> {
    /// `model` is what the store held.
    pub fn check_remains(&self, model: &State, remains: Remains<'_>) -> Result<(), Failure> {
        let (tables, records) = (self.sound_tables(), Records::by_table(&self.records));
        let none = Records::default();
        let (outcomes, mut explained) = (self.table_outcomes(&records), BTreeSet::new());
        for (id, possible) in &outcomes {
            let before = tables.get(id).map(|table| (table, &model.tables[&*table.name]));
            let has_keys = before.is_some_and(|(_, model)| !model.rows.is_empty());
            let may_vanish = possible.contains(&None) && !(has_keys && self.spares_current_keys());
            let (mut fits, mut misfits) = (may_vanish, Vec::new());
            for after in possible.iter().flatten() {
                let fate = Fate { before, after, records: records.get(id).unwrap_or(&none) };
                // Of two tables with one name, the later keeps it.
                let mut later =
                    outcomes.range(TableId(id.0 + 1)..).flat_map(|(_, it)| it).flatten();
                let renamed = later.any(|it| it.name == after.name).then(|| made_up_name(*id));
                for name in renamed.into_iter().chain([after.name.clone()]) {
                    match self.check_table(&fate, &name, remains) {
                        Ok(()) => {
                            fits = true;
                            explained.insert(name);
                        }
                        Err(misfit) => misfits.push(misfit.message),
                    }
                }
            }
            ensure!(fits, "remains", "after {:?}: {}", self.damage, misfits.join("; or "));
        }
        let stranger = remains.found.tables.keys().find(|name| !explained.contains(&***name));
        ensure!(stranger.is_none(), "remains", "{:?} does not explain {stranger:?}", self.damage);
        Ok(())
    }

    fn check_table(&self, fate: &Fate<'_>, name: &str, left: Remains<'_>) -> Result<(), Failure> {
        let Some(table) = left.found.tables.get(name) else {
            return Err(Failure::new("remains", format_args!("{name} is missing")));
        };
        let Fate { before, after, records } = *fate;
        let is_known = after.name != made_up_name(after.id);
        let kind =
            before.map(|(_, it)| it).or(is_known.then_some(table)).map(|it| it.settings.kind);
        if let Some((entry, model)) = before
            && (entry.kind, entry.settings) == (after.kind, after.settings)
        {
            ensure!(table.settings == model.settings, "remains", "{name}: {:?}", table.settings);
        }
        let lost = left.lost_keys.iter().filter(|(table, _)| table == name);
        let lost: BTreeSet<&[u8]> = lost.map(|(_, key)| &**key).collect();
        let rows = table.rows.keys().chain(before.iter().flat_map(|(_, it)| it.rows.keys()));
        let keys = rows.map(|key| &*key.bytes).chain(records.keys.keys().chain(&lost).copied());
        for bytes in keys.collect::<BTreeSet<_>>() {
            let (key, is_lost) = (Key::new(table.settings.kind, bytes), lost.contains(bytes));
            let found = table.rows.get(&key);
            let right = before.and_then(|(_, it)| it.rows.get(&Key::new(it.settings.kind, bytes)));
            let versions = &records.versions(bytes, kind, is_known);
            let is_fair = (found == right && !is_lost)
                || (self.has_touched(fate, versions)
                    && !(right.is_some() && self.spares_current_keys())
                    && candidates(versions, after.truncated_at)
                        .any(|record| self.gives(records, record, found, is_lost)));
            let listed = if is_lost { ", listed as lost" } else { "" };
            ensure!(is_fair, "remains", "{name} {key:?} was {right:?}, and is {found:?}{listed}");
        }
        Ok(())
    }

    /// Free segments hold only what has been superseded, so reading them can cost no current key.
    fn spares_current_keys(&self) -> bool {
        self.stale_ledger.is_some()
    }

    /// Whether the key with these records has any excuse to differ from the model.
    fn has_touched(&self, fate: &Fate<'_>, versions: &[Version<'_>]) -> bool {
        fate.before.is_none_or(|(entry, _)| entry.truncated_at != fate.after.truncated_at)
            || versions.iter().any(|(it, standing)| {
                *standing != Standing::Counts
                    || self.is_blob_hit(it)
                    || fate.records.may_lack_a_piece(it)
            })
    }

    /// Whether a key reads as `found` if this record decides it.
    fn gives(
        &self,
        records: &Records<'_>,
        record: Option<&Record<'_>>,
        found: Option<&Entry>,
        is_lost: bool,
    ) -> bool {
        let Some(record @ Record { body, .. }) = record else { return found.is_none() && !is_lost };
        if self.is_blob_hit(record) || self.is_blob_gone(record) {
            return found.is_none() && is_lost;
        }
        let Some(Entry { value, expires_at_millis }) = found else {
            return if is_lost {
                records.may_lack_a_piece(record)
            } else {
                body.content == Content::Tombstone
            };
        };
        let is_same = match body.content {
            Content::Value(compression) => {
                compression.decompress(body.payload, value.len()).is_ok_and(|it| *it == **value)
            }
            _ if record.extension() == Some(Extension::Head) => {
                records.assemble(record, |it| it != Standing::Lost).is_some_and(|it| it == **value)
            }
            _ => blob(record).is_some_and(|it| it.value_size_bytes as usize == value.len()),
        };
        is_same && !is_lost && body.expires_at.map(|time| time.0) == *expires_at_millis
    }

    fn is_blob_hit(&self, record: &Record<'_>) -> bool {
        blob(record).is_some_and(|it| self.survey.blob_path(it.id) == self.damage.path)
    }

    fn is_blob_gone(&self, record: &Record<'_>) -> bool {
        let path = blob(record).map(|it| self.survey.blob_path(it.id));
        path.is_some_and(|path| self.survey.blob_files.binary_search(&path).is_err())
    }

    pub(super) fn has_hit_current_blob(&self, model: &State) -> bool {
        let (tables, records) = (self.sound_tables(), Records::by_table(&self.records));
        let mut both = tables.values().filter_map(|table| Some((table, records.get(&table.id)?)));
        both.any(|(table, records)| {
            model.tables[&*table.name].rows.keys().any(|key| {
                let versions = records.keys.get(&*key.bytes).map_or(&[][..], Vec::as_slice);
                candidates(versions, table.truncated_at).flatten().any(|it| self.is_blob_hit(it))
            })
        })
    }

    /// The changes to tables that came after a checkpoint, in order.
    fn changes_after(&self, ledger: &LedgerState) -> Vec<(Generation, CatalogChange, Standing)> {
        let mut changes = Vec::new();
        for &(Record { stamp, body, .. }, standing) in &self.records {
            if body.content == Content::Catalog && stamp.generation > ledger.counters.generation {
                let change = from_bytes(body.payload, "").expect("its checksum is right");
                changes.push((stamp.generation, change, standing));
            }
        }
        changes.sort_by_key(|&(commit, ..)| commit);
        changes
    }

    /// The tables before the damage.
    fn sound_tables(&self) -> BTreeMap<TableId, TableEntry> {
        let ledger = &self.survey.ledger.state;
        let mut tables = ledger.tables.clone();
        for (commit, change, standing) in self.changes_after(ledger) {
            if standing != Standing::MayCount {
                change.apply(commit, &mut tables, &mut TableId::default());
            }
        }
        tables
    }

    /// What each table may be afterwards, where `None` is to be absent.
    fn table_outcomes(
        &self,
        records: &BTreeMap<TableId, Records<'_>>,
    ) -> BTreeMap<TableId, Vec<Option<TableEntry>>> {
        let ledger = &self.stale_ledger.as_ref().unwrap_or(&self.survey.ledger).state;
        let listed = ledger.tables.iter().map(|(&id, table)| (id, vec![Some(table.clone())]));
        let mut outcomes: BTreeMap<_, _> = listed.collect();
        // Until its creation is found, a table is known only by its records.
        for (&id, records) in records.range(ledger.counters.next_table..) {
            let has = |wanted| records.standings.contains(&wanted);
            let made_up = Some(TableEntry { id, name: made_up_name(id), ..TableEntry::default() });
            let possible = match (has(Standing::Counts), has(Standing::MayCount)) {
                (true, _) => vec![made_up],
                (false, true) => vec![made_up, None],
                (false, false) => vec![None],
            };
            outcomes.insert(id, possible);
        }
        let mut changes = self.changes_after(ledger);
        changes.retain(|&(.., standing)| standing != Standing::Lost);
        for (commit, change, standing) in &changes {
            use CatalogChange::{Alter, Create, Drop, Truncate};
            let (Create(TableEntry { id, .. }) | Alter(id, _) | Truncate(id) | Drop(id)) = *change;
            let possible = outcomes.entry(id).or_insert_with(|| vec![None]);
            let unchanged = possible.clone();
            if *standing == Standing::Counts {
                possible.clear();
            }
            for table in unchanged {
                let mut tables = table.into_iter().map(|table| (id, table)).collect();
                change.apply(*commit, &mut tables, &mut TableId::default());
                let changed = tables.remove(&id);
                if !possible.contains(&changed) {
                    possible.push(changed);
                }
            }
        }
        outcomes
    }
}

fn blob(record: &Record<'_>) -> Option<BlobRef> {
    let is_blob = record.body.content == Content::Blob && record.extension().is_none();
    is_blob.then(|| BlobRef::decode(record.body.payload).ok())?
}

fn made_up_name(id: TableId) -> String {
    format!("recovered-{}", id.0)
}
