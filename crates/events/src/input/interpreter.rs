//! Makes events of one input's lines.

use super::fields::{FieldSet, Form};
use super::splitter::Splitter;
use super::time::{TimeFinder, Votes};
use super::unpack::{self, Unpacked};
use super::{Doubt, InputCounts, InputOptions};
use crate::{Batch, Error, Result, Timestamp};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use std::io::Read;

/// How many lines the layout is learnt from, at most.
const SAMPLE_LINES: usize = 1000;

pub(crate) struct Interpreter {
    times: TimeFinder,
    pub counts: InputCounts,
    source: Option<String>,
    encoding: Option<&'static Encoding>,
    fields: FieldSet,
    has_learnt: bool,
}

impl Interpreter {
    pub fn new(options: InputOptions) -> Result<Self> {
        let encoding = options.encoding.as_deref().map(|name| {
            let wrong = |why| Error::settings(format!("encoding {name:?}: {why}"));
            unpack::parse_encoding(name).map_err(wrong)
        });
        Ok(Self {
            encoding: encoding.transpose()?,
            times: TimeFinder::new(&options)?,
            counts: InputCounts::default(),
            source: options.source,
            fields: FieldSet::default(),
            has_learnt: false,
        })
    }

    pub fn unpack<'a>(&mut self, input: impl Read + 'a, read_bytes: usize) -> Result<Unpacked<'a>> {
        let zstd: unpack::Zstd = |input| Ok(Box::new(zstd::Decoder::new(input)?));
        let unpacked = unpack::unpack(Box::new(input), self.encoding, Some(zstd), read_bytes);
        let unpacked = unpacked.map_err(|source| Error::Input { line: 1, source })?;
        self.counts.utf16 = [UTF_16LE, UTF_16BE].contains(&unpacked.encoding);
        Ok(unpacked)
    }

    /// Learns from the input's first lines, and reads on while a date has two readings.
    pub fn look_ahead(&mut self, input: impl Read, read_bytes: usize) -> Result<()> {
        let mut splitter = Splitter::new(self.unpack(input, read_bytes)?.text, read_bytes);
        // An error is met again, after the lines before it have been delivered.
        let has_line = |splitter: &mut Splitter| splitter.has_line(true).unwrap_or(false);
        if has_line(&mut splitter) {
            self.times.calendar.read_clock();
            self.learn_layout(&splitter);
        }
        let mut count = 0;
        while (count < SAMPLE_LINES || self.times.calendar.is_undecided())
            && has_line(&mut splitter)
        {
            self.observe(splitter.line());
            splitter.pass();
            count += 1;
        }
        Ok(())
    }

    pub fn doubts(&self) -> Vec<Doubt> {
        self.times.doubts()
    }

    /// What the next line's time may follow on from: the last time, and its year and month if it had no year.
    pub fn past(&self) -> (Option<i64>, Option<(i16, i8)>) {
        (self.times.calendar.last.map(Timestamp::as_nanos), self.times.calendar.last_month)
    }

    pub fn set_past(&mut self, (last, month): (Option<i64>, Option<(i16, i8)>)) {
        (self.times.calendar.last, self.times.calendar.last_month) =
            (last.map(Timestamp::from_nanos), month);
    }

    /// `splitter` has a line.
    pub fn start_batch(&mut self, splitter: &Splitter) {
        self.times.calendar.read_clock();
        if !self.has_learnt {
            self.learn_layout(splitter);
            for (count, line) in splitter.lines_at_hand().enumerate() {
                if count >= SAMPLE_LINES && !self.times.calendar.is_undecided() {
                    break;
                }
                self.observe(line);
            }
        }
    }

    fn learn_layout(&mut self, splitter: &Splitter) {
        let mut votes = Votes::default();
        for line in splitter.lines_at_hand().take(SAMPLE_LINES) {
            self.fields.read(line);
            self.times.vote(line, &self.fields, &mut votes);
        }
        self.times.learn(votes);
        self.has_learnt = true;
    }

    fn observe(&mut self, line: &[u8]) {
        self.fields.read(line);
        self.times.observe(line, &self.fields);
    }

    pub fn push(&mut self, line: &[u8], batch: &mut Batch) -> Result<()> {
        let Self { times, counts, source, fields, .. } = self;
        fields.read(line);
        let found = times.find(line, fields);
        let time = found.map_or_else(|| times.calendar.fallback(), |found| found.time);
        batch.push_encoded(time, line, fields.encode(source.as_deref(), line.len()))?;
        let is_json = fields.form == Form::Json;
        counts.lines += 1;
        counts.json += u64::from(is_json);
        counts.broken_json += u64::from(!is_json && line.trim_ascii_start().starts_with(b"{"));
        counts.not_utf8 += u64::from(!line.is_ascii() && str::from_utf8(line).is_err());
        counts.without_time += u64::from(found.is_none());
        counts.without_year += u64::from(found.is_some_and(|found| found.lacks_year()));
        counts.fields_left_out += fields.left_out;
        Ok(())
    }
}
