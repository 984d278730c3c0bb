//! What a store holds: plain maps, with nothing of the engine's in them but its hash.

use logstor::{Compression, TableKind, Token};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::rc::Rc;

/// The table whose balances always add up to zero.
pub const ACCOUNTS: &str = "accounts";

/// A key, in the order of its table.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    pub token: Token,
    pub bytes: Rc<[u8]>,
}

impl Key {
    pub fn new(kind: TableKind, bytes: &[u8]) -> Self {
        let token = match kind {
            TableKind::Hashed => Token::murmur3(bytes),
            _ => Token::from_sortable(std::array::from_fn(|at| *bytes.get(at).unwrap_or(&0))),
        };
        Self { token, bytes: bytes.into() }
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\"", self.bytes[..self.bytes.len().min(16)].escape_ascii())
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Entry {
    pub value: Rc<[u8]>,
    pub expires_at_millis: Option<u64>,
}

impl Entry {
    pub fn is_expired(&self, now_millis: u64) -> bool {
        self.expires_at_millis.is_some_and(|time| time <= now_millis)
    }

    /// As an account. One that is absent has a balance of zero.
    pub fn balance(&self) -> i64 {
        self.value.first_chunk().map_or(0, |bytes| i64::from_le_bytes(*bytes))
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let start = &self.value[..self.value.len().min(8)];
        write!(f, "{} bytes {start:02x?} until {:?}", self.value.len(), self.expires_at_millis)
    }
}

pub type Rows = BTreeMap<Key, Entry>;
pub type Name = Rc<str>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub kind: TableKind,
    pub compression: Compression,
    pub ttl_millis: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub struct TableModel {
    pub settings: Settings,
    /// Expired keys stay here until the store is seen to have deleted them.
    pub rows: Rc<Rows>,
    /// The highest record id that a commit has used.
    pub highest_id: u64,
}

/// One part of a commit to a table.
#[derive(Clone, Debug)]
pub enum Edit {
    /// Puts or deletes.
    Set(Key, Option<Entry>),
    /// Deletes what is there by then. The history has a delete of each key instead.
    Clear(Selection),
    /// Gives the table a name that no other has.
    Rename(Name),
    /// Creates or alters.
    Define(Settings),
    Truncate,
    Drop,
}

impl Edit {
    /// Whether it puts or deletes this key, if it is there.
    pub fn covers(&self, key: &Key) -> bool {
        match self {
            Self::Set(written, _) => written == key,
            Self::Clear(selection) => selection.contains(key),
            _ => false,
        }
    }

    pub fn is_delete(&self) -> bool {
        matches!(self, Self::Set(_, None) | Self::Clear(_))
    }
}

pub type Commit = Vec<(Name, Edit)>;

/// Whatever remembers an earlier state follows a rename by swapping the two names. A table that had
/// the new name then, and has been dropped, so stays apart from the one that has it now.
#[derive(Clone, Copy)]
pub struct Swap<'a>(pub &'a Name, pub &'a Name);

impl Swap<'_> {
    pub fn name(self, name: &mut Name) {
        if name == self.0 {
            *name = self.1.clone();
        } else if name == self.1 {
            *name = self.0.clone();
        }
    }

    pub fn keys<T>(self, map: &mut BTreeMap<Name, T>) {
        let (one, other) = (map.remove(self.0), map.remove(self.1));
        map.extend(one.map(|it| (self.1.clone(), it)));
        map.extend(other.map(|it| (self.0.clone(), it)));
    }
}

/// A part of a table.
#[derive(Clone, Debug)]
pub enum Selection {
    All,
    Only(Key),
    Range(Key, Key),
    Prefix(Vec<u8>),
    Tokens(Token, Token),
}

impl Selection {
    /// Whether no key could be in it.
    pub fn is_void(&self) -> bool {
        matches!(self, Self::Range(start, end) if start.bytes >= end.bytes)
    }

    /// The sizes of its two ends.
    pub fn bound_bytes(&self) -> [usize; 2] {
        match self {
            Self::Range(start, end) => [start.bytes.len(), end.bytes.len()],
            Self::Prefix(prefix) => [prefix.len(); 2],
            _ => [8; 2],
        }
    }

    pub fn contains(&self, key: &Key) -> bool {
        match self {
            Self::All => true,
            Self::Only(only) => key == only,
            Self::Range(start, end) => (&start.bytes..&end.bytes).contains(&&key.bytes),
            Self::Prefix(prefix) => key.bytes.starts_with(prefix),
            Self::Tokens(first, last) => (first..=last).contains(&&key.token),
        }
    }
}

/// All tables. Cheap to clone.
#[derive(Clone, Debug, Default)]
pub struct State {
    pub tables: BTreeMap<Name, TableModel>,
}

impl State {
    pub fn apply(&mut self, commit: &[(Name, Edit)]) {
        for (name, edit) in commit {
            let table = self.tables.entry(name.clone()).or_default();
            match edit {
                Edit::Set(key, None) => drop(Rc::make_mut(&mut table.rows).remove(key)),
                Edit::Set(key, Some(entry)) => {
                    Rc::make_mut(&mut table.rows).insert(key.clone(), entry.clone());
                }
                Edit::Clear(selection) => {
                    Rc::make_mut(&mut table.rows).retain(|key, _| !selection.contains(key));
                }
                Edit::Rename(to) => Swap(name, to).keys(&mut self.tables),
                Edit::Define(settings) => table.settings = *settings,
                Edit::Truncate => table.rows = Rc::default(),
                Edit::Drop => drop(self.tables.remove(name)),
            }
        }
        // Afterwards, since a key that a commit puts and then deletes is never written.
        for (name, edit) in commit {
            if let (Edit::Set(key, _), Some(table)) = (edit, self.tables.get_mut(name))
                && let Some(id) = key.bytes.first_chunk().filter(|_| table.rows.contains_key(key))
            {
                table.highest_id = table.highest_id.max(u64::from_be_bytes(*id));
            }
        }
    }

