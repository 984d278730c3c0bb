use crate::stage::*;
use logstor::{Durability, Error, Result, Token};
use logstor_sim::SimDisk;
use std::collections::BTreeSet;

#[test]
fn a_store_that_loses_power_while_it_is_created_or_grows_opens_by_itself() {
    let work = |disk: &SimDisk| {
        let table =
            options(disk).durability(Durability::Sync).open("a/db").ok()?.table("t").ok()?;
        let promised = (0..24).take_while(|&key| put(&table, key, 0).is_ok()).count() as u32;
        assert!(promised < 24 || table.store().stats().data_files > 1);
        Some(promised)
    };
    at_every_crash_point(&SimDisk::new(1), work, |disk, promised| {
        let (found, promised) = (versions(&open(disk, "a/db")), promised.unwrap_or(0));
        assert!(found == all(0..promised, 0) || found == all(0..=promised, 0), "{found:?}");
        assert_eq!(options(disk).verify("a/db").unwrap().damage, []);
    });
}

#[test]
fn a_value_that_makes_the_short_file_grow_and_shrink_is_whole_or_absent_after_any_crash() {
    let options =
        |disk: &SimDisk| options(disk).file_size_bytes(1 << 20).blob_cutoff_bytes(u64::MAX);
    let large = Vec::from_iter((0..20_000u32).flat_map(u32::to_le_bytes));
    let start = SimDisk::new(1);
    options(&start).open("db").unwrap().table("t").unwrap().put("stays", "").unwrap();
    let work = |disk: &SimDisk| -> Result<()> {
        let table = options(disk).open("db")?.table("t")?;
        table.put_with("large", &large, Durability::Sync)?;
        table.delete("large")?;
        table.store().compact()?;
        table.store().close()
    };
    let (mut sizes, mut states) = (Vec::new(), BTreeSet::new());
    at_every_crash_point(&start, work, |disk, _| {
        assert_eq!(options(disk).verify("db").unwrap().damage, []);
        let table = open(disk, "db");
        let (found, stats) = (table.get("large").unwrap(), table.store().stats());
        assert!(table.contains_key("stays").unwrap() && found.iter().all(|it| *it == large));
        assert!(found.is_some() || stats.live_bytes < 100, "orphans are counted: {stats:?}");
        states.insert(found.is_some());
        sizes.push(stats.data_bytes / 4096);
    });
    assert!(states.len() == 2 && sizes.contains(&16) && sizes.contains(&32), "{sizes:?}");
    assert_eq!((sizes[0], sizes[sizes.len() - 1]), (7, 7));
}

#[test]
fn a_range_moved_between_two_stores_arrives_whole_or_not_at_all() {
    let start = SimDisk::new(1);
    let (here, range) = (open(&start, "here"), Token(0)..);
    fill(&here, (0..80).chain((1..6).map(|it| it * 1000 + 9)), 0);
    let (everything, mut moving) = (versions(&here), versions(&here));
    moving.retain(|key, _| range.contains(&here.token(key.to_be_bytes())));
    assert!(moving.len() > 30 && moving.keys().any(|key| key % 1000 == 9));
    drop((here, open(&start, "there")));

    let work = |disk: &SimDisk| -> Result<()> {
        let (here, mut stream) = (options(disk).open("here")?.table("t")?, Vec::new());
        here.export_tokens(range.clone(), &mut stream)?;
        options(disk).open("there")?.table("t")?.import_tokens(&stream[..])?;
        here.delete_tokens(range.clone())?;
        here.store().close()
    };
    let mut states = BTreeSet::new();
    at_every_crash_point(&start, work, |disk, outcome| {
        let (mut here, there) = (versions(&open(disk, "here")), versions(&open(disk, "there")));
        let (left, arrived) = (here != everything, there == moving);
        assert!((arrived || there.is_empty()) && (left || outcome.is_err()));
        assert!(!left || here.len() + moving.len() == everything.len());
        here.extend(there);
        assert_eq!(here, everything);
        assert!(disk.files().iter().all(|(path, _)| !path.to_string_lossy().contains("Import")));
        states.insert((left, arrived));
    });
    assert_eq!(states, [(false, false), (false, true), (true, true)].into());
}

#[test]
fn an_interrupted_backup_cannot_be_taken_for_a_whole_one() {
    let start = SimDisk::new(1);
    fill(&open(&start, "db"), 0..60, 0);
    let work = |disk: &SimDisk| options(disk).read_only(true).open("db")?.backup("copy");
    let mut incomplete = 0;
    at_every_crash_point(&start, work, |disk, outcome| {
        match options(disk).create(false).open("copy") {
            Ok(copy) => assert_eq!(versions(&copy.table("t").unwrap()), all(0..60, 0)),
            Err(Error::Incomplete(_)) if outcome.is_err() => incomplete += 1,
            Err(Error::NoStore(_)) if outcome.is_err() => {}
            Err(error) => panic!("{error}"),
        }
    });
    assert!(incomplete > 20);
}

#[test]
fn every_file_counts_against_the_limit_across_crashes() {
    let (mut disk, limit_bytes) = (SimDisk::new(1), 5 * FILE_BYTES);
    for round in 0..150 {
        let store = options(&disk).size_limit_bytes(limit_bytes).open("db").unwrap();
        let size_of = |kinds: &[&str]| -> u64 {
            let is_one = |name: &str| kinds.iter().any(|kind| name.ends_with(kind));
            disk.files().iter().filter(|it| is_one(&it.0.to_string_lossy())).map(|it| it.1).sum()
        };
        let (stats, counted) = (store.stats(), size_of(&["Data.db", "Blob.db"]));
        assert!(counted == stats.data_bytes + stats.blob_bytes && counted <= limit_bytes);
        assert!(size_of(&[""]) - counted <= 3 * FILE_BYTES, "{:?}", disk.files());

        let table = store.table("t").unwrap();
        disk.arm_crash(
            [logstor_sim::Crash::Process, logstor_sim::Crash::Power][round % 2],
            5 * round as u64,
        );
        let mut writes = (0..)
            .map(|step| put(&table, step * 7 % 200, round as u8).and_then(|()| store.maintain()));
        let error = writes.find_map(Result::err).unwrap();
        assert!(disk.has_crashed(), "{error}");
        disk = disk.restart();
    }
}

#[test]
fn a_crashed_store_is_read_on_a_read_only_file_system() {
    let disk = SimDisk::new(1);
    let table = open(&disk, "db");
    fill(&table, 0..100, 0);
    disk.crash_process();
    let disk = disk.restart();
    disk.set_read_only(true);
    let store = options(&disk).read_only(true).open("db").unwrap();
    assert_eq!(versions(&store.table("t").unwrap()), all(0..100, 0));
    store.close().unwrap();
    assert!(matches!(options(&disk).open("db"), Err(Error::Io(_))));
}
