//! Events and counts, for a person, a pipe or a program that reads JSON.

use crate::escape::Escaped;
use crate::output;
use base64::prelude::{BASE64_STANDARD, Engine};
use logstor_events::{Event, Query, Timestamp, Value};
use serde_json::{Value as Json, json};
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::time::Duration;

const BAR_CELLS: u64 = 40;

/// A longer stretch of empty spans shows as one row.
const MAX_EMPTY_ROWS: i128 = 60;

pub struct Display<'a> {
    out: BufWriter<StdoutLock<'static>>,
    query: &'a Query,
    is_json: bool,
    has_times: bool,
    is_terminal: bool,
    has_colour: bool,
    /// Whether anything has matched.
    pub has_found: bool,
}

impl<'a> Display<'a> {
    pub fn new(query: &'a Query, is_json: bool, has_times: bool) -> Self {
        let is_terminal = io::stdout().is_terminal();
        let has_colour = is_terminal
            && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty())
            && std::env::var_os("TERM").is_none_or(|it| it != "dumb");
        Self {
            out: output::stdout(),
            query,
            is_json,
            has_times,
            is_terminal,
            has_colour,
            has_found: false,
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    /// `is_match` is given if other events are shown too.
    pub fn event(&mut self, event: &Event, is_match: Option<bool>) -> io::Result<()> {
        self.has_found = true;
        if self.is_json {
            let fields = event.fields.iter().map(|(name, value)| (name.clone(), to_json(value)));
            let mut object = json!({"time": event.time.to_string(), "line": String::from_utf8_lossy(&event.line)});
            object["fields"] = Json::Object(fields.collect());
            if str::from_utf8(&event.line).is_err() {
                object["line_base64"] = BASE64_STANDARD.encode(&event.line).into();
            }
            is_match.into_iter().for_each(|is_match| object["match"] = is_match.into());
            return output::write_json(&object, &mut self.out);
        }
        if self.has_times {
            write!(self.out, "{}\t", event.time)?;
        }
        if !self.is_terminal {
            self.out.write_all(&event.line)?;
            return self.out.write_all(b"\n");
        }
        let is_coloured = self.has_colour && is_match != Some(false);
        let places = if is_coloured { self.query.places_in(&event.line) } else { Vec::new() };
        write_coloured(&event.line, &places, &mut self.out)?;
        self.out.flush()
    }

    /// Parts two runs of lines.
    pub fn gap(&mut self) -> io::Result<()> {
        if self.has_found && !self.is_json { writeln!(self.out, "--") } else { Ok(()) }
    }

    pub fn count(&mut self, count: u64) -> io::Result<()> {
        self.has_found = count > 0;
        if self.is_json {
            writeln!(self.out, "{}", json!({"count": count}))
        } else {
            writeln!(self.out, "{count}")
        }
    }

    pub fn counts(&mut self, field: &str, counts: &[(Option<Value>, u64)]) -> io::Result<()> {
        self.has_found = !counts.is_empty();
        for (value, count) in counts {
            match value {
                _ if self.is_json => {
                    writeln!(
                        self.out,
                        "{}",
                        json!({"count": count, "value": value.as_ref().map(to_json)})
                    )?;
                }
                Some(value) => {
                    writeln!(self.out, "{count}\t{}", Escaped::message(&value.to_string()))?
                }
                None => {
                    self.out.flush()?;
                    output::note(format_args!(
                        "{} had no field {field}",
                        output::count(*count, "matching line")
                    ));
                }
            }
        }
        Ok(())
    }

    pub fn histogram(&mut self, width: Duration, buckets: &[(Timestamp, u64)]) -> io::Result<()> {
        self.has_found = !buckets.is_empty();
        if self.is_terminal && !self.is_json {
            return write_bars(width, buckets, &mut self.out);
        }
        buckets.iter().try_for_each(|(time, count)| match self.is_json {
            true => writeln!(self.out, "{}", json!({"count": count, "time": time.to_string()})),
            false => writeln!(self.out, "{count}\t{time}"),
        })
    }
}

fn to_json(value: &Value) -> Json {
    match value {
        Value::Integer(number) => (*number).into(),
        Value::Float(number) if number.is_finite() => (*number).into(),
        Value::Bool(truth) => (*truth).into(),
        other => other.to_string().into(),
    }
}

/// Only our own codes reach the terminal.
fn write_coloured(
    line: &[u8],
    places: &[std::ops::Range<usize>],
    out: &mut impl Write,
) -> io::Result<()> {
    let escaped = |text: &[u8], out: &mut dyn Write| {
        text.split_inclusive(|byte| b"\t\n".contains(byte)).try_for_each(|part| match part {
            [text @ .., end @ (b'\t' | b'\n')] => {
                write!(out, "{}{}", Escaped::message(text), char::from(*end))
            }
            text => write!(out, "{}", Escaped::message(text)),
        })
    };
    let mut at = 0;
    for place in places {
        escaped(&line[at..place.start], out)?;
        write!(out, "\x1b[1;31m")?;
        escaped(&line[place.clone()], out)?;
        write!(out, "\x1b[0m")?;
        at = place.end;
    }
    escaped(&line[at..], out)?;
    writeln!(out)
}

/// With rows for empty spans, since a silence is news too.
fn write_bars(
    width: Duration,
    buckets: &[(Timestamp, u64)],
    out: &mut impl Write,
) -> io::Result<()> {
    let most = buckets.iter().map(|bucket| bucket.1).fold(1, u64::max);
    let (digits, width) = (most.to_string().len(), width.as_nanos() as i128);
    let mut last = None;
    for &(time, count) in buckets {
        let nanos = i128::from(time.as_nanos());
        let from = last.replace(nanos).unwrap_or(nanos);
        let (steps, step) = ((nanos - from).abs() / width, (nanos - from).signum() * width);
        if steps > MAX_EMPTY_ROWS + 1 {
            writeln!(out, "… {} with no match", output::count((steps - 1) as u64, "span"))?;
        } else {
            let empty = (1..steps).map(|index| Timestamp::from_nanos((from + index * step) as i64));
            empty.into_iter().try_for_each(|time| writeln!(out, "{time}  {:>digits$}", 0))?;
        }
        let bar = "█".repeat((count * BAR_CELLS).div_ceil(most) as usize);
        writeln!(out, "{time}  {count:>digits$}  {bar}")?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_are_coloured_and_the_lines_own_codes_are_not_obeyed() {
        let (line, mut shown) = (b"\x1b[2Jdisk\tfull", Vec::new());
        write_coloured(line, &Query::parse("disk").unwrap().places_in(line), &mut shown).unwrap();
        assert_eq!(shown, b"\\x1b[2J\x1b[1;31mdisk\x1b[0m\tfull\n");
    }

    #[test]
    fn bars_are_in_proportion_and_silences_show() {
        let buckets =
            [(0, 40), (2, 1), (500, 20)].map(|(at, count)| (Timestamp::from_seconds(at), count));
        let mut shown = Vec::new();
        write_bars(Duration::from_secs(1), &buckets, &mut shown).unwrap();
        let shown = String::from_utf8(shown).unwrap();
        assert!(shown.lines().map(|row| row.matches('█').count()).eq([40, 0, 1, 0, 20]), "{shown}");
        assert!(shown.contains("00:00:01Z   0\n") && shown.contains("497 spans"), "{shown}");
    }
}
