//! Searches: each gives the model's answer, or a part of it and then an error.

use super::Driver;
use crate::events::workload::{BUCKET, Question};
use crate::events::{invariants, require};
use crate::runner::Failure;
use logstor_events::{Event, Events};

/// A search that other operations go on around.
pub(super) struct HeldSearch {
    events: Events,
    rest: std::vec::IntoIter<Event>,
    segment_ids: Vec<u64>,
}

impl Driver<'_> {
    pub(super) fn search(&mut self, seed: u64) -> Result<(), Failure> {
        let question = Question::draw(seed, self.machine.now_seconds());
        self.machine.bucket.state.lock().downloaded.clear();
        let Some(mut search) = self.start_search(&question)? else { return Ok(()) };
        let expected = search.rest.len() as u64;
        if !self.read(&mut search, usize::MAX)? && self.machine.weather.object_percent == 100 {
            self.trace.reach("search failed in an outage");
        }
        let count = self.attempt(|store| question.put_to(store).count())?.unwrap_or(expected);
        require(count == expected, "wrong count", || {
            format!("{count}, not {expected}: {question:?}")
        })?;

        let (by_field, by_time) = question.counts(self.model.visible());
        if let Some(counts) =
            self.attempt(|store| question.put_to(store).limit(None).count_by("n"))?
        {
            let counts =
                counts.into_iter().map(|(value, count)| (value.map(|it| it.to_string()), count));
            require(by_field == counts.collect(), "wrong counts by field", || {
                format!("{question:?}")
            })?;
        }
        if let Some(counts) =
            self.attempt(|store| question.put_to(store).limit(None).histogram(BUCKET))?
        {
            require(by_time == counts.into_iter().collect(), "wrong histogram", || {
                format!("{question:?}")
            })?;
        }

        let downloaded = std::mem::take(&mut self.machine.bucket.state.lock().downloaded);
        for segment in self.store.stats().segments {
            let was_fetched =
                segment.object_key.as_ref().is_some_and(|key| downloaded.contains(key));
            let is_needed =
                !segment.is_local && question.may_need(segment.first_time, segment.last_time);
            require(is_needed || !was_fetched, "needless download", || {
                format!("{segment:?}: {question:?}")
            })?;
        }
        if self.machine.disk.has_crashed() {
            return Ok(());
        }
        invariants::cache_is_bounded(&self.machine.disk, &self.machine.config.settings)
    }

    pub(super) fn hold_search(&mut self, seed: u64) -> Result<(), Failure> {
        let question = Question::draw(seed, self.machine.now_seconds());
        if let Some(mut search) = self.start_search(&question)?
            && self.read(&mut search, 1)?
        {
            self.held.push(search);
        }
        Ok(())
    }

    pub(super) fn finish_searches(&mut self) -> Result<(), Failure> {
        let segments = self.store.stats().segments;
        for mut search in std::mem::take(&mut self.held) {
            let is_gone = |id: &u64| segments.iter().all(|segment| segment.id != *id);
            let has_outlived = search.rest.len() > 0 && search.segment_ids.iter().any(is_gone);
            self.trace.count("search outlived its segments", has_outlived.into());
            self.read(&mut search, usize::MAX)?;
        }
        Ok(())
    }

    fn start_search(&mut self, question: &Question) -> Result<Option<HeldSearch>, Failure> {
        let rest = question.answer(self.model.visible()).into_iter();
        let segment_ids = self.store.stats().segments.iter().map(|segment| segment.id).collect();
        let events = self.attempt(|store| question.put_to(store).events())?;
        Ok(events.map(|events| HeldSearch { events, rest, segment_ids }))
    }

    /// Checks up to `count` more events. False if the search ended in an error.
    fn read(&mut self, search: &mut HeldSearch, count: usize) -> Result<bool, Failure> {
        for _ in 0..count {
            let Some(found) = self.attempt(|_| search.events.next().transpose())? else {
                return Ok(false);
            };
            let expected = search.rest.next();
            require(found == expected, "wrong answer", || format!("{found:?}, not {expected:?}"))?;
            if found.is_none() {
                break;
            }
        }
        Ok(true)
    }
}
