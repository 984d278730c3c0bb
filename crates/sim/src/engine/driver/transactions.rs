//! Transactions that stay open across other operations.
//!
//! One must conflict if anything that it read is different or has expired at its commit, which makes
//! commit order a serial order. It may conflict only if a commit has touched what it asked to read,
//! or some of that has expired.

use super::Driver;
use super::ranges::Keys;
use super::reads::View;
use super::writes::{Answer, Prepared};
use crate::engine::check::contents::{Reading, check_get};
use crate::engine::model::{ACCOUNTS, Commit, Edit, Entry, Key, Name, Selection, State, Swap};
use crate::engine::{Ack, Query, Span, Step, Write, ensure};
use logstor::{Error, Expiry, TableKind, Transaction};
use rand::RngExt;
use std::time::Duration;

struct Read {
    name: Name,
    selection: Selection,
    /// The keys between which a scan stopped short.
    unread: Option<[Option<Key>; 2]>,
    /// The keys for which it saw the transaction's own writes.
    own: Vec<Key>,
    /// The ranges that the transaction had deleted, of which it read nothing.
    hidden: Vec<Selection>,
}

impl Read {
    fn is_hidden(&self, key: &Key) -> bool {
        self.hidden.iter().any(|range| range.contains(key))
    }

    fn saw(&self, key: &Key) -> bool {
        !self.is_hidden(key)
            && !self.unread.as_ref().is_some_and(|[front, back]| {
                front.as_ref().is_none_or(|it| it < key) && back.as_ref().is_none_or(|it| key < it)
            })
    }

    /// Whether it would give something else in the second state than it did in the first.
    fn is_stale(&self, states: [&State; 2], now_millis: u64) -> bool {
        let [then, now] = states.map(|state| {
            let rows = state.scan(&self.name, &self.selection, now_millis);
            rows.into_iter().filter(|(key, _)| self.saw(key))
        });
        !then.eq(now)
    }

    /// The keys that it asked for, and that have expired from one time to the other.
    fn lapsed(&self, state: &State, [then, now]: [u64; 2]) -> impl Iterator<Item = Key> {
        let rows = state.scan(&self.name, &self.selection, then).into_iter();
        rows.filter(move |(_, entry)| entry.is_expired(now)).map(|(key, _)| key)
    }

    fn is_touched(&self, since: &[(Name, &Edit)]) -> bool {
        since.iter().filter(|(name, _)| *name == self.name).any(|(_, edit)| match edit {
            Edit::Set(key, _) => self.selection.contains(key) && !self.is_hidden(key),
            edit => matches!(edit, Edit::Truncate | Edit::Drop),
        })
    }
}

pub struct OpenTransaction {
    transaction: Transaction,
    start: State,
    /// How many commits of the history came before it.
    after: usize,
    /// With its own writes.
    view: View,
    reads: Vec<Read>,
    writes: Commit,
}

impl OpenTransaction {
    pub fn states(&self) -> [&State; 2] {
        [&self.start, &self.view.state]
    }

    pub fn swap_names(&mut self, swap: Swap<'_>) {
        swap.keys(&mut self.start.tables);
        self.view.swap_names(swap);
        self.reads.iter_mut().for_each(|read| swap.name(&mut read.name));
        self.writes.iter_mut().for_each(|(name, _)| swap.name(name));
    }

    /// The ranges of a table that it has deleted.
    fn ranges(&self, name: &Name) -> impl Iterator<Item = &Selection> {
        self.writes.iter().filter_map(move |(table, edit)| match edit {
            Edit::Clear(selection) if table == name => Some(selection),
            _ => None,
        })
    }

    pub fn put_count(&self) -> usize {
        self.writes.iter().filter(|(_, edit)| matches!(edit, Edit::Set(_, Some(_)))).count()
    }

    fn get(&mut self, name: &Name, key: Key) -> Step<Option<Entry>> {
        let expected = self.view.state.get(name, &key, self.view.now_millis);
        check_get(
            &key,
            expected,
            self.transaction.get_reader(&self.view.tables[name], &key.bytes)?,
        )?;
        let is_own = |(table, edit): &(Name, Edit)| table == name && edit.covers(&key);
        if !self.writes.iter().any(is_own) {
            self.reads.push(Read {
                name: name.clone(),
                selection: Selection::Only(key),
                unread: None,
                own: Vec::new(),
                hidden: Vec::new(),
            });
        }
        Ok(expected.cloned())
    }

