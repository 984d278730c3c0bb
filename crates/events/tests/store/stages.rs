//! A whole log, checked at each place where it is kept.

use crate::s3_server::S3Server;
use crate::scene::{append, find};
use logstor_events::{Batch, InputOptions, Level, LineReader, Options, Query, Store};
use std::collections::{BTreeMap, BTreeSet};

/// Follows a log through the memtable, segments, compaction and S3. At each stage every line is
/// intact, and each word is in as many lines as a plain scan says.
fn follow(log: &[u8], compression: &str) -> usize {
    let (server, dir) = (S3Server::start(), tempfile::tempdir().unwrap());
    let settings = server
        .settings(&format!("compression: {compression}, row_group_size: 96kb, page_rows: 300"));
    let options = Options::new().settings(settings).background_threads(false);
    let [in_memory, store] = [options.open_in_memory().unwrap(), options.open(&dir).unwrap()];
    let (mut reader, mut batch) =
        (LineReader::new(log, InputOptions::default()).unwrap(), Batch::new());
    let mut events = Vec::new();
    while reader.read_batch(&mut batch).unwrap() {
        events.extend(batch.iter());
    }
    let plain = log.strip_suffix(b"\n").unwrap_or(log).split(|&byte| byte == b'\n');
    let plain: Vec<_> = plain.map(|line| line.strip_suffix(b"\r").unwrap_or(line)).collect();
    assert!(events.iter().map(|event| &event.line).eq(&plain));
    assert_eq!(reader.counts().without_time, 0);

    let mut counts = BTreeMap::<String, u64>::new();
    for line in plain.iter().map(|line| String::from_utf8_lossy(line).to_lowercase()) {
        let words: BTreeSet<_> =
            line.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
        words.into_iter().for_each(|word| *counts.entry(word.into()).or_default() += 1);
    }
    let mut sorted = events.clone();
    sorted.sort_by_key(|event| event.time);
    let check = |store: &Store, stage: &str| {
        assert!(find(store, "") == sorted, "{stage}");
        for (word, &count) in &counts {
            assert_eq!(
                store.search(&Query::phrase(word)).count().unwrap(),
                count,
                "{word} in {stage}"
            );
        }
    };

    append(&in_memory, &events);
    check(&in_memory, "the memtable");
    for third in events.chunks(events.len().div_ceil(3)) {
        append(&store, third);
        store.flush().unwrap();
    }
    check(&store, "segments");
    store.compact().unwrap();
    assert!(store.stats().segments.iter().map(|segment| segment.level).eq([Level::L2]));
    check(&store, "a compacted segment");
    store.tier().unwrap();
    assert!(!store.stats().segments[0].is_local);
    check(&store, "S3");
    assert_eq!(store.stats().counters.downloads, 1);
    counts.len()
}

#[test]
fn a_log_survives_every_stage() {
    let mut log = Vec::new();
    for n in 0u64..900 {
        let (time, noise) = (
            format!("2020-01-01 00:{:02}:{:02}", n * 7 % 60, n % 13),
            n.wrapping_mul(0x9e37_79b9_7f4a_7c15),
        );
        log.extend(match n % 4 {
            0 => format!("{time},007 INFO blk_-{noise} from 10.0.{}.1:50010\r\n", n % 256)
                .into_bytes(),
            1 => format!("{{\"time\":\"{time}\",\"n\":{n},\"msg\":\"Größe {}\"}}\n", n % 9)
                .into_bytes(),
            2 => format!(
                "[{time}] req-{:08x}-aaaa-4bbb-8ccc-0123456789ab took 0.{n}s\n",
                noise >> 32
            )
            .into_bytes(),
            _ => [time.as_bytes(), b" caf\xe9 \0 ERROR  \n"].concat(),
        });
    }
    assert!(follow(&log, "zstd") > 900);
}

#[test]
#[ignore = "needs a directory of *.log files in LOGSTOR_LOGS"]
fn real_logs_survive_every_stage() {
    let files = std::fs::read_dir(std::env::var_os("LOGSTOR_LOGS").unwrap())
        .unwrap()
        .map(|it| it.unwrap().path());
    let logs: Vec<_> =
        files.filter(|file| file.extension().is_some_and(|it| it == "log")).collect();
    assert!(!logs.is_empty());
    for (log, compression) in logs.iter().zip(["zstd", "lz4"].iter().cycle()) {
        println!("{}: {} words", log.display(), follow(&std::fs::read(log).unwrap(), compression));
    }
}