    /// The same commit, with a delete of each key that its ranges would take from this state.
    pub fn spell_out(&self, commit: Commit) -> Commit {
        let mut spelled = Commit::with_capacity(commit.len());
        for (name, edit) in commit {
            let Edit::Clear(selection) = &edit else {
                spelled.push((name, edit));
                continue;
            };
            spelled.retain(|(table, it)| {
                !(*table == name
                    && matches!(it, Edit::Set(key, Some(_)) if selection.contains(key)))
            });
            let rows = self.scan(&name, selection, 0).into_iter();
            spelled.extend(rows.map(|(key, _)| (name.clone(), Edit::Set(key, None))));
        }
        spelled
    }

    /// Every row of every table.
    pub fn rows(&self) -> impl Iterator<Item = (&Name, &Key, &Entry)> {
        let tables = self.tables.iter();
        tables.flat_map(|(name, it)| it.rows.iter().map(move |(key, entry)| (name, key, entry)))
    }

    pub fn row_count(&self) -> usize {
        self.tables.values().map(|table| table.rows.len()).sum()
    }

    /// The versions that some of `states` hold and this one does not, each once.
    pub fn older_versions<'a>(
        &self,
        states: impl Iterator<Item = &'a Self>,
    ) -> Vec<(&'a Key, &'a Entry)> {
        // Each put has a value of its own, so its address tells versions apart.
        let (address, mut seen) = (|entry: &Entry| entry.value.as_ptr(), BTreeSet::new());
        let tables = states.flat_map(|state| &state.tables).filter(|(name, table)| {
            !self.tables.get(*name).is_some_and(|ours| Rc::ptr_eq(&ours.rows, &table.rows))
        });
        let rows = tables.flat_map(|(name, it)| it.rows.iter().map(move |row| (name, row)));
        rows.filter(|(name, (key, entry))| self.row(name, key).map(address) != Some(address(entry)))
            .filter(|(_, (_, entry))| seen.insert(address(entry)))
            .map(|(_, row)| row)
            .collect()
    }

    /// How many of its keys `other` lacks.
    pub fn keys_absent_from(&self, other: &Self) -> usize {
        self.rows().filter(|(name, key, _)| other.row(name, key).is_none()).count()
    }

    pub fn row(&self, name: &str, key: &Key) -> Option<&Entry> {
        self.tables.get(name)?.rows.get(key)
    }

    /// What a get gives.
    pub fn get(&self, name: &str, key: &Key, now_millis: u64) -> Option<&Entry> {
        self.row(name, key).filter(|entry| !entry.is_expired(now_millis))
    }

    /// What a scan gives.
    pub fn scan(&self, name: &str, selection: &Selection, now_millis: u64) -> Vec<(Key, Entry)> {
        let rows = self.tables.get(name).into_iter().flat_map(|table| table.rows.iter());
        let seen = rows.filter(|(key, it)| selection.contains(key) && !it.is_expired(now_millis));
        seen.map(|(key, entry)| (key.clone(), entry.clone())).collect()
    }

    /// The same without its expired keys.
    pub fn unexpired(&self, now_millis: u64) -> Self {
        let mut state = self.clone();
        for table in state.tables.values_mut() {
            Rc::make_mut(&mut table.rows).retain(|_, entry| !entry.is_expired(now_millis));
        }
        state
    }

    /// The first way in which `found` is not this state. It may lack keys expired by `lapsed_millis`.
    pub fn difference<'a>(&'a self, found: &'a Self, lapsed_millis: u64) -> Option<Difference<'a>> {
        for name in self.tables.keys().chain(found.tables.keys()) {
            let [ours, theirs] = [self, found].map(|it| Some(it.tables.get(name)?.settings));
            if ours != theirs {
                return Some(Difference::Table { name, expected: ours, found: theirs });
            }
        }
        // Equal tables are the rule, and comparing them side by side takes no lookups.
        let mut pairs = self.tables.iter().zip(found.tables.values());
        pairs.find_map(|((name, ours), theirs)| {
            let keys =
                (ours.rows != theirs.rows).then(|| ours.rows.keys().chain(theirs.rows.keys()));
            keys?.find_map(|key| self.difference_at(found, (name, key), lapsed_millis))
        })
    }

    /// The same for one key.
    pub fn difference_at<'a>(
        &'a self,
        found: &'a Self,
        (name, key): (&'a str, &'a Key),
        lapsed_millis: u64,
    ) -> Option<Difference<'a>> {
        let (expected, found) = (self.row(name, key), found.row(name, key));
        let differs = match (expected, found) {
            (Some(expected), None) => !expected.is_expired(lapsed_millis),
            _ => expected != found,
        };
        differs.then_some(Difference::Row { name, key, expected, found })
    }
}

pub enum Difference<'a> {
    Table { name: &'a str, expected: Option<Settings>, found: Option<Settings> },
    Row { name: &'a str, key: &'a Key, expected: Option<&'a Entry>, found: Option<&'a Entry> },
}

impl fmt::Display for Difference<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Table { name, expected, found } => {
                write!(f, "table {name} should be {expected:?}, and is {found:?}")
            }
            Self::Row { name, key, expected, found } => {
                write!(f, "{name} {key:?} should be {expected:?}, and is {found:?}")
            }
        }
    }
}