    fn set(&mut self, prepared: &Prepared) -> logstor::Result<()> {
        let Prepared { name, key, entry, expiry, .. } = prepared;
        let table = &self.view.tables[name];
        self.writes.push(prepared.edit());
        self.view.state.apply(&[prepared.edit()]);
        match entry {
            Some(entry) => self.transaction.put_expiring(table, &key.bytes, &entry.value, *expiry),
            None => self.transaction.delete(table, &key.bytes),
        }
    }
}

impl Driver<'_> {
    /// Runs `body` in a transaction, begun if need be, that knows the table. An error ends it.
    fn within(
        &mut self,
        (slot, name): (u8, &str),
        body: impl FnOnce(&mut Self, &mut OpenTransaction) -> Step,
    ) -> Step {
        let mut open = match self.node.held.transactions.remove(&slot) {
            Some(open) => open,
            None => OpenTransaction {
                transaction: self.store().transaction(),
                start: self.node.history.current().clone(),
                after: self.node.history.acknowledged(),
                view: self.view()?,
                reads: Vec::new(),
                writes: Vec::new(),
            },
        };
        if open.view.tables.contains_key(name) {
            body(self, &mut open)?;
        }
        self.node.held.transactions.insert(slot, open);
        Ok(())
    }

    pub(super) fn read_in_transaction(&mut self, slot: u8, name: &Name, query: Query) -> Step {
        self.within((slot, name), |driver, open| {
            let table = open.view.tables[name].clone();
            let (span, count, ends) = match query {
                Query::Scan(span, count, ends) => (span, count, ends),
                Query::Get(key) | Query::GetMany(key, _) => {
                    return open.get(name, driver.key(&table, key)).map(drop);
                }
            };
            let (transaction, selection) = (&open.transaction, driver.selection(&table, span));
            let (scan, selection) = match &selection {
                Selection::Range(start, end) => (
                    transaction.range(&table, start.bytes.clone()..end.bytes.clone()),
                    selection.clone(),
                ),
                Selection::Prefix(prefix) => {
                    (transaction.prefix(&table, prefix), selection.clone())
                }
                _ => (transaction.scan(&table), Selection::All),
            };
            let expected = open.view.state.scan(name, &selection, open.view.now_millis);
            let mut reading = Reading::new(scan, expected);
            reading.advance(count, ends)?;
            let own = open.writes.iter().filter_map(|(table, edit)| match edit {
                Edit::Set(key, _) if table == name => Some(key.clone()),
                _ => None,
            });
            let (unread, own) = (reading.unread(), own.collect());
            let read = Read {
                name: name.clone(),
                selection,
                unread,
                own,
                hidden: open.ranges(name).cloned().collect(),
            };
            let mut rows = open.start.scan(name, &read.selection, 0).into_iter();
            let is_inside = rows.any(|(key, _)| read.is_hidden(&key));
            driver.trace.count("read inside a range of its own", is_inside.into());
            open.reads.push(read);
            Ok(())
        })
    }

    fn stage_prepared(&mut self, open: &mut OpenTransaction, prepared: &Prepared) -> Step {
        // Pieces are written now, while those of a put that this replaces are still held.
        let staged = vec![prepared.edit()];
        self.node.turnover.add_commit(self.config, &open.view.state, &staged);
        self.allow_step(&staged);
        open.set(prepared).map_err(|error| self.refusal(&open.writes, Some(&open.start), error))
    }

    pub(super) fn stage(&mut self, slot: u8, write: Write) -> Step {
        let prepared = self.prepare(write)?;
        self.within((slot, &prepared.name), |driver, open| {
            // The write was prepared for the table that has this name now.
            if driver.node.history.was_dropped(&prepared.name, open.after) {
                return Ok(());
            }
            driver.stage_prepared(open, &prepared)
        })
    }

    pub(super) fn stage_range(&mut self, slot: u8, number: u8, span: Span) -> Step {
        let (name, _) = self.numbered_table(number)?;
        self.within((slot, &name), |driver, open| {
            let table = &open.view.tables[&name];
            let Some(selection) = driver.key_range(table, span)? else { return Ok(()) };
            match Keys::of(&selection) {
                Keys::Within(bounds) => open.transaction.delete_range::<&[u8]>(table, bounds)?,
                Keys::Prefix(prefix) => open.transaction.delete_prefix(table, prefix)?,
            }
            if !selection.is_void() {
                open.writes.push((name.clone(), Edit::Clear(selection)));
                open.view.state.apply(&open.writes[open.writes.len() - 1..]);
            }
            Ok(())
        })
    }

    pub(super) fn transfer(&mut self, slot: u8, accounts: [u16; 2], amount: u8) -> Step {
        let name = Name::from(ACCOUNTS);
        let table = self.table(&name, TableKind::Hashed)?;
        self.within((slot, ACCOUNTS), |driver, open| {
            for (account, sign) in accounts.into_iter().zip([-1, 1]) {
                let key = driver.key(&table, account);
                let old = open.get(&name, key.clone())?.map_or(0, |entry| entry.balance());
                let value = (old + sign * i64::from(amount)).to_le_bytes().into();
                let (entry, expiry) =
                    (Some(Entry { value, expires_at_millis: None }), Expiry::Never);
                let (name, table) = (name.clone(), table.clone());
                driver.stage_prepared(open, &Prepared { name, table, key, entry, expiry })?;
            }
            Ok(())
        })
    }

    pub(super) fn roll_back(&mut self, slot: u8) -> Step {
        self.node
            .held
            .transactions
            .remove(&slot)
            .into_iter()
            .for_each(|it| it.transaction.rollback());
        Ok(())
    }

    /// Half the time, waits until the first value that it read expires, or until just before.
    fn dawdle(&mut self, open: &OpenTransaction) {
        let now = self.now_millis();
        let rows = open.reads.iter().flat_map(|it| open.start.scan(&it.name, &it.selection, now));
        if let Some(first) = rows.filter_map(|(_, entry)| entry.expires_at_millis).min()
            && self.rng.random()
        {
            self.clock.set(Duration::from_millis(first - self.rng.random_range(0..2)));
            self.node.history.see_time(self.now_millis());
        }
    }

    pub(super) fn commit_transaction(&mut self, slot: u8, ack: Ack) -> Step {
        let Some(open) = self.node.held.transactions.remove(&slot) else { return Ok(()) };
        self.dawdle(&open);
        // Its snapshot takes room until the commit is through.
        for (key, entry) in self.node.history.current().older_versions([&open.start].into_iter()) {
            self.node.turnover.add(self.config, key, Some(entry));
        }
        let transaction = open.transaction;
        let answer = match ack {
            Ack::Default => Answer::Now(transaction.commit(), self.durability()),
            Ack::With(durability) => Answer::Now(transaction.commit_with(durability), durability),
            Ack::Future => Answer::of_future(transaction.commit_async()),
        };
        self.allow_step(&open.writes);
        self.notice_expiry()?;
        let history = &self.node.history;
        let since = &history.edits_since(open.after);
        let was_dropped =
            |name: &Name| since.iter().any(|it| it.0 == *name && matches!(it.1, Edit::Drop));
        let is_stale = open
            .reads
            .iter()
            .any(|it| it.is_stale([&open.start, history.current()], open.view.now_millis));
        let times = [open.view.now_millis, self.now_millis()];
        let lapsed = || {
            open.reads.iter().flat_map(|it| it.lapsed(&open.start, times).map(move |key| (it, key)))
        };
        let saw_lapsed = lapsed().any(|(read, key)| read.saw(&key) && !read.own.contains(&key));
        let writes_dropped = open.writes.iter().any(|(name, _)| was_dropped(name));
        let reads_dropped = open.reads.iter().any(|read| was_dropped(&read.name));
        match answer.error() {
            None if open.writes.is_empty() => return Ok(()),
            Some(Error::Conflict) if !self.node.disk.has_crashed() => {
                let is_touched = open.reads.iter().any(|it| it.is_touched(since));
                let fair = !open.writes.is_empty() && (is_touched || lapsed().next().is_some());
                self.trace.count("conflict through expiry", (saw_lapsed && !is_touched).into());
                ensure!(fair, "needless conflict", "nothing that it read has been written");
                self.trace.reach("conflict");
                return Ok(());
            }
            Some(Error::NoTable(_)) if writes_dropped || reads_dropped => {
                self.trace.reach("transaction on a dropped table");
                return Ok(());
            }
            None => {
                let serial = !is_stale && !saw_lapsed && !writes_dropped;
                ensure!(serial, "serializability", "it committed, though what it read has changed");
            }
            Some(_) => {}
        }
        self.in_parts_if_refused((open.writes, answer), |driver, commit, answer| {
            driver.commit_pinning(commit, Some(&open.start), answer)
        })
    }
}
