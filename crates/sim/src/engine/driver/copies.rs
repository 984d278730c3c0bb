//! Backups, and ranges that move to the other store.

use super::Driver;
use super::writes::Answer;
use crate::Crash;
use crate::engine::check::contents::{check_same, read_all};
use crate::engine::model::{Edit, Entry, Key};
use crate::engine::{Span, Step, ensure};
use crate::runner::Failure;
use logstor::{Durability, Error, TableKind, Token};
use logstor_disk::Disk;
use std::ops::RangeInclusive;

/// A stream, the kind of its table, and the rows that it should hold.
type Export = (Vec<u8>, TableKind, Vec<(Key, Entry)>);

impl Driver<'_> {
    /// A backup that succeeded must survive power loss. Any other must be whole or refuse to open.
    pub(super) fn backup(&mut self) -> Step {
        let (dir, disk) = (format!("backup-{}", self.steps), self.node.disk.clone());
        let expected = self.node.history.current().unexpired(self.now_millis());
        let outcome = self.store().backup(&dir);
        // Nothing that failed in there was the store's own.
        self.node.failed_syncs = disk.failed_sync_count();
        if let Err(error) = &outcome {
            self.trace.note(format_args!("  error: {error}"));
            ensure!(disk.has_crashed() || self.node.has_met_error(), "unprovoked error", "{error}");
        }
        let copy = disk.fork();
        copy.stop_faults();
        copy.lose_power();
        let options = self.config.options(self.node.opening, &copy.restart(), &self.clock);
        match options.read_only(true).open(&dir) {
            Err(Error::Incomplete(_) | Error::NoStore(_)) if outcome.is_err() => {
                self.trace.reach("backup interrupted");
            }
            Err(error) => return Err(Failure::new("backup", error).into()),
            Ok(backup) => {
                let found = read_all(&backup, &self.clock).map_err(|it| it.into_failure())?;
                check_same("backup", &expected, &found)?;
                self.trace.reach("backup whole");
            }
        }
        if !disk.has_crashed() {
            self.quietly(|_| {
                for (path, _) in disk.files().iter().filter(|(path, _)| path.starts_with(&dir)) {
                    disk.remove(path).expect("no fault is on");
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    pub(super) fn move_range(
        &mut self,
        table: u8,
        [one, other]: [u16; 2],
        crash: Option<(Crash, u64)>,
        flaw: Option<u32>,
    ) -> Result<(), Failure> {
        let span = Span::Tokens(one, other);
        let Some((mut stream, kind, rows)) = self.step(|it| it.export(table, span))? else {
            return Ok(());
        };
        match flaw.map(|flaw| (flaw % 2, flaw as usize / 2 % stream.len())) {
            Some((0, at)) => stream.truncate(at),
            Some((_, at)) => stream[at] ^= 1,
            None => {}
        }
        self.switch_store();
        let arrived = self.step(|driver| {
            let (name, table) = driver.numbered_table(table)?;
            // Renames may have given this number to a table of another kind.
            if table.kind() != kind {
                return Ok(false);
            } else if let Some((crash, calls)) = crash {
                driver.node.arm_crash(crash, calls);
            }
            let (count, result) = (rows.len() as u64, table.import_tokens(&stream[..]));
            for (key, entry) in &rows {
                driver.node.draft(driver.config, key, entry);
            }
            // The model tells versions apart by address, and a range may come back to where it was.
            let anew = |entry: Entry| Some(Entry { value: entry.value[..].into(), ..entry });
            let commit = rows.into_iter().map(|(key, it)| (name.clone(), Edit::Set(key, anew(it))));
            driver.trace.count("import interrupted", driver.node.disk.has_crashed().into());
            match result {
                Err(Error::Invalid(_) | Error::NewerFormat { .. }) if flaw.is_some() => {
                    driver.trace.reach("damaged stream refused");
                    return Ok(false);
                }
                Ok(found) => {
                    ensure!(flaw.is_none() && found == count, "import", "{found} of {count} keys");
                }
                Err(_) => {}
            }
            driver.commit(commit.collect(), Answer::Now(result.map(drop), Durability::Sync))?;
            Ok(true)
        })?;
        self.switch_store();
        if arrived == Some(true) && self.step(|it| it.delete_span(table, span))?.is_some() {
            self.trace.reach("range moved");
        }
        Ok(())
    }

    fn export(&mut self, number: u8, span: Span) -> Step<Export> {
        let (name, table) = self.numbered_table(number)?;
        let (selection, mut stream) = (self.selection(&table, span), Vec::new());
        let tokens: RangeInclusive<Token> = match selection {
            crate::engine::model::Selection::Tokens(first, last) => first..=last,
            _ => Token::MIN..=Token::MAX,
        };
        let rows = self.node.history.current().scan(&name, &selection, self.now_millis());
        let count = table.export_tokens(tokens, &mut stream)?;
        ensure!(count == rows.len() as u64, "export", "{count} of {} keys", rows.len());
        Ok((stream, table.kind(), rows))
    }
}
