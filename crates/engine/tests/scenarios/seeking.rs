use crate::rig::*;
use crate::watched_disk::counting_reads;
use logstor::{Compression, IoPath, TableOptions, ValueReader};
use std::io::{Cursor, ErrorKind, Read, Seek, SeekFrom};
use std::sync::atomic::Ordering::SeqCst;

/// Small values, pieces and blobs, each plain and compressed.
fn for_each_kind(test: impl Fn(ValueReader, &[u8])) {
    for codec in [Compression::None, Compression::Lz4] {
        let store = Rig::default().open_with_cutoff(100_000);
        let table = store.table_with("t", TableOptions::new().compression(codec)).unwrap();
        for size in [0, 1, 500, 100_000, 300_000] {
            let value = Vec::from_iter(
                noise(1, size / 4 + 1).into_iter().flat_map(|it| [it, 0, 0, 0]).take(size),
            );
            table.put("a", &value).unwrap();
            test(table.get_reader("a").unwrap().unwrap(), &value);
        }
        assert_eq!(store.stats().blobs, 1);
    }
}

fn read_some(from: &mut impl Read, size: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    from.take(size).read_to_end(&mut bytes).unwrap();
    bytes
}

#[test]
fn a_reader_seeks_as_a_cursor_does() {
    for_each_kind(|mut reader, value| {
        let (mut model, mut draw) = (Cursor::new(value), random(1));
        for _ in 0..200 {
            let distance = (draw() % (value.len() as u64 * 5 / 4 + 2)) as i64;
            let to = [
                SeekFrom::Start(distance as u64),
                SeekFrom::End(1 - distance),
                SeekFrom::Current(distance / 4),
                SeekFrom::Current(-distance / 4),
            ][draw() as usize % 4];
            assert_eq!(reader.seek(to).ok(), model.seek(to).ok(), "{to:?}");
            let size = [0, 1, 3000, 70_000][draw() as usize % 4];
            assert!(read_some(&mut reader, size) == read_some(&mut model, size), "{to:?}");
        }
        reader.seek(SeekFrom::Start(value.len() as u64 / 3)).unwrap();
        assert!(reader.into_value().unwrap() == value[value.len() / 3..]);
    });
}

#[test]
fn a_position_far_beyond_the_end_is_empty_and_one_before_the_start_is_refused() {
    for_each_kind(|mut reader, value| {
        let refusal = reader.seek(SeekFrom::End(-1 - value.len() as i64)).unwrap_err();
        assert_eq!(
            (refusal.kind(), reader.stream_position().unwrap()),
            (ErrorKind::InvalidInput, 0)
        );
        for position in [1 << 32, u64::MAX] {
            reader.seek(SeekFrom::Start(position)).unwrap();
            assert_eq!(reader.read(&mut [0; 8]).unwrap(), 0);
        }
        assert_eq!(reader.seek(SeekFrom::Current(1)).unwrap_err().kind(), ErrorKind::InvalidInput);
        assert!(reader.into_value().unwrap().is_empty());
    });
}

#[test]
fn the_end_of_a_value_in_pieces_is_read_without_the_rest() {
    let rig = Rig::default();
    let (disk, reads) = counting_reads(&rig.disk);
    let store = rig.options().disk(disk).io_path(IoPath::Positional).open("db").unwrap();
    let (table, value) = (store.table("t").unwrap(), noise(1, 500_000));
    table.put("a", &value).unwrap();
    reads.store(0, SeqCst);
    let mut reader = table.get_reader("a").unwrap().unwrap();
    reader.seek(SeekFrom::End(-3000)).unwrap();
    assert!(read_some(&mut reader, 5000) == value[497_000..]);
    assert!((1..=4).contains(&reads.load(SeqCst)), "{reads:?} reads");
}
