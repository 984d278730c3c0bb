//! The bodies of the fuzz targets. Each takes any bytes, and panics only at a fault of ours.

use crate::batch::Entry;
use crate::lsg::IGNORE_CHECKSUMS;
use crate::registry::Registry;
use crate::{
    Batch, Compression, Event, InputOptions, LineReader, MemoryObjectStore, Options, Query,
};
use crate::{Result, Settings, Store, Timestamp, Zone};
use logstor_disk::{Disk, ManualClock, MemoryDisk, OpenMode, create_dir_durably, read_file};
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

/// Any query gets one answer from the memtable and from the index; and times parse or are refused.
pub fn query(bytes: &[u8]) {
    static STORES: LazyLock<[Store; 2]> = LazyLock::new(|| {
        let stores = [(); 2].map(|()| options(Compression::Lz4).open_in_memory().unwrap());
        stores.iter().for_each(|store| store.append_batch(&sample(0)).unwrap());
        stores[1].flush().unwrap();
        stores
    });
    let text = String::from_utf8_lossy(bytes);
    let _ = Timestamp::parse_in(&text, &Zone::default(), Timestamp::default());
    if let Ok(query) = Query::parse(&text) {
        let [scanned, indexed] = STORES.each_ref().map(|store| all(store, &query).unwrap());
        assert_eq!(scanned, indexed);
        assert_eq!(STORES[1].search(&query).count().unwrap(), scanned.len() as u64);
    }
}

/// The YAML file.
pub fn settings(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let _ = Settings::from_yaml(&text);
    for key in ["", "flush_threshold: ", "retention: "] {
        let _ = Settings::from_yaml(&format!("storage:\n  {key}{text}"));
    }
}

/// A log file. If it starts as plain text, its lines come out as they are.
pub fn input(bytes: &[u8]) {
    let options =
        InputOptions { year: bytes.len().is_multiple_of(2).then_some(2024), ..Default::default() };
    let Ok(mut reader) = LineReader::new(bytes, options) else { return };
    let (mut batch, mut lines) = (Batch::new(), Vec::new());
    while lines.len() < 100_000 && reader.read_batch(&mut batch).unwrap_or(false) {
        lines.extend(batch.iter().map(|event| event.line));
    }
    if bytes.first_chunk::<2>().is_some_and(|it| it.iter().all(u8::is_ascii_lowercase))
        && bytes.contains(&b'\n')
        && bytes.get(99) != Some(&0)
    {
        let plain = bytes.split_inclusive(|&byte| byte == b'\n');
        let bare = plain
            .map(|line| line.strip_suffix(b"\r\n").or(line.strip_suffix(b"\n")).unwrap_or(line));
        assert!(bare.eq(&lines));
    }
}

/// Lines of any form, perhaps after a time format. Each keeps its bytes and gets sound fields.
pub fn forms(bytes: &[u8]) {
    #[rustfmt::skip]
    const PIECES: [&str; 32] = [
        "2024-05-01 12:00:00", "01/05/24 2:00:00 pm", "May  1 12:00:00 ", "[01/May/2024:12:00:00 +0000] ",
        "<34>1 ", "I0501 12:00:00", "1714564800", "type=a msg=audit(", "2 1 eni-", " CST", " -03", "%d/%m/%Y", "%Z",
        "{\"ts\":", "{\"a\":", "\"date\":", "\"time\":", "\"GET / HTTP/1.1\" 200 ", "[x a=\"", "h a[1]: ", "\\u",
        "\\\"", "\x1b[", "\x1b]", "年", "连", "é", "\u{a0}", "\n", "\n", "}", "\"",
    ];
    let [choice, bytes @ ..] = bytes else { return };
    let spell = |byte: &u8| {
        PIECES.get(usize::from(byte ^ 0x80)).map_or(vec![*byte], |it| it.as_bytes().into())
    };
    let text: Vec<u8> =
        b"log\n".iter().chain(bytes).flat_map(spell).filter(|&it| it != b'\r').collect();
    let first = text.split(|&byte| byte == b'\n').nth(1).map(String::from_utf8_lossy);
    let options = InputOptions {
        zone: ["UTC", "+05:30"][usize::from(choice & 1)].parse().unwrap(),
        year: (choice & 2 > 0).then_some(2024),
        time_field: (choice & 12 == 12).then(|| "a".into()),
        time_format: first.filter(|_| choice & 48 == 48).map(String::from),
        source: (choice & 64 > 0).then(|| "file".into()),
        ..Default::default()
    };
    let Ok(mut reader) = LineReader::looking_ahead(std::io::Cursor::new(&text), options) else {
        return;
    };
    let (mut batch, mut lines) = (Batch::new(), text.split(|&byte| byte == b'\n'));
    while reader.read_batch(&mut batch).unwrap() {
        Entry::decode(&batch.numbered_from(0).encode()).unwrap();
        for event in batch.iter() {
            assert_eq!(Some(&event.line[..]), lines.next());
            let query = Query::phrase(&String::from_utf8_lossy(&event.line));
            assert!(
                query.places_in(&event.line).iter().all(|it| event.line.get(it.clone()).is_some())
            );
        }
    }
    drop(reader.doubts());
}

/// Any lines come back from a segment as they went in, and each is found by its own words.
pub fn lines(bytes: &[u8]) {
    let store = options(Compression::None).open_in_memory().unwrap();
    let lines = bytes.split(|&byte| byte == b'\n').take(200);
    let events: Vec<_> = lines.map(|line| Event::new(Timestamp::default(), line)).collect();
    events.iter().for_each(|event| store.append(event).unwrap());
    store.flush().unwrap();
    assert_eq!(all(&store, &Query::all()).unwrap(), events);
    let text = String::from_utf8_lossy(&events[0].line);
    let found = all(&store, &Query::phrase(&text)).unwrap();
    assert_eq!(found.contains(&events[0]), !crate::words::phrases(&text).is_empty());
}

