//! The sound stores that the fuzzer edits. Of each lineage one is closed, and one left by a crash.

use super::image::{Files, Image};
use logstor::simulation::{Hooks, creating_version_1, with_hooks};
use logstor::{Compression, Expiry, Options, Result, Store, TableOptions};
use logstor_disk::{ManualClock, MemoryDisk};
use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Each table's keys and values, by name.
pub type Contents = BTreeMap<String, BTreeMap<Vec<u8>, Vec<u8>>>;

pub struct Specimen {
    pub image: Image,
    /// What damage may leave: the last state of a closed store, or any since the last proven sync.
    pub states: Vec<Contents>,
}

#[derive(Clone, Copy, PartialEq)]
enum Lineage {
    Version1,
    /// Created in version 1, and given all that version 2 adds but a short file.
    Stepped,
    Version2,
}

pub fn all() -> &'static [Specimen] {
    static ALL: LazyLock<Vec<Specimen>> = LazyLock::new(|| {
        let lineages = [Lineage::Version1, Lineage::Stepped, Lineage::Version2];
        lineages.into_iter().flat_map(|it| build(it).expect("a store in memory")).collect()
    });
    &ALL
}

pub fn options(disk: &MemoryDisk) -> Options {
    let options = Options::new()
        .segment_size_bytes(8 << 10)
        .file_size_bytes(64 << 10)
        .blob_cutoff_bytes(1000)
        .disk(Arc::new(disk.clone()))
        .clock(Arc::new(ManualClock::default()));
    with_hooks(options, Hooks { store_id: 1, segment_generation_step: 1 })
}

pub fn contents(store: &Store) -> Result<Contents> {
    let table = |name: String| {
        let table = store.existing_table(&name)?.expect("a listed table is there");
        let entries =
            table.scan().map(|entry| entry.map(|(key, value)| (key.into(), value.into())));
        Ok((name, entries.collect::<Result<_>>()?))
    };
    store.table_names().into_iter().map(table).collect()
}

/// Bytes that do not compress, in four pieces or more.
fn pieced(seed: u64) -> Vec<u8> {
    (0..900).flat_map(|at| xxh3_64_with_seed(&[], seed << 16 | at).to_le_bytes()).collect()
}

fn create(disk: &MemoryDisk, lineage: Lineage) -> Result<Store> {
    let with_pieces = options(disk).blob_cutoff_bytes(20_000);
    let options = match lineage {
        Lineage::Version1 => creating_version_1(options(disk)),
        Lineage::Stepped => creating_version_1(with_pieces),
        Lineage::Version2 => with_pieces.file_size_bytes(1 << 20),
    };
    options.open("db")
}

/// Leaves a record of every kind that version 2 adds, an orphan's pieces among them.
fn use_version_2(store: &Store, round: u8) -> [Box<dyn Fn() -> Result<()> + '_>; 7] {
    let ordered = || store.table("ordered");
    [
        Box::new(move || store.table("hashed")?.put("pieced", pieced(round.into()))),
        Box::new(move || store.batch().put(&ordered()?, "orphan", &pieced(9)[..2500])),
        Box::new(move || ordered()?.put("packed", [round; 5000])),
        Box::new(move || {
            let (mut batch, ordered) = (store.batch(), ordered()?);
            batch.delete_range(&ordered, [b'k', 2 + round]..[b'k', 5])?;
            batch.put(&ordered, [b'k', 4], "again")?;
            batch.commit()
        }),
        Box::new(move || {
            let hashed = store.table("hashed")?;
            let token = hashed.token([4 + round]);
            hashed.delete_tokens(token..=token)
        }),
        Box::new(move || store.rename_table(&format!("draft {round}"), "next")),
        Box::new(move || store.replace_table("current", "next")),
    ]
}

