//! The bodies of the commitlog's fuzz targets. Each takes any bytes, and panics on a fault.

mod forge;

use forge::{BLOCK_BYTES, Input};
use logstor_commitlog::{
    Durability, Entry, Error, FindingKind, Options, Position, SegmentName, Version,
};
use logstor_disk::{Disk, ManualClock, MemoryDisk, OpenMode, read_file};
use std::path::Path;
use std::sync::Arc;

fn options(disk: &MemoryDisk) -> Options {
    let options =
        Options::new().disk(Arc::new(disk.clone())).clock(Arc::new(ManualClock::default()));
    options.background_threads(false).page_size_bytes(512).segment_size_bytes(4096)
}

fn store(disk: &MemoryDisk, name: &str, bytes: &[u8]) {
    let file = disk.open(name.as_ref(), OpenMode::Create).expect("a file in memory");
    file.write_all_at(0, bytes).expect("room in memory");
}

/// Reads segments 1, 2 and so on in both modes, and gives what salvage mode finds.
fn read(version: u32, files: &[Vec<u8>], limit: impl Fn(Options) -> Options) -> Vec<Entry> {
    let disk = MemoryDisk::new();
    let names: Vec<_> =
        (1..=files.len()).map(|id| format!("CommitLog-{version}-{id}.log")).collect();
    names.iter().zip(files).for_each(|(name, bytes)| store(&disk, name, bytes));
    let [_, salvaged] = [false, true].map(|salvage| {
        let mut replay =
            limit(options(&disk)).salvage(salvage).read_files(&names).expect("good names");
        let mut entries = Vec::new();
        let outcome = replay.try_for_each(|entry| entry.map(|entry| entries.push(entry)));
        let corrupt =
            replay.findings().iter().any(|it| matches!(it.kind, FindingKind::Corruption(_)));
        match outcome {
            Ok(()) => assert!(replay.findings().len() >= files.len() && (salvage || !corrupt)),
            Err(Error::Corrupt(_)) => assert!(corrupt && !salvage),
            Err(Error::PendingLimit { .. }) => {}
            Err(other) => panic!("{other}"),
        }
        let delivered: usize = entries.iter().map(|entry| entry.payload.len() + 8).sum();
        assert!(delivered <= files.concat().len(), "more came out than went in");
        entries
    });
    salvaged
}

/// File names: what parses is spelt the same way again.
pub fn name(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    for text in [&*text, &format!("CommitLog-{text}.log"), &format!("Recycled-{text}-4-1.log")] {
        if let Some(name) = SegmentName::parse(text) {
            assert_eq!(name.to_string(), text);
            assert_eq!(Path::new(text).components().count(), 1);
        }
    }
}

/// File headers and blocks: raw bytes, with none, some or all of those checksums made good.
pub fn segment(bytes: &[u8]) {
    let mut input = Input(bytes);
    let (version, repairs) = (2 + u32::from(input.byte() % 3), input.byte());
    let block_bytes = input.perhaps(64 << (repairs >> 6));
    let mut file =
        if repairs & 1 == 0 { vec![] } else { forge::file_header(version, 1, block_bytes) };
    if repairs & 2 != 0 {
        let sum = forge::checksum(&forge::words(&[1, 0, file.len() as u32]));
        let blocks = usize::from(input.byte());
        file.extend(forge::words(&[input.perhaps(blocks * block_bytes as usize), sum]));
    }
    file.extend(input.0);
    if repairs & 4 != 0 && block_bytes >= 36 {
        forge::tag_blocks(&mut file, 1, block_bytes as usize);
    }
    read(version, &[file], |options| options);
}

/// Chunks and records: good checksums over any pointers and sizes.
pub fn records(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let version = 2 + u32::from(input.byte() % 3);
    let (mut file, mut records) = (Vec::new(), Vec::new());
    while !input.0.is_empty() {
        let (choice, count) = (input.byte() % 8, usize::from(input.byte()));
        match choice {
            0 | 1 => records.extend(forge::entry(version, input)),
            2 => records.extend(forge::multi(version, input)),
            3 => {
                let part = input.take(count);
                let [size, place @ ..] = [24 + part.len(), 1, 0, 0].map(|it| input.perhaps(it));
                records.extend(forge::fragment(size, place, part));
            }
            4 => records.extend(input.take(count % 16)),
            5 => file.extend([count as u8; BLOCK_BYTES]),
            _ => {
                let records = std::mem::take(&mut records);
                forge::push_chunk(&mut file, (version, 1), &records, |next| input.perhaps(next));
            }
        }
    }
    forge::push_chunk(&mut file, (version, 1), &records, |next| next as u32);
    read(version, &[file], |options| options);
}

