//! `events search`.

use super::Place;
use super::display::Display;
use super::interrupt::Interrupt;
use super::reading::{self, Reading};
use super::resuming::{Logs, POLL};
use crate::failure::Result;
use crate::{output, units};
use clap::{ArgGroup, Args};
use logstor_events::{
    Batch, Bookmark, Event, InputCounts, LineReader, Options, Query, Settings, Store, Timestamp,
};
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

/// With no store, so much of the matching lines is held in memory before it is compressed.
const PIPE_THRESHOLD_BYTES: u64 = 64 << 20;

/// Print the lines that match a query, in time order: of a store, a log file, or "-" for standard input
#[derive(Args)]
#[command(
    group(ArgGroup::new("counts").conflicts_with_all(["times", "context", "follow"])),
    mut_arg("dir", |dir| dir.index(1).value_name("DIR|FILE|-").help("An event store's directory, a log file, or \"-\"")),
    after_help = r#"A query has words, "phrases" and comparisons of fields, joined by AND, OR, NOT and brackets.
Words match in any case, and whole unless they start or end with *.
A time is 2024-05-01, 2024-05-01T12:00:00Z, 1714564800 or 90m (ago).

Examples:
  logstor events search logs 'error NOT "connection reset"' --since 2h
  logstor events search logs 'status>=500 AND (cart OR checkout)' --count
  logstor events search logs --reverse --limit 20
  logstor events search logs 'status>=500' --count-by path --limit 10
  logstor events search logs timeout --since 5m --follow
  kubectl logs api | logstor events search - error --histogram 1m"#
)]
pub struct Search {
    #[command(flatten)]
    place: Place,
    /// Several arguments are read as one query [default: every line]
    #[arg(index = 2)]
    query: Vec<String>,
    /// Only events at or after this time
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Only events before this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Print only the number of matches
    #[arg(long, group = "counts")]
    count: bool,
    /// Count the matches by their value of a field, the commonest first
    #[arg(long, value_name = "FIELD", group = "counts", conflicts_with = "reverse")]
    count_by: Option<String>,
    /// Count the matches in spans of time, such as 1m or 1h
    #[arg(long, value_name = "TIME", group = "counts", value_parser = units::parse_duration)]
    histogram: Option<Duration>,
    /// Stop after this many matches, or rows of counts
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// The newest first
    #[arg(long)]
    reverse: bool,
    /// Start each line with the event's time in UTC and a tab
    #[arg(long)]
    times: bool,
    /// Also print this many lines of the same file before and after each match
    #[arg(short = 'C', long, value_name = "N", conflicts_with = "reverse")]
    context: Option<usize>,
    /// Print JSON Lines
    #[arg(long)]
    json: bool,
    /// Go on printing matches as they arrive
    #[arg(long, conflicts_with_all = ["reverse", "context"])]
    follow: bool,
    // --zone also serves --since and --until. The others serve only a search with no store.
    #[command(flatten)]
    reading: Reading,
}

/// The query, and the times that it is limited to.
struct Question {
    query: Query,
    since: Option<Timestamp>,
    until: Option<Timestamp>,
}

impl Question {
    fn put_to<'a>(&'a self, store: &'a Store) -> logstor_events::Search<'a> {
        store.search(&self.query).since(self.since).until(self.until)
    }

    fn is_in_time(&self, event: &Event) -> bool {
        self.since.is_none_or(|since| event.time >= since)
            && self.until.is_none_or(|until| event.time < until)
    }
}

impl Search {
    pub fn run(self) -> Result {
        let ((query, notes), now) =
            (Query::parse_with_notes(&self.query.join(" "))?, Timestamp::now());
        notes.iter().for_each(output::note);
        let time = |text: &Option<String>| {
            text.as_ref().map(|text| Timestamp::parse_in(text, &self.reading.zone, now)).transpose()
        };
        let question = Question { query, since: time(&self.since)?, until: time(&self.until)? };
        let display = &mut Display::new(&question.query, self.json, self.times);
        let path = &self.place.dir;
        let is_log = reading::is_stdin(path) || path.metadata().is_ok_and(|it| !it.is_dir());
        if !is_log {
            self.reading.refuse_for_a_store()?;
        }
        match (is_log, self.follow) {
            (false, false) => {
                self.answer(&question, &self.place.options()?.follow().open(path)?, display)?
            }
            (false, true) => self.follow_store(&question, display)?,
            (true, false) => self.answer(&question, &self.load_log(&question.query)?, display)?,
            (true, true) => self.follow_log(&question, display)?,
        }
        display.flush()?;
        if !display.has_found && question.query.compares_fields() {
            output::note(
                "nothing matched; to find text such as uid=0 rather than a field, put it in double quotes",
            );
        }
        Ok(())
    }

