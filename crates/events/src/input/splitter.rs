//! Cuts text into lines.

use super::unpack::Input;
use crate::MAX_EVENT_BYTES;
use std::io::{self, ErrorKind, Read};

pub(crate) struct Splitter<'a> {
    input: Input<'a>,
    buffer: Vec<u8>,
    /// The part of `buffer` that has been read and not yet passed.
    start: usize,
    end: usize,
    /// Where the search for a line end goes on.
    searched: usize,
    /// Whether a lone `\r` ends a line, once that is known. The first `\n` puts an end to it.
    has_lone_returns: Option<bool>,
    is_at_end: bool,
    /// Whether text after the last `\n` is left for later.
    is_growing: bool,
    /// Where the last run of lines began in `buffer`.
    run_start: usize,
}

impl<'a> Splitter<'a> {
    pub fn new(input: Input<'a>, read_bytes: usize) -> Self {
        let (start, end, searched, run_start, has_lone_returns, is_at_end, is_growing) =
            Default::default();
        let buffer = vec![0; read_bytes.max(1)];
        Self {
            input,
            buffer,
            start,
            end,
            searched,
            run_start,
            has_lone_returns,
            is_at_end,
            is_growing,
        }
    }

    /// Has only `\n` end lines, so that they do not depend on where reading starts.
    pub fn resumable(self, is_growing: bool) -> Self {
        Self { has_lone_returns: Some(false), is_growing, ..self }
    }

    /// The lines passed, with their ends, since the last call that could wait.
    pub fn last_run(&self) -> &[u8] {
        &self.buffer[self.run_start..self.start]
    }

    pub fn has_unfinished_line(&self) -> bool {
        self.start < self.end
    }

    /// Whether there is a next line. It reads only if no whole line is at hand, and it `may_wait`.
    pub fn has_line(&mut self, may_wait: bool) -> io::Result<bool> {
        loop {
            if may_wait {
                self.run_start = self.start;
            }
            if self.find_line_end() {
                return Ok(true);
            } else if self.take_lone_returns() {
                continue;
            } else if self.is_at_end || !may_wait {
                return Ok(self.is_at_end && !self.is_growing && self.start < self.end);
            }
            self.fill()?;
        }
    }

    /// The line that [`Self::has_line`] found, without its end.
    pub fn line(&self) -> &[u8] {
        let line = &self.buffer[self.start..self.searched];
        line.strip_suffix(b"\r").filter(|_| self.searched < self.end).unwrap_or(line)
    }

    /// That line, and the whole ones after it that have been read.
    pub fn lines_at_hand(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let other_end = if self.has_lone_returns == Some(true) { b'\r' } else { b'\n' };
        let ends = move |&byte: &u8| byte == b'\n' || byte == other_end;
        let lines = self.buffer[self.start..self.end].split_inclusive(ends);
        lines
            .filter(move |line| self.is_at_end || line.last().is_some_and(ends))
            .map(<[u8]>::trim_ascii_end)
    }

    /// Moves past that line.
    pub fn pass(&mut self) {
        let line_end = self.buffer[..self.end].get(self.searched);
        if self.has_lone_returns.is_none() || line_end == Some(&b'\n') {
            self.has_lone_returns = Some(false);
        }
        self.searched += usize::from(line_end.is_some());
        self.start = self.searched;
    }

    /// Moves `searched` to the end of the line, or else of what has been read.
    fn find_line_end(&mut self) -> bool {
        let rest = &self.buffer[self.searched..self.end];
        let found = match self.has_lone_returns == Some(true) {
            true => memchr::memchr2(b'\r', b'\n', rest),
            false => memchr::memchr(b'\n', rest),
        };
        let (at, is_ended) = match found.map(|at| (at, &rest[at..])) {
            // It may be the first half of `\r\n`.
            Some((at, [b'\r'])) if !self.is_at_end => (at, false),
            Some((at, [b'\r', b'\n', ..])) => (at + 1, true),
            Some((at, _)) => (at, true),
            None => (rest.len(), false),
        };
        self.searched += at;
        is_ended
    }

    /// Lines end in a lone `\r` if the whole input, or its first mebibyte, has those and no `\n`.
    fn take_lone_returns(&mut self) -> bool {
        let is_undecided = self.has_lone_returns.is_none();
        let head = &self.buffer[..self.end.min(1 << 20).saturating_sub(1)];
        let has_them =
            is_undecided && (self.is_at_end || self.end > 1 << 20) && head.contains(&b'\r');
        if has_them {
            (self.has_lone_returns, self.searched) = (Some(true), self.start);
        }
        has_them
    }

    fn fill(&mut self) -> io::Result<()> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.end, self.searched, self.start) =
                (self.end - self.start, self.searched - self.start, 0);
        }
        if self.end > MAX_EVENT_BYTES + 1 {
            return Err(io::Error::other(format!(
                "longer than the limit of {MAX_EVENT_BYTES} bytes"
            )));
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end + self.end.min(super::READ_BYTES), 0);
        }
        match self.input.read(&mut self.buffer[self.end..]) {
            Ok(count) => (self.end, self.is_at_end) = (self.end + count, count == 0),
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
