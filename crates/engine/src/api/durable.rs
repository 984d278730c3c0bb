//! Waiting for durability without blocking a thread.

use crate::state::StoreState;
use crate::{Error, Result};
use logstor_format::Generation;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

/// Completes once a commit would survive power loss, or with the reason why it was not made.
///
/// The commit itself happened in the call that returned this, which like any write can block while
/// room is made or a blob is synced. The store's own thread then syncs, once for all that wait, so
/// this works with any runtime. A store without threads completes it at the next
/// [`Store::sync`](crate::Store::sync). Dropping it cancels nothing.
///
/// ```
/// async fn save(users: &logstor::Table) -> logstor::Result<()> {
///     users.put_async("ada", "v1").await
/// }
/// ```
#[derive(Debug)]
#[must_use = "it may hold an error"]
pub struct Durable {
    state: Arc<StoreState>,
    commit: Generation,
    refusal: Option<Error>,
    registered: Option<Waker>,
}

impl Durable {
    pub(crate) fn new(state: &Arc<StoreState>, outcome: Result<Generation>) -> Self {
        if state.status.check_process().is_ok() {
            state.status.sync_wanted.raise();
        }
        let commit = outcome.as_ref().copied().unwrap_or(Generation::LATEST);
        Self { state: state.clone(), commit, refusal: outcome.err(), registered: None }
    }

    /// Says at once whether the commit was made, so that a caller who pipelines can stop at the
    /// first refusal. The future that it gives back then fails only if the sync does.
    ///
    /// ```
    /// # let dir = tempfile::tempdir()?;
    /// # let entries = logstor::Store::open(dir.path())?.table("entries")?;
    /// let mut waiting = Vec::new();
    /// for number in 0..10u8 {
    ///     waiting.push(entries.put_async([number], "entry").accepted()?);
    /// }
    /// assert!(entries.put_async([0; 20_000], "the key is too long").accepted().is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn accepted(mut self) -> Result<Self> {
        self.refusal.take().map_or(Ok(self), Err)
    }
}

impl Future for Durable {
    type Output = Result<()>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        if let Some(error) = self.refusal.take() {
            return Poll::Ready(Err(error));
        }
        self.state.status.check_process()?;
        let task = context.waker();
        let is_new = !self.registered.as_ref().is_some_and(|known| known.will_wake(task));
        if is_new {
            self.registered = Some(task.clone());
        }
        self.state.group_commit.poll_synced(self.commit, is_new.then_some(task))
    }
}
