//! Importing an edited stream of an exported range: all of it arrives, or nothing changes.

use super::edit::{Chunks, Input, seal_records};
use super::specimens::{contents, options};
use super::{Meter, within};
use logstor::{Error, Expiry, Store, Table, TableOptions};
use logstor_disk::{Disk, MemoryDisk};
use logstor_format::{ChunkStream, Salt, TransferHeader};
use std::sync::LazyLock;
use std::time::Duration;

/// The stream is 65 KiB. This covers the store in memory, and a chunk's claim of up to 1 MiB.
const LIMIT_BYTES: u64 = 8 << 20;

static SOUND: LazyLock<Chunks> = LazyLock::new(|| {
    let (table, mut stream) = (table(&MemoryDisk::new(), 1000), Vec::new());
    for (key, size) in [("", 0), ("a", 5), ("b", 300), ("large", 65 << 10), ("z", 1)] {
        table.put(key, vec![7; size]).expect("room in memory");
    }
    table.put_with("c", "soon", Expiry::After(Duration::from_secs(9))).expect("room in memory");
    table.export_tokens(.., &mut stream).expect("a sound store");
    Chunks::parse(ChunkStream::transfer(), &stream[TransferHeader::MAGIC.len()..])
});

fn table(disk: &MemoryDisk, cutoff_bytes: u64) -> Table {
    let store: Store =
        options(disk).blob_cutoff_bytes(cutoff_bytes).open("db").expect("a new store");
    store.table_with("t", TableOptions::new().ordered().schema("text")).expect("a new table")
}

pub fn import(mut input: Input<'_>, meter: Meter) {
    // The large value arrives as a blob, or in pieces.
    let cutoff_bytes = *input.pick(&[1000, u64::MAX]);
    let (mut edited, raw_edits) = (SOUND.clone(), input.byte() / 100);
    for _ in 0..input.below(8) {
        edited.edit(&mut input);
    }
    for chunk in &mut edited.chunks {
        if let [TransferHeader::SEGMENT_TAG, records @ ..] = &mut chunk[..] {
            seal_records(records, Salt(0), 0);
        }
    }
    let mut stream = [&TransferHeader::MAGIC[..], &edited.encode()].concat();
    (0..raw_edits).for_each(|_| input.edit(&mut stream));

    within(LIMIT_BYTES, meter, || {
        let disk = MemoryDisk::new();
        let table = table(&disk, cutoff_bytes);
        match table.import_tokens(&stream[..]) {
            Ok(count) => assert_eq!(table.len(), count),
            Err(
                Error::Invalid(_)
                | Error::WrongTable { .. }
                | Error::NewerFormat { .. }
                | Error::TooLarge { .. },
            ) => {
                assert!(table.is_empty(), "part of a refused stream arrived");
                assert_eq!(table.store().stats().live_bytes, 0);
                assert!(disk.list("db/blob".as_ref()).unwrap_or_default().is_empty());
            }
            Err(other) => panic!("{other}"),
        }
        let arrived = contents(table.store()).expect("what was imported can be read");
        drop(table);
        let reopened = options(&disk).open("db").expect("a sound store");
        assert!(contents(&reopened).expect("a sound store") == arrived);
    });
}
