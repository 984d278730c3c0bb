//! A store that is left alone must pay its debts, and then do nothing.

use super::churn::unless_full;
use super::session::Session;
use super::{DIR, MOST_WORK};
use crate::Crash;
use crate::schedule::bounded;
use crate::threads::history::{Event, Kind, Moment, Seen};
use crate::threads::require;
use logstor::simulation::{catch_up, insides};
use logstor::{Durability, Stats, Store};
use logstor_disk::sync::thread::sleep;
use std::time::Duration;

/// Longer than any key lives, and than expiry may then wait for others to follow.
const SETTLING: Duration = Duration::from_secs(40);
const TTL: Duration = Duration::from_millis(100);
const IDLING: Duration = Duration::from_secs(5);
/// A few looks a second, and a look at each sync interval.
const MOST_IDLE_WORK: u64 = 20_000;

pub fn run(session: &Session, store: &Store) {
    session.run.note("rests");
    session.run.reach("idle store");
    let wait = |time: Duration| match session.opening.has_threads {
        true => sleep(time),
        false => (0..time.as_secs()).for_each(|_| {
            sleep(Duration::from_secs(1));
            session.expect("maintaining", || store.maintain());
        }),
    };
    // Whatever went before, the background must still be there to delete this.
    let put = || store.table("lapsing").and_then(|it| it.put_with("", "", TTL).map(|()| it));
    let lapsing = unless_full(session, "a put once the faults have stopped", put);
    bounded("coming to rest", MOST_WORK, || wait(SETTLING));
    if session.opening.has_threads && session.opening.sync_interval < SETTLING {
        session.promise(session.returned(), Durability::Sync);
    }
    let calls = session.disk.call_count();
    bounded("the work of an idle store", MOST_IDLE_WORK, || wait(IDLING));
    let calls = session.disk.call_count() - calls;
    require!(calls == 0, "idle", "an idle store made {calls} calls to the disk");
    require!(lapsing.is_none_or(|it| it.is_empty()), "debts", "an expired key was never deleted");
    require!(!catch_up(store), "debts", "an idle store had something to merge or release");

    let (begun, seen) =
        (Moment::now(), session.expect("reading", || session.run.values.read_all(store)));
    let stats = store.stats();
    let Some(Seen::Tables(tables)) = seen.last() else { unreachable!("the list comes last") };
    for ((name, _), seen) in tables.iter().zip(&seen) {
        let Seen::Rows(.., rows) = seen else { continue };
        let keys =
            stats.tables.iter().find(|it| it.name == name.to_string()).map(|it| it.keys as usize);
        require!(keys == Some(rows.len()), "debts", "{name} holds {keys:?} keys for {rows:?}");
    }
    session.record(Event::new(Kind::Read, begun, seen));
    check_space(session, &stats);
    check_accounts(session, store, &stats);
}

/// The size of the store's files whose names end so, and their number.
pub fn files(session: &Session, suffix: &str) -> (u64, u64) {
    let files = session.disk.files().into_iter().filter(|(path, _)| path.starts_with(DIR));
    let files = files.filter(|(path, _)| path.to_string_lossy().ends_with(suffix));
    files.fold((0, 0), |(bytes, count), (_, size_bytes)| (bytes + size_bytes, count + 1))
}

pub fn groups(stats: &Stats) -> u64 {
    stats.tables.iter().map(|table| table.compaction_groups).sum()
}

fn check_space(session: &Session, stats: &Stats) {
    let bound = session.run.config.resting_bound_bytes(session.opening, stats, groups(stats));
    require!(stats.data_bytes <= bound, "space", "{bound} bytes are allowed: {stats:?}");
    let on_disk = (files(session, "Data.db").0, files(session, "Blob.db"));
    let counted = (stats.data_bytes, (stats.blob_bytes, stats.blobs));
    require!(on_disk == counted, "space", "data and blobs take {on_disk:?}: {stats:?}");
    let pinned =
        (stats.snapshots, stats.pinned_versions, stats.pinned_bytes, stats.damaged_segments);
    require!(pinned == (0, 0, 0, 0), "debts", "something is kept for nobody: {stats:?}");
}

/// The accounts must equal a recount from the index, and those of a store that scans all afresh.
fn check_accounts(session: &Session, store: &Store, stats: &Stats) {
    let insides = insides(store);
    let mut live = vec![0; insides.descriptors.len()];
    let locations = insides.current.iter().map(|(.., at)| at).chain(&insides.pieces);
    locations.for_each(|at| live[at.segment().index()] += at.size_bytes());
    let (held, headed) = insides.pieced_values;
    require!(held == headed, "debts", "{held} values have pieces, and {headed} a head");
    for (descriptor, live) in insides.descriptors.iter().zip(live) {
        let is_right = descriptor.live_bytes == live && (live == 0 || descriptor.is_in_use());
        require!(is_right, "recount", "{live} live bytes in {descriptor:?}");
    }
    // Before the sync, which would hide it if the sync interval had not been kept.
    super::copies::image(session, Crash::Power);
    session.expect("syncing", || store.sync());
    let options =
        session.options(&session.crashed_copy(Crash::Power)).use_saved_index(false).read_only(true);
    let fresh = session.expect("opening", || options.open(DIR)).stats();
    let [ours, theirs] = [stats, &fresh].map(|it| (it.keys, it.live_bytes, it.blobs));
    require!(
        ours == theirs,
        "recount",
        "keys, bytes and blobs are {ours:?}, and {theirs:?} afresh"
    );
}
