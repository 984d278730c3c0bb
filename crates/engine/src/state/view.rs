//! An open snapshot.

use super::catalog::Tables;
use super::read::Moment;
use super::writer::Appender;
use super::{StoreState, release};
use std::sync::Arc;

/// A clock may tick at every reading while commits never pause. After this many tries for a quiet
/// moment, a snapshot also tries to make one. During a long append it finds one.
const TRIES: usize = 3;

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
        // The commit must be the last one at the time that goes with it. With an earlier commit, a
        // key that was renewed in time would have expired; with a later one, a key that had not yet
        // expired could be gone. So either no commit or no time may pass between reading the two.
        let (mut time_before, mut tries) = (None, 0..TRIES);
        loop {
            if tries.next().is_none()
                && let Some(appender) = state.writer.try_appender()
            {
                return Self::between_commits(state, &appender);
            }
            let view = Self::open(state);
            let Moment { commit, time } = view.moment;
            time.inspect(|&now| state.writer.await_deadline(now));
            if state.writer.last_commit() == commit || time_before == time {
                return Arc::new(view);
            }
            time_before = time;
        }
    }

    /// Also gives the tables as of the snapshot, for which it waits for the writer lock.
    pub fn with_tables(state: &Arc<StoreState>) -> (Arc<Self>, Arc<Tables>) {
        let appender = state.writer.appender();
        (Self::between_commits(state, &appender), state.catalog.tables())
    }

    fn between_commits(state: &Arc<StoreState>, _: &Appender<'_>) -> Arc<Self> {
        Arc::new(Self::open(state))
    }

    fn open(state: &Arc<StoreState>) -> Self {
        let commit = state.snapshots.open(|| state.writer.last_commit());
        let mut view = Self { state: state.clone(), moment: Moment { commit, time: None } };
        view.moment.time = Some(state.clock.now());
        view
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
