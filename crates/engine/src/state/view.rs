//! An open snapshot.

use super::StoreState;
use super::catalog::Tables;
use super::read::Moment;
use super::snapshots::Kept;
use logstor_format::Generation;
use std::sync::Arc;

#[derive(Debug)]
pub struct View {
    pub state: Arc<StoreState>,
    pub moment: Moment,
}

impl View {
    pub fn new(state: &Arc<StoreState>) -> Arc<Self> {
        Self::at(state, state.snapshots.open(|| state.writer.last_commit()))
    }

    /// Also gives the tables as of the snapshot, for which it waits for the writer lock.
    pub fn with_tables(state: &Arc<StoreState>) -> (Arc<Self>, Arc<Tables>) {
        let (commit, tables) = state.writer.inspect(|_| {
            (state.snapshots.open(|| state.writer.last_commit()), state.catalog.tables())
        });
        (Self::at(state, commit), tables)
    }

    fn at(state: &Arc<StoreState>, commit: Generation) -> Arc<Self> {
        // After the commit is fixed, so that a key deleted for having expired has expired by then.
        let moment = Moment { commit, time: Some(state.clock.now()) };
        Arc::new(Self { state: state.clone(), moment })
    }
}

impl Drop for View {
    fn drop(&mut self) {
        for Kept { table, key, until, .. } in self.state.snapshots.close(self.moment.commit) {
            let mut appender = self.state.writer.appender();
            let location = appender.lock(table.shard(&key)).release_version(&key, until);
            self.state.snapshots.unpin(location);
            location.inspect(|&location| appender.accounts().released(location));
        }
    }
}