fn build(lineage: Lineage) -> Result<[Specimen; 2]> {
    let (disk, is_newer) = (MemoryDisk::new(), lineage != Lineage::Version1);
    let store = create(&disk, lineage)?;
    let hashed = store.table("hashed")?;
    let ordered = TableOptions::new().ordered().compression(Compression::Lz4).schema("text");
    let (ordered, ids) = (store.table_with("ordered", ordered)?, store.records("ids")?);
    for key in 0..6 {
        hashed.put([key], [key; 20])?;
        ordered.put([b'k', key], [key; 200])?;
    }
    hashed.put("blob", [1; 1100])?;
    ordered.put("blob", [2; 70_000])?;
    ordered.put_with("expiring", "", Expiry::After(Duration::from_secs(60)))?;
    ids.insert("first")?;
    if is_newer {
        hashed.put("moved", pieced(7))?;
        for name in ["current", "draft 0", "draft 1"] {
            store.table(name)?.put("name", name)?;
        }
    }
    let snapshot = store.snapshot();
    hashed.put([0], "newer")?;
    ordered.delete([b'k', 1])?;
    store.compact()?;
    drop(snapshot);

    let gone = store.table("gone")?;
    gone.put("a", "b")?;
    gone.truncate()?;
    store.drop_table("gone")?;
    hashed.delete([2])?;
    ids.preallocate()?;
    use_version_2(&store, 0).iter().filter(|_| is_newer).try_for_each(|step| step())?;
    store.close()?;
    // Opening by a scan makes closing save the index, whatever was written since.
    let store = options(&disk).use_saved_index(false).open("db")?;
    let last = contents(&store)?;
    store.close()?;
    let closed = Specimen { image: Image::parse(Files::read(&disk)), states: vec![last] };

    let store = options(&disk).open("db")?;
    let (hashed, ordered) = (store.table("hashed")?, store.table("ordered")?);
    hashed.put([3], "synced")?;
    store.sync()?;
    let mut states = vec![contents(&store)?];
    let steps: [&dyn Fn() -> Result<()>; 5] = [
        &|| store.table("late").map(drop),
        &|| {
            let mut batch = store.batch();
            [0, 5].into_iter().try_for_each(|key| batch.delete(&ordered, [b'k', key]))?;
            batch.commit()
        },
        &|| store.sync(),
        &|| store.table("ids")?.truncate(),
        &|| hashed.put("blob", [3; 1100]),
    ];
    let newer = use_version_2(&store, 1);
    for step in steps.into_iter().chain(newer.iter().filter(|_| is_newer).map(|step| &**step)) {
        step()?;
        states.push(contents(&store)?);
    }
    Ok([closed, Specimen { image: Image::parse(Files::read(&disk)), states }])
}

#[cfg(test)]
mod tests {
    use super::*;
    use logstor_format::Salvage;
    use logstor_format::version2::{Extension, SavedHeads, SavedPieces};

    #[test]
    fn each_specimen_has_all_that_its_lineage_allows_and_no_more() {
        let pieces = [Compression::None, Compression::Lz4].map(Extension::Piece);
        for (number, Specimen { image, .. }) in all().iter().enumerate() {
            let (is_newer, is_short) = (number >= 2, number >= 4);
            let records = image.segments.iter().flat_map(|(_, salt, it)| Salvage::new(it, *salt));
            let found = Vec::from_iter(records.filter_map(|record| record.extension()));
            for kind in pieces.into_iter().chain([Extension::Head, Extension::Range]) {
                assert_eq!(found.contains(&kind), is_newer, "specimen {number}: {kind:?}");
            }
            let (_, saved_index) = image.streams.last().unwrap();
            for tag in [SavedHeads::TAG, SavedPieces::TAG] {
                let is_saved = saved_index.chunks.iter().any(|chunk| chunk[0] == tag);
                assert_eq!(is_saved, is_newer, "specimen {number}: chunk {tag}");
            }
            assert_eq!(image.statement.version, 1 + u32::from(is_newer));
            assert!(image.frames.iter().any(|it| it.short_segments.is_some() == is_short));
        }
    }
}
