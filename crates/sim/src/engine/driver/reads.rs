//! Reads, and the snapshots, scans and futures that stay open across other operations.

use super::Driver;
use super::streams::{OpenReader, OpenWriter};
use super::transactions::OpenTransaction;
use super::writes::table_name;
use crate::engine::check::contents::{Reading, check_get};
use crate::engine::check::space::Footprint;
use crate::engine::check::work::{self, lookup};
use crate::engine::model::{Key, Name, Selection, State, Swap};
use crate::engine::{Config, Query, Reader, Span, Step, ensure};
use crate::runner::Failure;
use crate::schedule;
use logstor::{Durability, Durable, Error, Scan, Snapshot, Table, TableKind};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

/// The model at one moment, with handles that outlive a drop of their table.
pub struct View {
    pub state: State,
    pub now_millis: u64,
    pub tables: BTreeMap<Name, Table>,
}

impl View {
    pub fn swap_names(&mut self, swap: Swap<'_>) {
        swap.keys(&mut self.state.tables);
        swap.keys(&mut self.tables);
    }
}

/// What users of the open store hold.
#[derive(Default)]
pub struct Held {
    snapshots: BTreeMap<u8, (Snapshot, View)>,
    /// With the disk's count of errors at its start, since a scan reads ahead.
    scan: Option<(Reading, State, u64)>,
    pub reader: Option<OpenReader>,
    pub writer: Option<OpenWriter>,
    pub transactions: BTreeMap<u8, OpenTransaction>,
    /// Each with the number of commits that it waits for.
    pub futures: Vec<(Waiting, usize)>,
}

impl Held {
    /// Every state that may take room in the store, besides the current one.
    pub fn states(&self) -> impl Iterator<Item = &State> {
        let snapshots = self.snapshots.values().map(|(_, view)| &view.state);
        let transactions = self.transactions.values().flat_map(OpenTransaction::states);
        snapshots.chain(transactions).chain(self.scan.iter().map(|(_, state, _)| state))
    }

    /// The open reader, unless it is from an earlier opening and so keeps nothing in the store.
    fn live_reader(&self) -> Option<&OpenReader> {
        self.reader.as_ref().filter(|it| it.kept_files.is_none())
    }

    pub fn has_stream(&self) -> bool {
        self.live_reader().is_some() || self.writer.is_some()
    }

    /// How many values may have pieces and no head.
    pub fn loose_values(&self) -> usize {
        let puts = self.transactions.values().map(OpenTransaction::put_count);
        puts.sum::<usize>() + self.live_reader().iter().len() + self.writer.iter().len()
    }

    /// Adds the room that the open values keep. The file of a blob that is read has no name by then.
    pub fn add_streams(&self, config: &Config, footprint: &mut Footprint) {
        if let Some(open) =
            self.live_reader().filter(|it| config.may_be_pieced(it.entry.value.len()))
        {
            footprint.add(config, &open.key, Some(&open.entry));
        }
        if let Some(open) = &self.writer {
            footprint.add(config, &open.prepared.key, Some(open.entry()));
            footprint.add_false_start(config, &open.prepared.key, open.entry());
        }
    }

    pub fn swap_names(&mut self, swap: Swap<'_>) {
        self.snapshots.values_mut().for_each(|(_, view)| view.swap_names(swap));
        self.scan.iter_mut().for_each(|(_, state, _)| swap.keys(&mut state.tables));
        self.transactions.values_mut().for_each(|open| open.swap_names(swap));
        self.writer.iter_mut().for_each(|open| swap.name(&mut open.prepared.name));
    }

    /// Ends all but the futures.
    pub fn end_readers(&mut self) {
        *self = Self { futures: std::mem::take(&mut self.futures), ..Self::default() };
    }
}

#[derive(Default)]
struct Alarm(AtomicBool);

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// A task that waits for a commit to be durable.
pub struct Waiting {
    future: Durable,
    alarm: Arc<Alarm>,
}

impl Waiting {
    pub fn new(future: Durable) -> Self {
        Self { future, alarm: Arc::default() }
    }

    pub fn poll(&mut self) -> Option<logstor::Result<()>> {
        let waker = Waker::from(self.alarm.clone());
        match std::pin::Pin::new(&mut self.future).poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => Some(result),
            Poll::Pending => None,
        }
    }
}

fn scan(snapshot: &Snapshot, table: &Table, selection: &Selection) -> Scan {
    match selection {
        Selection::Range(start, end) => {
            snapshot.range(table, start.bytes.clone()..end.bytes.clone())
        }
        Selection::Prefix(prefix) => snapshot.prefix(table, prefix),
        Selection::Tokens(first, last) => snapshot.scan_tokens(table, first..=last),
        Selection::All | Selection::Only(_) => snapshot.scan(table),
    }
}

