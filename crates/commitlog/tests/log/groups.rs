//! What other threads can do while a group is written and synced.

use crate::rig::{DIR, Rig};
use crate::watched::{Call, watched};
use logstor_commitlog::{Commitlog, Durability, Error};
use std::io::{self, ErrorKind};
use std::sync::mpsc::channel;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

struct Outcome {
    log: Commitlog,
    leader: thread::Result<Result<(), Error>>,
    calls_since: Arc<Mutex<Vec<Call>>>,
}

/// Appends "first" and "second" synced, and "third" during the write of "second", which then ends
/// as `end_write` says.
fn overtake(rig: &Rig, end_write: fn() -> io::Result<()>) -> Outcome {
    let ((began, has_begun), (go_on, may_go_on)) = (channel(), channel::<()>());
    let (pause, calls_since) =
        (Mutex::new(Some((began, may_go_on))), Arc::<Mutex<Vec<_>>>::default());
    let calls = calls_since.clone();
    let disk = watched(&rig.disk, move |call| {
        let pause = pause.lock().unwrap().take_if(|_| call == Call::Uncached(4096..8192));
        let Some((began, may_go_on)) = pause else {
            calls.lock().unwrap().push(call);
            return Ok(());
        };
        began.send(()).unwrap();
        may_go_on.recv_timeout(Duration::from_secs(60)).expect("the write kept an append waiting");
        calls.lock().unwrap().clear();
        end_write()
    });
    let options = rig.options().disk(disk).page_size_bytes(4096).segment_size_bytes(64 << 10);
    let log = options.durability(Durability::Sync).open(DIR).unwrap();
    log.append("first").unwrap();
    let theirs = log.clone();
    let leader = thread::spawn(move || theirs.append("second").map(drop));
    has_begun.recv().unwrap();
    log.append_with("third", Durability::Buffered).unwrap();
    go_on.send(()).unwrap();
    Outcome { log, leader: leader.join(), calls_since }
}

#[test]
fn the_next_group_gathers_during_a_write_and_is_not_counted_as_synced() {
    let rig = Rig::default();
    let Outcome { log, leader, calls_since } = overtake(&rig, || Ok(()));
    leader.unwrap().unwrap();
    assert_eq!(rig.crashed().dump(false).0, [&b"first"[..], b"second"]);
    log.sync().unwrap();
    assert_eq!(
        *calls_since.lock().unwrap(),
        [Call::Sync, Call::Uncached(8192..12_288), Call::Sync]
    );
    assert_eq!(rig.crashed().dump(false).0, [&b"first"[..], b"second", b"third"]);
}

#[test]
fn a_group_that_found_no_room_is_synced_before_the_mark_after_it_is_written() {
    type Resume = fn(&Commitlog) -> Result<(), Error>;
    let ways: [Resume; 4] = [Commitlog::flush, Commitlog::sync, Commitlog::close, |log| {
        log.append_with("fourth", Durability::Buffered).map(drop)
    }];
    for resume in ways {
        let rig = Rig::default();
        let Outcome { log, leader, calls_since } =
            overtake(&rig, || Err(ErrorKind::StorageFull.into()));
        assert!(leader.unwrap().unwrap_err().is_disk_full());
        resume(&log).unwrap();
        assert_eq!(calls_since.lock().unwrap()[..2], [Call::Uncached(4096..8192), Call::Sync]);
        assert_eq!(rig.crashed().dump(false).0, [&b"first"[..], b"second", b"third"]);
    }
}

#[test]
fn a_disk_that_panics_fails_the_log_and_keeps_nobody_waiting() {
    let rig = Rig::default();
    let Outcome { log, leader, .. } = overtake(&rig, || panic!("a bug in the disk"));
    assert!(leader.is_err());
    assert!(matches!(log.sync(), Err(Error::Failed { .. })));
    assert!(matches!(log.close(), Err(Error::Failed { .. })));
    assert_eq!(rig.dump(false).0, [b"first"]);
}
