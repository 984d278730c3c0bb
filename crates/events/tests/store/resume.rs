//! Taking up files where they were left. The simulator has the crashes and the races.

use crate::input::gzip;
use crate::scene::{Scene, find, lines};
use logstor_disk::Disk;
use logstor_events::resume::{Outcome, Resumer};
use logstor_events::{Batch, InputOptions};
use std::ops::ControlFlow;
use std::sync::Arc;

/// One run, which leaves its lines in the WAL. Gives the new ones, joined.
fn resume(scene: &Scene, paths: &[&str]) -> (String, Outcome) {
    let (store, mut outcome, mut new) = (scene.open(), Outcome::default(), Vec::new());
    let mut resumer =
        Resumer::new(Some(&store), Arc::new(scene.disk.clone()), Box::new(|_| None)).unwrap();
    let mut sink = |batch: &mut Batch| {
        new.extend(batch.iter());
        store.append_batch(batch).map(|()| ControlFlow::Continue(()))
    };
    for path in paths {
        resumer.catch_up(path.as_ref(), &InputOptions::default(), &mut sink, &mut outcome).unwrap();
    }
    (lines(&new).join(" "), outcome)
}

#[test]
fn rotated_and_compressed_files_are_known_by_their_text() {
    let scene = Scene::new("");
    scene.write("app.log.1", b"never asked for\n");
    scene.write("app.log", b"\xef\xbb\xbfa\nb");
    let (new, outcome) = resume(&scene, &["app.log"]);
    assert_eq!((&*new, outcome.has_unfinished_line), ("a", true));
    scene.disk.rename("app.log.1".as_ref(), "app.log.3".as_ref()).unwrap();
    scene.write("app.log.2.gz", &gzip(b"\xef\xbb\xbfa\nb\nc"));
    scene.write("app.log.1", b"d\n");
    scene.write("app.log", b"e\n");
    assert_eq!(resume(&scene, &["app.log"]).0, "b c d e");
    scene.open().flush().unwrap();
    assert_eq!(resume(&scene, &["app.log", "app.log.1", "app.log.2.gz"]).0, "");

    scene.write("app.log", b"f\n");
    let (new, outcome) = resume(&scene, &["app.log"]);
    assert_eq!((&*new, outcome.has_lost_track), ("f", true));
    scene.write("twin.log", b"f\n");
    assert_eq!(resume(&scene, &["app.log", "twin.log"]).0, "f");
}

#[test]
fn a_log_of_which_only_the_header_was_read_is_not_taken_for_the_next() {
    let scene = Scene::new("");
    scene.write("app.log", b"header\n");
    assert_eq!(resume(&scene, &["app.log"]).0, "header");
    scene.write("app.log.1.gz", &gzip(b"header\na\n"));
    scene.write("app.log", b"header\nb\n");
    assert_eq!(resume(&scene, &["app.log"]).0, "a header b");
}

#[test]
fn a_trace_that_a_run_cuts_in_two_stays_in_place() {
    let (scene, head) = (Scene::new(""), "2024-05-01 12:00:00 boom\n");
    for text in [head, &format!("{head}\tat Main.run\n")] {
        scene.write(
            "app.log",
            &Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes)),
        );
        resume(&scene, &["app.log"]);
    }
    assert_eq!(crate::input::times(&find(&scene.open(), "")), ["2024-05-01T12:00:00Z"; 2]);
    // Only the WAL has a cursor so far, and the first release must not get as far as that.
    let registry: serde_json::Value = serde_json::from_slice(&scene.read("db/meta.json")).unwrap();
    assert_eq!(registry["version"], 2);
}
