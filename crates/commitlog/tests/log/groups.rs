//! What other threads can do while a group is written and synced.

use crate::rig::{DIR, Rig, payloads};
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

/// Appends "first" and "second" synced, and `third` a second later, during the write of "second",
/// which then ends as `end_write` says.
fn overtake(rig: &Rig, third: &[u8], end_write: fn() -> io::Result<()>) -> Outcome {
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
    let options = rig.options().disk(disk).page_size_bytes(4096).segment_size_bytes(4 << 20);
    let log = options.durability(Durability::Sync).open(DIR).unwrap();
    // An append that needs its file to grow waits for the sync, so start in a large one.
    log.append_with(vec![1; 2_000_000], Durability::Write).unwrap();
    log.discard_before(log.rotate().unwrap()).unwrap();
    log.append("first").unwrap();
    let theirs = log.clone();
    let leader = thread::spawn(move || theirs.append("second").map(drop));
    has_begun.recv().unwrap();
    rig.clock.advance(Duration::from_secs(1));
    log.append_with(third, Durability::Buffered).unwrap();
    go_on.send(()).unwrap();
    Outcome { log, leader: leader.join(), calls_since }
}

#[test]
fn the_next_group_gathers_during_a_write_and_is_not_counted_as_synced() {
    let rig = Rig::default();
    let Outcome { log, leader, calls_since } = overtake(&rig, b"third", || Ok(()));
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
            overtake(&rig, b"third", || Err(ErrorKind::StorageFull.into()));
        assert!(leader.unwrap().unwrap_err().is_disk_full());
        resume(&log).unwrap();
        assert_eq!(calls_since.lock().unwrap()[..2], [Call::Uncached(4096..8192), Call::Sync]);
        assert_eq!(rig.crashed().dump(false).0, [&b"first"[..], b"second", b"third"]);
    }
}

#[test]
fn a_disk_that_panics_fails_the_log_and_keeps_nobody_waiting() {
    let rig = Rig::default();
    let Outcome { log, leader, .. } = overtake(&rig, b"third", || panic!("a bug in the disk"));
    assert!(leader.is_err());
    assert!(matches!(log.sync(), Err(Error::Failed { .. })));
    assert!(matches!(log.close(), Err(Error::Failed { .. })));
    assert_eq!(rig.dump(false).0, [b"first"]);
}

/// The backlog is large enough to be drained, by a sync that others might run beside.
#[test]
fn the_periodic_sync_of_a_group_that_found_no_room_is_due_and_begins_with_it() {
    let rig = Rig::default();
    let Outcome { log, calls_since, .. } =
        overtake(&rig, &vec![1; 3 << 19], || Err(ErrorKind::StorageFull.into()));
    assert!(log.tick().unwrap());
    assert_eq!(calls_since.lock().unwrap()[..2], [Call::Uncached(4096..8192), Call::Sync]);
}

#[test]
fn after_a_panic_in_any_write_nothing_more_is_written() {
    let rig = Rig::default();
    let disk = watched(&rig.disk, |call| match call {
        Call::Write(_) => panic!("a bug in the disk"),
        _ => Ok(()),
    });
    let log = rig.options().disk(disk).page_size_bytes(4096).open(DIR).unwrap();
    log.append_with("first", Durability::Sync).unwrap();
    let theirs = log.clone();
    assert!(thread::spawn(move || theirs.append("second")).join().is_err());
    assert!(matches!(log.append("third"), Err(Error::Failed { .. })));
    drop(log);
    assert_eq!(payloads(&rig.options().open(DIR).unwrap()), [b"first"]);
}

#[test]
fn a_close_that_finds_no_room_leaves_appends_in_doubt() {
    let rig = Rig::default();
    let disk = watched(&rig.disk, |call| match call {
        Call::Write(_) => Err(ErrorKind::StorageFull.into()),
        _ => Ok(()),
    });
    let log = rig.options().disk(disk).open(DIR).unwrap();
    log.append_with("first", Durability::Buffered).unwrap();
    assert!(log.close().unwrap_err().is_disk_full());
    assert!(matches!(log.sync(), Err(Error::Failed { .. })));
}
