//! What a damaged store says: the right value or an error, all its damage, and all that is left.
//!
//! `survey` reads the files before the damage, `harm` finds what it has changed in them, which
//! `records` sorts by key. `remains` works out from that which tables and keys may differ from the model, and how.

mod harm;
mod records;
mod remains;
mod survey;

pub use harm::Harm;
pub use survey::{Survey, statement};

use super::contents::{check_get, check_same, read_all, settings};
use crate::engine::history::History;
use crate::engine::model::State;
use crate::engine::{Step, Stop, ensure};
use logstor::{Error, Options, Store};
use logstor_disk::ManualClock;
use logstor_format::Generation;
use remains::Remains;

/// Every key must read as in the model, or as damaged. Returns whether any read as damaged.
pub fn check_reads(store: &Store, model: &State) -> Step<bool> {
    let names = store.table_names();
    let same_tables = names.iter().map(String::as_str).eq(model.tables.keys().map(|it| &**it));
    ensure!(same_tables, "silent damage", "the tables are {names:?}");
    let mut noticed = false;
    for (name, expected) in &model.tables {
        let table = store.table(name)?;
        let found = (settings(&table), table.len() as usize);
        let due = (expected.settings, expected.rows.len());
        ensure!(found == due, "silent damage", "{name} should be {due:?}, and is {found:?}");
        for (key, entry) in expected.rows.iter() {
            let read = table.get_reader(&key.bytes).map_err(Stop::from);
            match read.and_then(|found| check_get(key, Some(entry), found)) {
                Err(Stop::Error(Error::Damaged(_))) => noticed = true,
                other => other?,
            }
        }
    }
    Ok(noticed)
}

/// Verifies a damaged store. Returns whether it was found sound.
pub fn check_verify(options: &Options, harm: &Harm<'_>, model: &State) -> Step<bool> {
    let report = options.verify(&harm.survey.dir)?;
    let is_placed = report.damage.iter().any(|found| harm.is_placed_by(found));
    let is_right = is_placed || (report.is_sound() && !harm.must_be_found(model));
    ensure!(is_right, "verify", "after {:?} it gave {report:?}", harm.damage);
    Ok(report.is_sound())
}

/// Repairs a damaged store, of which `verify` has said whether it `is_sound`.
pub fn check_repair(options: &Options, harm: &Harm<'_>, history: &History, is_sound: bool) -> Step {
    let report = options.repair(&harm.survey.dir, "repaired")?;
    ensure!(report.damage.is_empty() == is_sound, "repair", "unlike verify, it gave {report:?}");
    let repaired = options.clone().read_only(true).open("repaired")?;
    let found = read_all(&repaired, &ManualClock::default())?;
    for (name, key, entry) in found.rows() {
        ensure!(history.was_ever_put(key, entry), "repair", "{name} {key:?} was never {entry:?}");
    }
    if is_sound && harm.hole.is_none() {
        return Ok(check_same("repair", history.current(), &found)?);
    }
    let remains = Remains { found: &found, lost_keys: &report.lost_keys };
    Ok(harm.check_remains(history.current(), remains)?)
}

/// A store that took damage for a torn write must hold just the commits up to `kept`. Returns them.
pub fn check_cut(
    store: &Store,
    kept: Generation,
    harm: &Harm<'_>,
    history: &History,
) -> Step<State> {
    let last = store.stats().last_commit;
    ensure!(last == kept.0, "cut", "{:?} left {last} commits, not {}", harm.damage, kept.0);
    let found = read_all(store, &ManualClock::default())?;
    harm.check_remains(history.current(), Remains { found: &found, lost_keys: &[] })?;
    match history.check_read_only(&found) {
        // That is, a prefix of the commits with fewer than were promised.
        Err(failure) if failure.check == "durability" => {}
        other => other?,
    }
    Ok(found)
}
