//! The workload, and what it must leave.
//!
//! Each teller makes numbered transfers, whose content depends on nothing but teller and number.
//! Transfers commute, so the tellers' counts alone say what every byte in the store must be.

use super::{Outcome, ensure};
use logstor::simulation::creating_version_1;
use logstor::{Durability, Error, IoPath, Options, Snapshot, Store, Table, TableOptions, Value};
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub const TELLERS: usize = 4;
const ACCOUNTS: u64 = 200;
const NOTES: u64 = 250;

/// How many transfers each teller has made.
pub type Counts = [u64; TELLERS];

/// Small segments and files, so that a short life sees growth, separation, compaction and reuse.
/// A store that is created in one round of three begins in version 1 of the format.
pub fn options(round: u64) -> Options {
    let options = Options::new()
        .segment_size_bytes(16 << 10)
        .file_size_bytes(256 << 10)
        .blob_cutoff_bytes(40_000)
        .sync_interval(Duration::from_millis(100))
        .io_path(if round.is_multiple_of(2) { IoPath::Mapped } else { IoPath::Positional });
    if round % 3 == 1 { creating_version_1(options) } else { options }
}

struct Transfer {
    changes: [([u8; 1], i64); 2],
    /// Some of the teller's own notes, which go before the new one is written.
    cleared: Option<Range<[u8; 2]>>,
    /// A key of the teller's own, and its new value.
    note: ([u8; 2], Option<Vec<u8>>),
    durability: Durability,
}

impl Transfer {
    fn new(teller: usize, number: u64) -> Self {
        let draw = |what: u8| xxh3_64_with_seed(&[teller as u8, what], number);
        let amount = (draw(0) % 1000) as i64;
        let words = match draw(1) % 200 {
            // A blob, and values in pieces.
            0 => Some(5001),
            1..4 => Some(600 + draw(7) as usize % 4000),
            4..30 => None,
            words => Some(words as usize / 2),
        };
        let cleared = (draw(8) % NOTES) as u8;
        Self {
            cleared: draw(9)
                .is_multiple_of(40)
                .then_some([teller as u8, cleared]..[teller as u8, cleared + 6]),
            changes: [(2, -amount), (3, amount)]
                .map(|(what, by)| ([(draw(what) % ACCOUNTS) as u8], by)),
            note: (
                [teller as u8, (draw(4) % NOTES) as u8],
                words.map(|words| draw(5).to_le_bytes().repeat(words)),
            ),
            durability: match draw(6) % 300 {
                0 => Durability::Sync,
                1..60 => Durability::Buffered,
                _ => Durability::Write,
            },
        }
    }
}

fn number(value: Option<Value>) -> i64 {
    value.map_or(0, |value| i64::from_le_bytes((*value).try_into().expect("eight bytes")))
}

pub struct Bank {
    store: Store,
    accounts: Table,
    notes: Table,
    counts: Table,
}

impl Bank {
    pub fn open(store: Store) -> logstor::Result<Self> {
        let accounts = store.table("accounts")?;
        let notes = store.table_with("notes", TableOptions::new().ordered())?;
        Ok(Self { accounts, notes, counts: store.table("counts")?, store })
    }

    /// Makes a teller's next transfer. Gives its number, and what it is promised to survive.
    pub fn transfer(&self, teller: usize) -> logstor::Result<(u64, Durability)> {
        loop {
            let mut tx = self.store.transaction();
            let count = number(tx.get(&self.counts, [teller as u8])?) as u64 + 1;
            let Transfer { changes, cleared, note, durability } = Transfer::new(teller, count);
            for (account, change) in changes {
                let balance = number(tx.get(&self.accounts, account)?) + change;
                tx.put(&self.accounts, account, balance.to_le_bytes())?;
            }
            cleared.map_or(Ok(()), |keys| tx.delete_range(&self.notes, keys))?;
            match note {
                (key, Some(value)) => tx.put(&self.notes, key, value)?,
                (key, None) => tx.delete(&self.notes, key)?,
            }
            tx.put(&self.counts, [teller as u8], count.to_le_bytes())?;
            match tx.commit_with(durability) {
                Err(Error::Conflict) => {}
                outcome => return outcome.map(|()| (count, durability)),
            }
        }
    }

    /// Checks that the balances in a new snapshot add up to nothing.
    pub fn audit(&self) -> Outcome<()> {
        let balances = self.accounts.scan().map(|entry| Ok(number(Some(entry?.1))));
        let total = balances.sum::<logstor::Result<i64>>()?;
        ensure(total == 0, || format!("the balances in a snapshot add up to {total}"))
    }

    /// Checks that the store holds exactly some transfers of each teller, and says how many.
    fn recount(&self) -> Outcome<Counts> {
        let (snapshot, mut counts) = (self.store.snapshot(), Counts::default());
        let (mut balances, mut notes) = (BTreeMap::<_, i64>::new(), BTreeMap::new());
        for (teller, count) in counts.iter_mut().enumerate() {
            *count = number(snapshot.get(&self.counts, [teller as u8])?) as u64;
            for Transfer { changes, cleared, note, .. } in
                (1..=*count).map(|it| Transfer::new(teller, it))
            {
                changes
                    .iter()
                    .for_each(|(key, by)| *balances.entry(key.to_vec()).or_default() += by);
                if let Some(keys) = cleared {
                    notes.range_mut(keys).for_each(|(_, value)| *value = None);
                }
                notes.insert(note.0, note.1);
            }
        }
        let balances = balances.into_iter().map(|(key, it)| (key, it.to_le_bytes().to_vec()));
        compare(&snapshot, &self.accounts, balances.collect())?;
        compare(
            &snapshot,
            &self.notes,
            notes.into_iter().filter_map(|it| Some((it.0.to_vec(), it.1?))).collect(),
        )?;
        // Pieces use up commit numbers too.
        let (commits, least) = (self.store.stats().last_commit, 3 + counts.iter().sum::<u64>());
        ensure(commits >= least, || format!("{commits} commits for transfers {counts:?}"))?;
        Ok(counts)
    }
}

fn compare(
    snapshot: &Snapshot,
    table: &Table,
    expected: BTreeMap<Vec<u8>, Vec<u8>>,
) -> Outcome<()> {
    let found =
        snapshot.scan(table).map(|entry| entry.map(|(key, value)| (key.into(), value.into())));
    let found: BTreeMap<Vec<u8>, Vec<u8>> = found.collect::<Result<_, _>>()?;
    ensure(found == expected, || format!("table {} is not what its transfers make", table.name()))
}

/// Verifies what a crash left, opens it, and checks that it has at least the `promised` transfers.
pub fn check(options: &Options, dir: &std::path::Path, promised: Counts) -> Outcome<Counts> {
    let opened = options.verify(dir).and_then(|report| match report.damage.into_iter().next() {
        Some(damage) => Err(Error::Damaged(damage)),
        None => Bank::open(options.open(dir)?),
    });
    let found = match opened {
        // It died before it had set up.
        Err(Error::NoStore(_) | Error::NoTable(_)) => Counts::default(),
        bank => bank?.recount()?,
    };
    ensure(found.iter().zip(promised).all(|(&found, promised)| found >= promised), || {
        format!("transfers {promised:?} were promised, and only {found:?} are there")
    })?;
    Ok(found)
}
