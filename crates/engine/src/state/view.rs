//! An open snapshot.

use super::catalog::Tables;
use super::read::Moment;
use super::{StoreState, release};
use logstor_format::Generation;
use std::sync::Arc;

/// A clock may tick at every reading, so the search for a quiet moment must end.
const TRIES: usize = 4;

#[derive(Debug)]
pub struct View {
    pub state: Arc<StoreState>,
    pub moment: Moment,
}

impl View {
    /// Takes no lock that a commit holds for long.
    pub fn new(state: &Arc<StoreState>) -> Arc<Self> {
        if state.status.check_process().is_err() {
            return Arc::new(Self { state: state.clone(), moment: Moment::NOW });
        }
        Self::open(state, || (state.snapshots.open(|| state.writer.last_commit()), ())).0
    }

    /// Also gives the tables as of the snapshot, for which it waits for the writer lock.
    pub fn with_tables(state: &Arc<StoreState>) -> (Arc<Self>, Arc<Tables>) {
        let open = || (state.snapshots.open(|| state.writer.last_commit()), state.catalog.tables());
        Self::open(state, || state.writer.inspect(|_| open()))
    }

    /// The commit must be the last one at the time that goes with it. With an earlier commit, a key
    /// that was renewed in time would have expired; with a later one, a key that had not yet expired
    /// could be gone. So either no commit or no time may pass between reading the two.
    fn open<T>(state: &Arc<StoreState>, open: impl Fn() -> (Generation, T)) -> (Arc<Self>, T) {
        let (mut time_before, mut tries) = (None, 1..TRIES);
        loop {
            let (commit, seen) = open();
            let mut view = Self { state: state.clone(), moment: Moment { commit, time: None } };
            let now = state.clock.now();
            state.writer.await_deadline(now);
            view.moment.time = Some(now);
            let is_quiet = state.writer.last_commit() == commit || time_before == Some(now);
            if is_quiet || tries.next().is_none() {
                return (Arc::new(view), seen);
            }
            time_before = Some(now);
        }
    }
}

impl Drop for View {
    fn drop(&mut self) {
        let state = &self.state;
        if state.status.check_process().is_ok() && state.snapshots.close(self.moment.commit) {
            release::in_passing(state);
        }
    }
}
