//! Values that stay open across other operations, for reading or for writing.

use super::Driver;
use super::writes::{Answer, Prepared};
use crate::engine::check::contents::check_get;
use crate::engine::model::{Edit, Entry, Key};
use crate::engine::{Ack, Life, Origin, Step, Stop, Write, ensure};
use crate::runner::Failure;
use crate::schedule;
use logstor::{Durability, Error, ValueReader, ValueWriter, WriteOptions};
use rand::RngExt;
use std::io::{ErrorKind, Read, Seek, SeekFrom, Write as _};

/// The rare branches that are counted here.
pub const BRANCHES: &[&str] = &[
    "reader of pieces after a close",
    "reader of pieces after an overwrite",
    "reader of pieces in the next opening",
    "reader refused in the next opening",
    "seek in a blob",
    "writer committed after a compaction",
    "writer committed after a truncation",
    "writer dropped",
    "writer on a dropped table",
];

pub struct OpenReader {
    reader: ValueReader,
    pub key: Key,
    pub entry: Entry,
    position: u64,
    /// If its store has been closed: how many files it has kept open.
    pub kept_files: Option<usize>,
}

pub struct OpenWriter {
    writer: ValueWriter,
    pub prepared: Prepared,
    life: Life,
    durability: Durability,
    given_bytes: usize,
    /// How many commits of the history came before it.
    after: usize,
    /// Records have been moved since it was first given enough for some pieces.
    has_seen_compaction: bool,
}

impl OpenWriter {
    pub fn entry(&self) -> &Entry {
        self.prepared.entry.as_ref().expect("only puts have writers")
    }

    pub fn see_compaction(&mut self, segment_size_bytes: u32) {
        self.has_seen_compaction |= self.given_bytes > segment_size_bytes as usize;
    }
}

impl OpenReader {
    /// Returns false if a later opening has reused the value's room.
    fn read(&mut self, origin: Origin, thousandths: i16, most_bytes: u32) -> Step<bool> {
        let (value, key) = (&self.entry.value, &self.key);
        let target = value.len() as i64 * i64::from(thousandths) / 1000;
        let found = self.reader.seek(match origin {
            Origin::Start if target >= 0 => SeekFrom::Start(target as u64),
            Origin::End => SeekFrom::End(target - value.len() as i64),
            _ => SeekFrom::Current(target - self.position as i64),
        });
        let (found, expected) = (found.map_err(|it| it.kind()), u64::try_from(target));
        let expected = expected.map_err(|_| ErrorKind::InvalidInput);
        ensure!(
            found == expected,
            "seek",
            "{key:?} should be at {expected:?}, and is at {found:?}"
        );

        let (start, mut bytes) = (expected.unwrap_or(self.position), Vec::new());
        let mut part = self.reader.by_ref().take(most_bytes.into());
        let outcome = schedule::reading(|| part.read_to_end(&mut bytes));
        self.position = start + bytes.len() as u64;
        let rest = value.get(start as usize..).unwrap_or(&[]);
        let is_whole = outcome.is_err() || bytes.len() == rest.len().min(most_bytes as usize);
        let count = bytes.len();
        ensure!(
            rest.starts_with(&bytes) && is_whole,
            "seek",
            "{count} wrong bytes at {start} of {key:?}"
        );
        match outcome.map_err(Error::from_stream) {
            Err(Error::Closed) if self.kept_files.is_some() => Ok(false),
            outcome => Ok(outcome.map(|_| true)?),
        }
    }

    fn finish(self) -> Step {
        let value = self.entry.value.get(self.position as usize..).unwrap_or(&[]).into();
        match check_get(&self.key, Some(&Entry { value, ..self.entry }), Some(self.reader)) {
            Err(Stop::Error(Error::Closed)) if self.kept_files.is_some() => Ok(()),
            outcome => outcome,
        }
    }
}

