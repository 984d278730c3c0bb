//! Commits outside transactions, and what any commit's answer means for the model.

use super::Driver;
use super::ranges::Keys;
use super::reads::Waiting;
use crate::engine::check::space::{self, Footprint};
use crate::engine::model::{Commit, Edit, Entry, Key, Name, Settings, State};
use crate::engine::{Ack, Life, Part, Payload, RecordCall, Step, Stop, Write, data, ensure};
use crate::runner::Failure;
use logstor::{
    Compression, Durability, Durable, Error, Expiry, RecordId, RecordTable, Table, TableKind,
    TableOptions, WriteOptions,
};
use std::io::{self, Read};
use std::time::{Duration, SystemTime};

/// What a call that commits gave.
pub enum Answer {
    Now(logstor::Result<()>, Durability),
    Later(Waiting),
}

impl Answer {
    pub fn of_future(future: Durable) -> Self {
        let mut waiting = Waiting::new(future);
        waiting.poll().map_or(Self::Later(waiting), |it| Self::Now(it, Durability::Sync))
    }

    pub fn error(&self) -> Option<&Error> {
        if let Self::Now(Err(error), _) = self { Some(error) } else { None }
    }
}

/// A write, in bytes.
pub struct Prepared {
    pub name: Name,
    pub table: Table,
    pub key: Key,
    pub entry: Option<Entry>,
    pub expiry: Expiry,
}

impl Prepared {
    pub fn edit(&self) -> (Name, Edit) {
        (self.name.clone(), Edit::Set(self.key.clone(), self.entry.clone()))
    }
}

pub fn table_name(number: u8) -> Name {
    match ["a", "b", "c", "d"].get(usize::from(number)) {
        Some(&name) => name.into(),
        None => format!("table {number}").into(),
    }
}

/// A stream that fails.
struct Broken;

impl Read for Broken {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::Error::other("the caller's stream broke"))
    }
}