    fn answer(&self, question: &Question, store: &Store, display: &mut Display) -> Result {
        let search = question.put_to(store).limit(self.limit).newest_first(self.reverse);
        if self.count {
            display.count(search.count()?)?;
        } else if let Some(field) = &self.count_by {
            display.counts(field, &search.count_by(field)?)?;
        } else if let Some(width) = self.histogram {
            display.histogram(width, &search.histogram(width)?)?;
        } else if let Some(count) = self.context {
            for line in search.in_context(count)? {
                let line = line?;
                if line.starts_run() {
                    display.gap()?;
                }
                display.event(line.event(), Some(line.is_match()))?;
            }
        } else {
            for event in search.events()? {
                display.event(&event?, None)?;
            }
        }
        Ok(())
    }

    fn follow_store(&self, question: &Question, display: &mut Display) -> Result {
        let (options, mut bookmark) = (self.place.options()?.follow(), Bookmark::default());
        let mut remaining = self.limit.unwrap_or(u64::MAX);
        loop {
            let start = Instant::now();
            let store = options.open(&self.place.dir)?;
            let opening = start.elapsed();
            for event in question.put_to(&store).limit(remaining).events_after(&mut bookmark)? {
                display.event(&event?, None)?;
                remaining -= 1;
            }
            // While it is open, the writer can remove nothing.
            drop(store);
            display.flush()?;
            if remaining == 0 {
                return Ok(());
            }
            // Opening reads the whole WAL, which must not keep a core busy.
            std::thread::sleep(POLL.max(3 * opening));
        }
    }

    /// A store in memory, with the lines of the log that the answer needs.
    fn load_log(&self, query: &Query) -> Result<Store> {
        let mut settings =
            if self.place.config.is_some() { self.place.settings()? } else { Settings::default() };
        (settings.s3_bucket, settings.retention) = (None, None);
        settings.flush_threshold = settings.flush_threshold.min(PIPE_THRESHOLD_BYTES);
        let store = Options::new().settings(settings).background_threads(false).open_in_memory()?;
        self.read_log(&mut |batch| {
            if self.context.is_none() {
                batch.retain(query);
            }
            store.append_batch(batch)?;
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(store)
    }

    fn read_log(&self, sink: &mut dyn FnMut(&mut Batch) -> Result<ControlFlow<()>>) -> Result {
        let (path, mut batch) = (&self.place.dir, Batch::new());
        let mut reader: LineReader =
            self.reading.open(path, |file| file, |pipe| Interrupt::default().watch(pipe))?;
        while reader.read_batch(&mut batch).map_err(|error| reading::failure_in(path, error))?
            && sink(&mut batch)?.is_continue()
        {}
        reader.doubts().iter().for_each(|doubt| reading::tell_doubt(path, doubt));
        if let left_out @ 1.. = reader.counts().fields_left_out {
            output::note(format_args!("{} left out for a limit", output::count(left_out, "field")));
        }
        Ok(())
    }

    /// Prints lines as they come, whatever their times.
    fn follow_log(&self, question: &Question, display: &mut Display) -> Result {
        let mut remaining = self.limit.unwrap_or(u64::MAX);
        let mut show = |batch: &mut Batch| -> Result<ControlFlow<()>> {
            batch.retain(&question.query);
            for event in batch.iter().filter(|event| question.is_in_time(event)) {
                if remaining > 0 {
                    display.event(&event, None)?;
                    remaining -= 1;
                }
            }
            display.flush()?;
            Ok(if remaining == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        };
        let path = &self.place.dir;
        if reading::is_stdin(path) || !path.is_file() {
            return self.read_log(&mut show);
        }
        let mut logs = Logs::new(std::slice::from_ref(path), &self.reading, None, true)?;
        let mut shown = Ok(ControlFlow::Continue(()));
        while matches!(shown, Ok(ControlFlow::Continue(()))) {
            let mut sink = |batch: &mut Batch| {
                shown = show(batch);
                Ok(*shown.as_ref().unwrap_or(&ControlFlow::Break(())))
            };
            logs.catch_up(&mut sink, &mut InputCounts::default())?;
            std::thread::sleep(POLL);
        }
        shown.map(drop)
    }
}