/// A WAL entry, behind the commitlog's checksums.
pub fn wal_entry(bytes: &[u8]) {
    if let Ok(entry) = Entry::decode(bytes) {
        entry.rows().for_each(|row| drop(row.to_event()));
        assert_eq!(entry.encode(), bytes);
    }
}

/// `meta.json`: as given, and as edits to a true one, with its checksum ignored.
pub fn registry(bytes: &[u8]) {
    let _ = Registry::decode(bytes, "meta.json".as_ref());
    open_edited(bytes, |path| path.ends_with("meta.json"));
}

/// Edits to a segment or a summary, with checksums ignored.
pub fn segment(bytes: &[u8]) {
    open_edited(bytes, |path| path.starts_with("store/segments"));
}

type Image = (Vec<(PathBuf, Vec<u8>)>, MemoryObjectStore);

/// The first two bytes choose a store and a file; each three after them are an offset and a byte.
fn open_edited(bytes: &[u8], is_target: fn(&Path) -> bool) {
    static IMAGES: LazyLock<[Image; 3]> =
        LazyLock::new(|| [Compression::None, Compression::Lz4, Compression::Zstd].map(image));
    let [store, file, edits @ ..] = bytes else { return };
    let (mut files, objects) = IMAGES[usize::from(store % 8).saturating_sub(5)].clone();
    let mut targets: Vec<_> = files.iter_mut().filter(|(path, _)| is_target(path)).collect();
    let (_, target) = targets.swap_remove(usize::from(*file) % targets.len());
    for &[low, high, byte] in edits.as_chunks().0 {
        let offset = usize::from(u16::from_le_bytes([low, high])) % target.len();
        target[offset] = byte;
    }
    let disk = MemoryDisk::new();
    create_dir_durably(&disk, "store/segments".as_ref()).unwrap();
    for (path, bytes) in &files {
        disk.open(path, OpenMode::Create).unwrap().write_all_at(0, bytes).unwrap();
    }

    IGNORE_CHECKSUMS.set(true);
    let options = options(Compression::Lz4).disk(Arc::new(disk)).object_store(Arc::new(objects));
    if let Ok(store) = options.open("store") {
        for text in
            ["", "user", "w17 OR zz", "w1* OR *7", "\"from 10\" NOT n>3", "name=b ratio<2 ok=true"]
        {
            let query = Query::parse(text).unwrap();
            let _ = (
                all(&store, &query),
                store.search(&query).since(Timestamp::from_seconds(9)).count(),
            );
        }
        let _ = (store.compact(), store.stats().events());
    }
    IGNORE_CHECKSUMS.set(false);
}

/// A store with one segment in the object store and one local.
fn image(compression: Compression) -> Image {
    let (disk, objects, clock) =
        (MemoryDisk::new(), MemoryObjectStore::new(), Arc::new(ManualClock::default()));
    clock.set(Duration::from_secs(10 * 86_400));
    let options = options(compression).disk(Arc::new(disk.clone())).clock(clock).store_id(1);
    let store = options.object_store(Arc::new(objects.clone())).open("store").unwrap();
    for start_seconds in [0, 9 * 86_400] {
        store.append_batch(&sample(start_seconds)).unwrap();
        store.flush().unwrap();
    }
    store.tier().unwrap();
    let segments = disk.list("store/segments".as_ref()).unwrap();
    let paths = segments
        .iter()
        .map(|name| format!("store/segments/{name}"))
        .chain(["store/meta.json".into()]);
    let files = paths
        .map(PathBuf::from)
        .map(|path| (path.clone(), read_file(&disk, &path, u64::MAX).unwrap()));
    (files.collect(), objects)
}

fn options(compression: Compression) -> Options {
    let (page_rows, wal_segment_size, local_grace_period) = (16, 16 << 10, Duration::ZERO);
    let settings = Settings {
        compression,
        page_rows,
        wal_segment_size,
        local_grace_period,
        ..Default::default()
    };
    Options::new()
        .settings(Settings { flush_threshold: 64 << 10, ..settings })
        .background_threads(false)
}

fn sample(start_seconds: i64) -> Batch {
    let mut batch = Batch::new();
    for n in 0..40 {
        let line = match n % 3 {
            0 => format!("user w{n} from 10.0.0.{n} port 0{n}"),
            1 => format!("user É {n:012x}ab a b"),
            _ => format!("user {n:08x}-0000-4000-8000-0000000000aa b a"),
        };
        let event =
            Event::new(Timestamp::from_seconds(start_seconds + n / 2), line).with_field("n", n);
        let more = event.clone().with_field("name", ["a", "b"][n as usize % 2]);
        let more = more.with_field("ratio", n as f64 / 8.0).with_field("ok", n % 5 > 1);
        batch.push(if n % 5 == 0 { &event } else { &more }).unwrap();
    }
    batch
}

fn all(store: &Store, query: &Query) -> Result<Vec<Event>> {
    store.search(query).events()?.collect()
}

#[cfg(test)]
mod tests {
    macro_rules! targets {
        ($($name:ident),*) => {$(
            #[test]
            fn $name() {
                bolero::check!().with_iterations(500).with_max_len(120).for_each(super::$name);
            }
        )*};
    }

    targets!(query, settings, input, forms, lines, wal_entry, registry, segment);

    #[test]
    fn every_byte_of_a_plain_segment_may_be_wrong() {
        for offset in 0..3500u16 {
            let [low, high] = offset.to_le_bytes();
            super::segment(&[0, 1, low, high, [0, 0x7f, 0xff][usize::from(offset % 3)]]);
        }
    }
}