impl Driver<'_> {
    pub(super) fn commit(&mut self, commit: Commit, answer: Answer) -> Step {
        self.commit_pinning(commit, None, answer)
    }

    /// `pinned` is what the committing transaction's own snapshot saw.
    pub(super) fn commit_pinning(
        &mut self,
        commit: Commit,
        pinned: Option<&State>,
        answer: Answer,
    ) -> Step {
        self.allow_step(&commit);
        if !matches!(commit.last(), Some((_, Edit::Rename(_)))) {
            self.notice_expiry()?;
        } else if matches!(answer.error(), Some(Error::Failed(_))) {
            // Expired keys are looked for by name, and nothing says which names hold.
            self.count_marks();
        }
        let (result, durability, waiting) = match answer {
            Answer::Now(result, durability) => (result, durability, None),
            Answer::Later(waiting) => (Ok(()), Durability::Buffered, Some(waiting)),
        };
        let puts = commit.iter().any(|(_, edit)| matches!(edit, Edit::Set(_, Some(_))));
        match result {
            Ok(()) => {
                self.node.is_full &= !puts;
                self.trace.count("delete on a full store", self.node.is_full.into());
                self.require_step(&commit);
                self.count_ranges(&commit);
                let commit = self.node.turn_over(self.config, commit);
                self.count_commit(&commit);
                self.node.history.acknowledge(commit, durability);
                let commits = self.node.history.acknowledged();
                self.node.held.futures.extend(waiting.map(|it| (it, commits)));
                Ok(())
            }
            Err(error) if self.node.disk.has_crashed() || matches!(error, Error::Failed(_)) => {
                self.trace.reach("commit in doubt");
                let commit = self.node.turn_over(self.config, commit);
                self.node.history.doubt(commit);
                Err(error.into())
            }
            Err(error) => {
                self.node.turn_over(self.config, commit.clone());
                Err(self.refusal(&commit, pinned, error))
            }
        }
    }

    /// Judges the error of a write that has left no trace.
    pub(super) fn refusal(
        &mut self,
        commit: &Commit,
        pinned: Option<&State>,
        error: Error,
    ) -> Stop {
        if !error.is_full() || self.node.disk.has_crashed() {
            return error.into();
        }
        self.trace.note(format_args!("  refused: {error}"));
        self.check_full(commit, pinned, &error).map_or_else(Stop::Check, |()| Stop::Full)
    }

    fn check_full(
        &mut self,
        commit: &Commit,
        pinned: Option<&State>,
        error: &Error,
    ) -> Result<(), Failure> {
        if self.node.has_met_accident() {
            return Ok(());
        }
        let (current, held) = (self.node.history.current(), &self.node.held);
        let stats = self.store().stats();
        let frees = match &commit[..] {
            // In version 1 it needs room on the disk for a manifest, or else for each key.
            [(_, Edit::Clear(_))] => stats.format_version > 1 || !self.node.has_met_error(),
            only => matches!(only, [(_, Edit::Set(_, None) | Edit::Truncate | Edit::Drop)]),
        };
        let has_snapshots = held.states().chain(pinned).next().is_some();
        ensure!(!frees || has_snapshots, "dead end", "a delete gave: {error}: {stats:?}");

        let mut footprint = Footprint::default();
        held.states()
            .chain(pinned)
            .chain([current])
            .for_each(|it| footprint.add_state(self.config, it));
        held.add_streams(self.config, &mut footprint);
        for (_, edit) in commit {
            if let Edit::Set(key, entry) = edit {
                footprint.add(self.config, key, entry.as_ref());
                entry.iter().for_each(|it| footprint.add_false_start(self.config, key, it));
            } else if let Edit::Clear(selection) = edit {
                footprint.add_range(self.config, selection);
            }
        }
        if let Error::StoreFull { limit_bytes, .. } = *error {
            let (factor, groups) = (self.node.opening.most_space_factor(), space::groups(&stats));
            let ample = footprint.ample_limit_bytes(self.config, factor, groups);
            ensure!(limit_bytes < ample, "refused with room", "{error}: {footprint:?}: {stats:?}");
            self.trace.reach("refused at the size limit");
        } else {
            ensure!(self.node.has_met_error(), "unprovoked error", "{error}");
            self.trace.reach("refused by a full disk");
        }
        self.node.is_full = true;
        Ok(())
    }

    /// A table, which is created if there is none.
    pub(super) fn table(&mut self, name: &Name, kind: TableKind) -> Step<Table> {
        let exists = self.node.history.current().tables.contains_key(name);
        let store = self.store();
        if !exists {
            let created = store.table_with(name, TableOptions::new().kind(kind)).map(drop);
            let edit = Edit::Define(Settings { kind, ..Settings::default() });
            self.commit(vec![(name.clone(), edit)], Answer::Now(created, self.durability()))?;
        }
        let table = store.existing_table(name)?;
        Ok(table.ok_or_else(|| Failure::new("tables", format_args!("{name} is missing")))?)
    }

    pub(super) fn numbered_table(&mut self, number: u8) -> Step<(Name, Table)> {
        let name = table_name(number);
        self.table(&name, self.config.tables[usize::from(number)]).map(|table| (name, table))
    }

    pub(super) fn key(&self, table: &Table, number: u16) -> Key {
        data::key(self.config.key_style, table.kind(), number)
    }

    /// When a value that is put now expires, and how the store is told.
    pub(super) fn expiry(&self, name: &str, life: Life) -> (Option<u64>, Expiry) {
        let now = self.now_millis();
        let ttl = self.node.history.current().tables[name].settings.ttl_millis;
        match life {
            Life::Default => (ttl.map(|ttl| now + ttl), Expiry::TableDefault),
            Life::Never => (None, Expiry::Never),
            Life::After(ttl) => {
                (Some(now + u64::from(ttl)), Duration::from_millis(ttl.into()).into())
            }
            Life::At(offset) => {
                let time = now.saturating_add_signed(offset.into());
                (Some(time), Expiry::At(SystemTime::UNIX_EPOCH + Duration::from_millis(time)))
            }
        }
    }

    fn entry(&self, name: &str, payload: Payload, life: Life) -> (Entry, Expiry) {
        let (expires_at_millis, expiry) = self.expiry(name, life);
        (Entry { value: data::value(payload, &self.node.disk), expires_at_millis }, expiry)
    }

    pub(super) fn prepare(&mut self, write: Write) -> Step<Prepared> {
        let (name, table) = self.numbered_table(write.table)?;
        let key = self.key(&table, write.key);
        let (entry, expiry) = write.value.map(|(it, life)| self.entry(&name, it, life)).unzip();
        Ok(Prepared { name, table, key, entry, expiry: expiry.unwrap_or_default() })
    }

    /// For calls that take no expiry.
    fn prepare_plain(&mut self, write: Write) -> Step<Prepared> {
        self.prepare(Write { value: write.value.map(|(it, _)| (it, Life::Default)), ..write })
    }

    pub(super) fn write(&mut self, write: Write, ack: Ack) -> Step {
        let is_async = matches!(ack, Ack::Future);
        let prepared = if is_async { self.prepare_plain(write) } else { self.prepare(write) }?;
        let Prepared { table, key: Key { bytes: key, .. }, entry, expiry, .. } = &prepared;
        let (options, usual) = (WriteOptions::from(*expiry), self.durability());
        let answer = match (entry.as_ref().map(|entry| &entry.value), ack) {
            (Some(value), Ack::Default) => Answer::Now(table.put_with(key, value, options), usual),
            (Some(value), Ack::With(it)) => {
                Answer::Now(table.put_with(key, value, options.durability(it)), it)
            }
            (Some(value), Ack::Future) => Answer::of_future(table.put_async(key, value)),
            (None, Ack::Default) => Answer::Now(table.delete(key), usual),
            (None, Ack::With(it)) => Answer::Now(table.delete_with(key, it), it),
            (None, Ack::Future) => Answer::of_future(table.delete_async(key)),
        };
        self.commit(vec![prepared.edit()], answer)
    }

    pub(super) fn write_many(&mut self, write: Write, count: u16) -> Result<(), Failure> {
        for by in 0..count {
            if self.step(|driver| driver.write(write.shifted(by), Ack::Default))?.is_none() {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn stream(&mut self, write: Write, breaks: bool) -> Step {
        let prepared = self.prepare(write)?;
        let Prepared { table, key, entry: Some(entry), expiry, .. } = &prepared else {
            return Ok(());
        };
        self.node.draft(self.config, key, entry);
        let end: &mut dyn Read = if breaks { &mut Broken } else { &mut io::empty() };
        match table.put_from(&key.bytes, entry.value.chain(end), *expiry) {
            Err(Error::Stream(_)) if breaks => Ok(()),
            Ok(()) if breaks => Err(Failure::new("stream", "a broken stream was stored").into()),
            result => self.commit(vec![prepared.edit()], Answer::Now(result, self.durability())),
        }
    }

    pub(super) fn batch(&mut self, writes: &[Write], ack: Ack) -> Step {
        self.mixed_batch(writes.iter().copied().map(Part::Write), ack)
    }

    pub(super) fn mixed_batch(&mut self, parts: impl Iterator<Item = Part>, ack: Ack) -> Step {
        let (mut commit, mut calls) = (Commit::new(), Vec::new());
        for part in parts {
            match part {
                Part::Write(write) => {
                    let prepared = self.prepare(write)?;
                    commit.push(prepared.edit());
                    calls.push((prepared.table, prepared.expiry));
                }
                Part::Range(number, span) => {
                    let (name, table) = self.numbered_table(number)?;
                    if let Some(selection) = self.key_range(&table, span)? {
                        commit.push((name, Edit::Clear(selection)));
                        calls.push((table, Expiry::Never));
                    }
                }
            }
        }
        let mut batch = self.store().batch();
        for ((_, edit), (table, expiry)) in commit.iter().zip(&calls) {
            let added = match edit {
                Edit::Set(key, Some(it)) => {
                    batch.put_expiring(table, &key.bytes, &it.value, *expiry)
                }
                Edit::Set(key, None) => batch.delete(table, &key.bytes),
                Edit::Clear(selection) => Keys::of(selection).delete_in(&mut batch, table),
                _ => unreachable!("a batch changes no table"),
            };
            if let Err(error) = added {
                self.allow_step(&commit);
                self.node.turn_over(self.config, commit.clone());
                return Err(self.refusal(&commit, None, error));
            }
        }
        let answer = match ack {
            Ack::Default => Answer::Now(batch.commit(), self.durability()),
            Ack::With(durability) => Answer::Now(batch.commit_with(durability), durability),
            Ack::Future => Answer::of_future(batch.commit_async()),
        };
        self.in_parts_if_refused((commit, answer), Self::commit)
    }

    pub(super) fn swap(&mut self, write: Write, matches: bool) -> Step {
        let prepared = self.prepare_plain(write)?;
        let Prepared { name, table, key, entry, .. } = &prepared;
        let old = self.node.history.current().get(name, key, self.now_millis());
        let expected = if matches { old.map(|old| &*old.value) } else { Some(&b"never put"[..]) };
        let swapped =
            table.compare_and_swap(&key.bytes, expected, entry.as_ref().map(|it| &*it.value));
        ensure!(*swapped.as_ref().unwrap_or(&matches) == matches, "swap", "it gave {swapped:?}");
        if !matches {
            return Ok(swapped.map(drop)?);
        }
        self.commit(vec![prepared.edit()], Answer::Now(swapped.map(drop), self.durability()))
    }

    pub(super) fn record(&mut self, number: u8, call: RecordCall, payload: Payload) -> Step {
        let (name, table) = self.numbered_table(number)?;
        let Ok(records) = RecordTable::try_from(table) else { return Ok(()) };
        let highest = self.node.history.current().tables[&name].highest_id;
        let id = match call {
            RecordCall::Update(below) | RecordCall::Delete(below) => {
                highest.saturating_sub(below.into())
            }
            // A call that fails does not tell its id, so learn the one before.
            RecordCall::Insert | RecordCall::Preallocate => {
                let next = self.store().transaction().insert(&records, [])?.get();
                ensure!(next > highest, "record id", "{next} was handed out after {highest}");
                next + 1
            }
        };
        let (id, entry) = (RecordId::from(id), self.entry(&name, payload, Life::Default).0);
        let key = |suffix: &[u8]| Key::new(TableKind::Records, &[id.as_ref(), suffix].concat());
        let (key, reservation) = (key(&[]), key(&[0]));
        let has = |key| self.node.history.current().get(&name, key, self.now_millis()).is_some();
        let (has_value, is_reserved) = (has(&key), has(&reservation));
        let (result, sets) = match call {
            RecordCall::Insert => (records.insert(&entry.value), vec![(key, Some(entry))]),
            RecordCall::Preallocate => {
                let empty = Entry { value: [].into(), ..entry };
                (records.preallocate(), vec![(reservation, Some(empty))])
            }
            RecordCall::Delete(_) => {
                (records.delete(id).map(|()| id), vec![(key, None), (reservation, None)])
            }
            RecordCall::Update(_) => match records.update(id, &entry.value).map(|()| id) {
                result if has_value => (result, vec![(key, Some(entry))]),
                result if is_reserved => (result, vec![(key, Some(entry)), (reservation, None)]),
                Err(Error::NoRecord(_)) => return Ok(()),
                result => {
                    return Err(Failure::new("record id", format!("updated {}", result?)).into());
                }
            },
        };
        ensure!(*result.as_ref().unwrap_or(&id) == id, "record id", "{result:?} is not {id}");
        let commit = sets.into_iter().map(|(key, it)| (name.clone(), Edit::Set(key, it))).collect();
        self.commit(commit, Answer::Now(result.map(drop), self.durability()))
    }

    pub(super) fn alter(&mut self, number: u8, compressed: bool, ttl_millis: Option<u32>) -> Step {
        let name = table_name(number);
        let old = self.node.history.current().tables.get(&name).map(|table| table.settings);
        let kind = old.map_or(self.config.tables[usize::from(number)], |it| it.kind);
        // By turns, so that one table comes to hold values of both kinds.
        let codec = [Compression::Lz4, Compression::Zstd][(self.steps % 2) as usize];
        let compression = if compressed { codec } else { Compression::None };
        let settings = Settings { kind, compression, ttl_millis: ttl_millis.map(u64::from) };
        let options = TableOptions::new().kind(kind).compression(compression);
        let options = match settings.ttl_millis {
            Some(ttl) => options.ttl(Duration::from_millis(ttl)),
            None => options.no_ttl(),
        };
        let result = self.store().table_with(&name, options).map(drop);
        if old == Some(settings) {
            return Ok(result?);
        }
        self.commit(vec![(name, Edit::Define(settings))], Answer::Now(result, self.durability()))
    }

    /// Truncates or drops a table.
    pub(super) fn remove(&mut self, number: u8, drops: bool) -> Step {
        let (name, table) = self.numbered_table(number)?;
        let (result, edit) = match drops {
            true => (self.store().drop_table(&name).map(drop), Edit::Drop),
            false => (table.truncate(), Edit::Truncate),
        };
        self.commit(vec![(name, edit)], Answer::Now(result, self.durability()))?;
        let gone = matches!(table.scan().next(), Some(Err(Error::NoTable(_))));
        ensure!(gone == drops, "tables", "a handle of {} is wrong about it", table.name());
        Ok(())
    }
}