impl Driver<'_> {
    pub(super) fn switch_stream(&mut self, number: u8, key: u16) -> Step {
        self.node.held.reader.take().map_or(Ok(()), OpenReader::finish)?;
        let (name, table) = self.numbered_table(number)?;
        let key = self.key(&table, key);
        let expected = self.node.history.current().get(&name, &key, self.now_millis()).cloned();
        match (table.get_reader(&key.bytes)?, expected) {
            (Some(reader), Some(entry)) => {
                let open = OpenReader { reader, key, entry, position: 0, kept_files: None };
                self.node.held.reader = Some(open);
            }
            (found, expected) => check_get(&key, expected.as_ref(), found)?,
        }
        Ok(())
    }

    pub(super) fn read_stream(
        &mut self,
        origin: Origin,
        thousandths: i16,
        most_bytes: u32,
    ) -> Step {
        let Some(open) = &mut self.node.held.reader else { return Ok(()) };
        let is_read = open.read(origin, thousandths, most_bytes)?;
        let (value, has_outlived) = (&open.entry.value, open.kept_files.is_some());
        let is_pieced = is_read && self.config.is_pieced(value.len());
        let mut rows = self.node.history.current().rows();
        let is_gone =
            is_pieced && !has_outlived && rows.all(|it| it.2.value.as_ptr() != value.as_ptr());
        for (branch, is_reached) in [
            ("reader of pieces after an overwrite", is_gone),
            ("reader of pieces in the next opening", is_pieced && has_outlived),
            ("reader refused in the next opening", !is_read),
            ("seek in a blob", self.config.is_blob(value.len())),
        ] {
            self.trace.count(branch, is_reached.into());
        }
        Ok(())
    }

    /// Ends all that was held of a store that has been closed, but for a reader that is to go on.
    /// A writer must be refused, and a reader must have its value if the close `has_succeeded`.
    pub(super) fn outlive_store(
        &mut self,
        has_succeeded: bool,
    ) -> Result<Option<OpenReader>, Failure> {
        let (reader, writer) = (self.node.held.reader.take(), self.node.held.writer.take());
        self.node.held = Default::default();
        if self.node.disk.has_crashed() || (reader.is_none() && writer.is_none()) {
            return Ok(None);
        }
        // A close that has met an error may have been unable to keep the files.
        let is_sure = has_succeeded && !self.node.has_met_error();
        self.quietly(|driver| {
            if let Some(OpenWriter { writer, prepared, after, .. }) = writer {
                let is_dropped = driver.node.history.was_dropped(&prepared.name, after);
                match writer.commit() {
                    Err(Error::Closed) => {}
                    Err(Error::NoTable(_)) if is_dropped => {}
                    other => {
                        return Err(
                            Failure::new("closed", format!("a writer gave {other:?}")).into()
                        );
                    }
                }
            }
            let Some(mut open) = reader.filter(|it| is_sure && it.kept_files.is_none()) else {
                return Ok(None);
            };
            open.read(Origin::Start, 0, u32::MAX)?;
            let is_pieced = driver.config.is_pieced(open.entry.value.len());
            driver.trace.count("reader of pieces after a close", is_pieced.into());
            open.kept_files = Some(driver.node.disk.open_handle_count());
            Ok(driver.rng.random_ratio(2, 3).then_some(open))
        })
    }

    pub(super) fn start_writer(&mut self, write: Write, ack: Ack) -> Step {
        self.end_writer(false)?;
        let Some((_, life)) = write.value else { return Ok(()) };
        let prepared = self.prepare(write)?;
        let options = WriteOptions::from(prepared.expiry);
        let (options, durability) = match ack {
            Ack::With(durability) => (options.durability(durability), durability),
            _ => (options, self.durability()),
        };
        self.node.held.writer = Some(OpenWriter {
            writer: prepared.table.put_writer(&prepared.key.bytes, options)?,
            prepared,
            life,
            durability,
            given_bytes: 0,
            after: self.node.history.acknowledged(),
            has_seen_compaction: false,
        });
        Ok(())
    }

    pub(super) fn feed_writer(&mut self, most_bytes: u32) -> Step {
        let Some(mut open) = self.node.held.writer.take() else { return Ok(()) };
        let entry = open.entry().clone();
        self.node.draft(self.config, &open.prepared.key, &entry);
        let rest = &entry.value[open.given_bytes..];
        let part = &rest[..rest.len().min(most_bytes as usize)];
        let Err(error) = open.writer.write_all(part).map_err(Error::from_stream) else {
            open.given_bytes += part.len();
            self.node.held.writer = Some(open);
            return Ok(());
        };
        let spoiled = open.writer.commit();
        ensure!(matches!(spoiled, Err(Error::Invalid(_))), "stream", "after {error}: {spoiled:?}");
        let is_dropped = self.node.history.was_dropped(&open.prepared.name, open.after);
        match error {
            Error::NoTable(_) if is_dropped => Ok(()),
            error => Err(self.refusal(&vec![open.prepared.edit()], None, error)),
        }
    }

    pub(super) fn end_writer(&mut self, commits: bool) -> Step {
        if !commits {
            let open = self.node.held.writer.take();
            self.trace.count("writer dropped", open.is_some_and(|it| it.given_bytes > 0).into());
            return Ok(());
        }
        self.feed_writer(u32::MAX)?;
        self.notice_expiry()?;
        let Some(open) = self.node.held.writer.take() else { return Ok(()) };
        let OpenWriter { writer, mut prepared, life, after, .. } = open;
        let (result, history) = (writer.commit(), &self.node.history);
        if history.was_dropped(&prepared.name, after) {
            self.trace.reach("writer on a dropped table");
            return match result {
                Err(Error::NoTable(_)) => Ok(()),
                Err(error) => Err(self.refusal(&vec![prepared.edit()], None, error)),
                Ok(()) => Err(Failure::new("tables", "a writer stored in a dropped table").into()),
            };
        }
        let mut edits = history.edits_since(after).into_iter();
        let is_truncated = edits.any(|it| it.0 == prepared.name && matches!(it.1, Edit::Truncate));
        // A time to live counts from the commit.
        if let Some(entry) = prepared.entry.as_mut().filter(|_| !matches!(life, Life::At(_))) {
            entry.expires_at_millis = self.expiry(&prepared.name, life).0;
        }
        self.commit(vec![prepared.edit()], Answer::Now(result, open.durability))?;
        self.trace.count("writer committed after a compaction", open.has_seen_compaction.into());
        self.trace.count("writer committed after a truncation", is_truncated.into());
        Ok(())
    }
}