/// Reassembly: parts of a few streams in any order, which must never give a wrong payload.
pub fn fragments(bytes: &[u8]) {
    // A payload's first byte is its stream number, and all of it follows from that and its size.
    let payload = |stream: u8, size: u8| -> Vec<u8> {
        (0..size).map(|index| stream.wrapping_add(index.wrapping_mul(2 * size + 1))).collect()
    };
    let mut input = Input(bytes);
    let (max_bytes, max_streams) = (input.byte(), 1 + usize::from(input.byte()));
    let mut segments = vec![Vec::new()];
    for &[stream, size, start, count] in input.0.as_chunks().0 {
        if stream >= 224 {
            segments.push(Vec::new());
        }
        let whole = payload(stream % 4, size % 16);
        let start = usize::from(start) % (whole.len() + 1);
        let end = whole.len().min(start + usize::from(count % 8));
        let place = [usize::from(stream % 4), start, whole.len() - end].map(|it| it as u32);
        let record = forge::fragment((24 + end - start) as u32, place, &whole[start..end]);
        segments.last_mut().expect("one from the start").extend(record);
    }
    let files = (1..).zip(segments).map(|(id, records)| {
        let mut file = Vec::new();
        forge::push_chunk(&mut file, (4, id), &records, |next| next as u32);
        file
    });
    let limit =
        |it: Options| it.max_pending_bytes(max_bytes.into()).max_pending_streams(max_streams);
    for Entry { payload: found, .. } in read(4, &files.collect::<Vec<_>>(), limit) {
        assert_eq!(found, payload(found.first().copied().unwrap_or(0), found.len() as u8));
        assert!(found.len() <= max_bytes.into());
    }
}

/// Recovery and the state file: a crashed log with edits anywhere must open or be refused, and if
/// it opens it must keep what it is given.
pub fn directory(bytes: &[u8]) {
    let input = &mut Input(bytes);
    let (source, disk) = (MemoryDisk::new(), MemoryDisk::new());
    let version = Version::from_number(2 + u32::from(input.byte() % 3)).expect("2, 3 or 4");
    let log = options(&source).version(version).open("").expect("a new log");
    for size in [5, 1200, 0, 3000, 700, 30] {
        let _ = log.append_with(vec![7; size], Durability::Sync);
    }
    for name in source.list("".as_ref()).expect("the root") {
        let mut file = read_file(&source, name.as_ref(), u64::MAX).expect("a listed file");
        let (edits, is_state) = (input.byte(), name.starts_with("state"));
        for _ in 0..edits % 4 {
            let at = input.small() % if is_state { 52 } else { file.len() + 1 };
            let count = usize::from(input.byte() % 16);
            file.iter_mut().skip(at).zip(input.take(count)).for_each(|(old, new)| *old = *new);
        }
        match (edits / 4 % 8, SegmentName::parse(&name)) {
            (1..4, None) if is_state => {
                let sum = forge::checksum(&file[..48]).to_be_bytes();
                file.splice(48.., sum);
            }
            (1..4, Some(name)) if name.version > 2 => {
                forge::tag_blocks(&mut file, name.id.0, BLOCK_BYTES)
            }
            (4, _) => file.truncate(input.small()),
            (5, _) => continue,
            _ => {}
        }
        store(&disk, &name, &file);
    }

    let options = options(&disk).salvage(input.byte() % 4 != 1);
    let appended = options.open("").and_then(|log| {
        log.replay(Position::START)?.for_each(drop);
        log.append("after")
    });
    match appended {
        Ok(position) => {
            let replay = options.open("").and_then(|log| log.replay(position)).expect("it reopens");
            assert_eq!(
                replay.map(|it| it.expect("a new entry").payload).collect::<Vec<_>>(),
                [b"after"]
            );
        }
        Err(Error::Corrupt(_) | Error::UnsupportedVersion { .. } | Error::Failed { .. }) => {}
        Err(other) => panic!("{other}"),
    }
}
