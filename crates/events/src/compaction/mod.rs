//! Size-tiered compaction, L0 to L1 to L2, as jobs that any thread advances a step at a time.

mod plan;
mod throttle;

use crate::catalog::Segment;
use crate::rewrite::{Cuts, Rewrite};
use crate::rows::Span;
use crate::search::{Merge, Scan, Source};
use crate::store::{Claim, Library};
use crate::{Level, Query, Result, Step, Tier};
use logstor_disk::sync::Mutex;
use plan::Plan;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;
use throttle::Throttle;

/// How long to wait for another thread that is in the middle of a step.
const POLL: Duration = Duration::from_millis(5);

#[derive(Debug)]
pub(crate) struct Compactor {
    library: Arc<Library>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// Jobs that no thread is advancing.
    ready: VecDeque<Job>,
    /// Where every job writes. Two may not write the same times to the same level.
    targets: Vec<(Level, Span)>,
    throttle: Throttle,
}

#[derive(Debug)]
struct Job {
    plan: Plan,
    phase: Phase,
    _claim: Claim,
}

#[derive(Debug)]
enum Phase {
    Planned,
    Writing(Box<Rewrite>),
    Written(Box<Rewrite>),
}

impl Compactor {
    pub fn new(library: Arc<Library>) -> Self {
        Self { library, state: Mutex::default() }
    }

    /// Advances one job. With `is_forced`, thresholds and the rate limit are ignored.
    pub fn step(&self, is_forced: bool) -> Result<Step> {
        let environment = &self.library.environment;
        let (now, rate) = (environment.clock.now(), environment.settings.compaction_rate_limit);
        let mut state = self.state.lock();
        let wait = state.throttle.wait(now);
        let workers = environment.settings.compaction_workers.max(is_forced.into());
        // A forced compaction goes level by level, so that nothing is merged twice.
        if state.targets.len() < if is_forced { 1 } else { workers } {
            self.start_job(&mut state, is_forced);
        }
        if !is_forced && !wait.is_zero() && !state.ready.is_empty() {
            return Ok(Step::Wait(wait));
        }
        let Some(mut job) = state.ready.pop_front() else {
            return Ok(if is_forced && !state.targets.is_empty() {
                Step::Wait(POLL)
            } else {
                Step::Idle
            });
        };
        drop(state);

        let outcome =
            job.advance(&self.library, if is_forced { environment.flush_threads() } else { 1 });
        if let Err(error) = &outcome {
            self.library.claims.set_aside_if_damaged(error);
        }
        let mut state = self.state.lock();
        match outcome {
            Ok(Some(size_bytes)) => {
                if let Some(rate) = rate.filter(|_| !is_forced) {
                    state.throttle.charge(now, size_bytes, rate);
                }
                state.ready.push_back(job);
            }
            _ => {
                let target = (job.plan.level, job.plan.span);
                state.targets.retain(|other| *other != target);
                drop(job);
            }
        }
        outcome.map(|_| Step::Worked)
    }

    fn start_job(&self, state: &mut State, is_forced: bool) {
        let Library { environment, catalog, claims, .. } = &*self.library;
        // Locked before the snapshot is taken: whatever is free then is still in the registry.
        let mut claims = claims.lock();
        let mut segments = catalog.snapshot().segments;
        segments
            .retain(|segment| segment.entry.tier() == Tier::Hot && !claims.is_set_aside(segment));
        let is_clear = |plan: &Plan| {
            !state
                .targets
                .iter()
                .any(|&(level, span)| level == plan.level && span.overlaps(plan.span))
        };
        let is_free = |segment: &Segment| claims.is_free(segment);
        let choose = |level| {
            plan::choose(level, &segments, is_free, &environment.settings, is_forced)
                .filter(is_clear)
        };
        // Scheduled, the deeper level goes first, or a steady flow of flushes would starve it.
        let levels = if is_forced { [Level::L1, Level::L2] } else { [Level::L2, Level::L1] };
        let reindex = || plan::reindex(&segments, is_free).filter(is_clear);
        if let Some(plan) = levels.into_iter().find_map(choose).or_else(reindex) {
            let claim = claims.claim(plan.inputs.iter().chain(&plan.absorbed).chain(&plan.crossed));
            state.targets.push((plan.level, plan.span));
            state.ready.push_back(Job { plan, phase: Phase::Planned, _claim: claim });
        }
    }

    pub fn abandon_jobs(&self) {
        *self.state.lock() = State::default();
    }
}

impl Job {
    /// Gives the bytes written, or `None` once the job is done.
    fn advance(&mut self, library: &Arc<Library>, threads: usize) -> Result<Option<u64>> {
        let mut written_bytes = 0;
        self.phase = match std::mem::replace(&mut self.phase, Phase::Planned) {
            Phase::Planned => Phase::Writing(Box::new(self.prepare(library)?)),
            Phase::Writing(mut rewrite) => {
                let before = rewrite.written_bytes;
                let is_done = rewrite.step(threads)?;
                written_bytes = rewrite.written_bytes - before;
                if is_done { Phase::Written(rewrite) } else { Phase::Writing(rewrite) }
            }
            Phase::Written(rewrite) => return self.swap(library, &rewrite).map(|()| None),
        };
        Ok(Some(written_bytes))
    }

    /// One late event must not cause a whole level to be rewritten. So a crossed segment is merged
    /// only if an event falls within it; the others become fences, at which outputs are cut.
    fn prepare(&mut self, library: &Arc<Library>) -> Result<Rewrite> {
        let Plan { level, inputs, absorbed, crossed, .. } = &mut self.plan;
        let sources =
            |segments: &[Arc<Segment>]| segments.iter().cloned().map(Source::Segment).collect();
        let mut fences = Vec::new();
        for segment in std::mem::take(crossed) {
            let Span { first, last } = segment.entry.contents.span;
            let scan = Scan::new(library.clone(), Query::all(), first.time..=last.time);
            if scan.count(sources(inputs), 1)? > 0 {
                absorbed.push(segment)
            } else {
                fences.push(first)
            }
        }
        inputs.append(absorbed);
        library.environment.count(|counters| counters.spared_segments += fences.len() as u64);
        let cuts =
            Cuts { size_bytes: plan::target_bytes(*level, &library.environment.settings), fences };
        Ok(Rewrite::new(library.clone(), Merge::of_all(library, sources(inputs)), *level, cuts))
    }

    fn swap(&self, library: &Library, rewrite: &Rewrite) -> Result<()> {
        let inputs = || self.plan.inputs.iter().map(|segment| &segment.entry);
        let events_in: u64 = inputs().map(|entry| entry.contents.events).sum();
        let events_out: u64 = rewrite.finished.iter().map(|entry| entry.contents.events).sum();
        assert_eq!(events_in, events_out, "a compaction keeps every event");
        library.catalog.commit(|registry| {
            registry.segments.retain(|entry| inputs().all(|input| input.id != entry.id));
            registry.segments.extend_from_slice(&rewrite.finished);
        })?;
        library.environment.count(|counters| counters.compactions += 1);
        tracing::debug!(level = %self.plan.level, events_in, bytes = rewrite.written_bytes, "compacted");
        Ok(())
    }
}