impl Driver<'_> {
    /// Polls the tasks that have been woken. With `all_due`, none may be left.
    pub(super) fn poll_futures(&mut self, all_due: bool) -> Result<(), Failure> {
        for (mut waiting, commits) in std::mem::take(&mut self.node.held.futures) {
            let woken = waiting.alarm.0.swap(false, Ordering::Relaxed);
            match woken.then(|| waiting.poll()).flatten() {
                Some(Ok(())) => self.node.history.promise(commits, Durability::Sync),
                Some(Err(error @ Error::Failed(_))) => self.excuse(error)?,
                Some(Err(error)) => return Err(Failure::new("future", error)),
                None => self.node.held.futures.push((waiting, commits)),
            }
            self.trace.count("future woken", woken.into());
        }
        ensure!(!all_due || self.node.held.futures.is_empty(), "future", "a task was never woken");
        Ok(())
    }

    pub(super) fn view(&self) -> Step<View> {
        let (store, state) = (self.store(), self.node.history.current().clone());
        let tables = state.tables.keys().map(|name| Ok((name.clone(), store.table(name)?)));
        Ok(View { tables: tables.collect::<Step<_>>()?, state, now_millis: self.now_millis() })
    }

    pub(super) fn selection(&self, table: &Table, span: Span) -> Selection {
        let (key, hashed) = (|number| self.key(table, number), table.kind() == TableKind::Hashed);
        match span {
            Span::All => Selection::All,
            Span::Range(start, end) if !hashed => Selection::Range(key(start), key(end)),
            Span::Prefix(number, short) if !hashed => {
                let bytes = key(number).bytes;
                Selection::Prefix(bytes[..bytes.len().saturating_sub(short.into())].to_vec())
            }
            Span::Between(one, other, more_bytes) if !hashed => {
                let mut ends = [key(one).bytes, key(other).bytes];
                ends.sort();
                let [start, end] = [(&ends[0], 0), (&ends[1], 0xff)].map(|(bytes, fill)| {
                    Key::new(
                        table.kind(),
                        &[&bytes[..], &vec![fill; more_bytes.into()][..]].concat(),
                    )
                });
                Selection::Range(start, end)
            }
            Span::Prefix(number, _) => Selection::Tokens(key(number).token, key(number).token),
            Span::Range(first, last) => Selection::Tokens(key(first).token, key(last).token),
            Span::Tokens(one, other) | Span::Between(one, other, _) => {
                let (one, other) = (key(one).token, key(other).token);
                Selection::Tokens(one.min(other), one.max(other))
            }
        }
    }

    pub(super) fn read(&mut self, reader: Reader, number: u8, query: Query) -> Step {
        let name = table_name(number);
        match (reader, query) {
            (Reader::Transaction(slot), _) => self.read_in_transaction(slot, &name, query),
            (Reader::Snapshot(slot), _) => match self.node.held.snapshots.get(&slot) {
                Some((snapshot, view)) => self.read_snapshot(snapshot, view, &name, query),
                None => self.take_snapshot(slot),
            },
            (Reader::Table, Query::Get(key)) => {
                let (_, table) = self.numbered_table(number)?;
                let (key, history) = (self.key(&table, key), &self.node.history);
                let expected = history.current().get(&name, &key, self.now_millis());
                let found = lookup(|| table.get_reader(&key.bytes))?;
                schedule::reading(|| check_get(&key, expected, found))
            }
            (Reader::Table, _) => {
                self.read_snapshot(&lookup(|| self.store().snapshot()), &self.view()?, &name, query)
            }
        }
    }

    fn read_snapshot(&self, snapshot: &Snapshot, view: &View, name: &str, query: Query) -> Step {
        let View { state, now_millis, tables } = view;
        let Some(table) = tables.get(name) else { return Ok(()) };
        match query {
            Query::Get(key) => {
                let key = self.key(table, key);
                check_get(
                    &key,
                    state.get(name, &key, *now_millis),
                    lookup(|| snapshot.get_reader(table, &key.bytes))?,
                )
            }
            Query::GetMany(first, count) => {
                let keys: Vec<_> = (first..first + count).map(|key| self.key(table, key)).collect();
                let found = schedule::reading(|| {
                    snapshot.get_many(table, keys.iter().map(|key| &key.bytes))
                })?;
                let expected =
                    keys.iter().map(|key| Some(&*state.get(name, key, *now_millis)?.value));
                ensure!(
                    found.iter().map(Option::as_deref).eq(expected),
                    "get",
                    "wrong values for {keys:?}"
                );
                Ok(())
            }
            Query::Scan(span, count, ends) => {
                let selection = self.selection(table, span);
                let expected = state.scan(name, &selection, *now_millis);
                schedule::reading(|| {
                    Reading::new(scan(snapshot, table, &selection), expected).advance(count, ends)
                })
            }
        }
    }

    /// Reads all of every open snapshot.
    pub(super) fn check_snapshots(&self) -> Step {
        for (snapshot, view) in self.node.held.snapshots.values() {
            for name in view.tables.keys() {
                self.read_snapshot(snapshot, view, name, Query::Scan(Span::All, u16::MAX, 0))?;
            }
        }
        Ok(())
    }

    pub(super) fn take_snapshot(&mut self, slot: u8) -> Step {
        let snapshot = (lookup(|| self.store().snapshot()), self.view()?);
        self.node.held.snapshots.insert(slot, snapshot);
        Ok(())
    }

    pub(super) fn release(&mut self, slot: u8) -> Step {
        let held = &mut self.node.held;
        let ended = (held.snapshots.remove(&slot), held.scan.take_if(|_| slot == 0));
        work::ending_snapshots(|| drop(ended));
        Ok(())
    }

    pub(super) fn start_scan(&mut self, number: u8, span: Span) -> Step {
        let (name, table) = self.numbered_table(number)?;
        let (selection, state) =
            (self.selection(&table, span), self.node.history.current().clone());
        let scan = scan(&self.store().snapshot(), &table, &selection);
        let reading = Reading::new(scan, state.scan(&name, &selection, self.now_millis()));
        self.node.held.scan = Some((reading, state, self.node.disk.error_count()));
        Ok(())
    }

    pub(super) fn continue_scan(&mut self, count: u16, ends: u32) -> Step {
        let Some((mut reading, state, errors)) = self.node.held.scan.take() else { return Ok(()) };
        self.node.errors = errors;
        schedule::reading(|| reading.advance(count, ends))?;
        self.node.held.scan = Some((reading, state, errors));
        Ok(())
    }
}
