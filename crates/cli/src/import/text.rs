//! The input as UTF-8, seen through a window that holds little more than the current row.

use super::unpack::{self, Unpacked};
use crate::failure::{Failure, Result, Status};
use crate::progress;
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8};
use indicatif::ProgressBar;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

/// The most text that one row may take.
pub const MAX_ROW_BYTES: usize = 32 << 20;
const READ_BYTES: usize = 128 << 10;

pub struct Text {
    source: Box<dyn Read>,
    /// Of the file. `source` gives UTF-8, unless the file is not what it seemed.
    encoding: &'static Encoding,
    decoder: Decoder,
    undecoded: Vec<u8>,
    window: String,
    consumed_bytes: usize,
    line: u64,
    after_return: bool,
    /// Why there is no more. A failure waits here until the sound text before it has been used.
    end: Option<Result>,
    bar: ProgressBar,
}

impl Text {
    pub fn open(path: &Path, named: Option<&'static Encoding>) -> Result<Self> {
        let (source, size_bytes): (Box<dyn Read>, _) = if path == Path::new("-") {
            (Box::new(io::stdin().lock()), None)
        } else {
            let file = File::open(path).map_err(|error| Failure::unreadable(path, &error))?;
            let size_bytes = file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
            (Box::new(file), size_bytes)
        };
        Self::new(source, path, named, progress::bytes("importing", size_bytes))
    }

    /// `path` is for messages.
    pub fn new(
        source: impl Read + 'static,
        path: &Path,
        named: Option<&'static Encoding>,
        bar: ProgressBar,
    ) -> Result<Self> {
        #[cfg(feature = "zstd")]
        let zstd: Option<unpack::Zstd> = Some(|input| Ok(Box::new(zstd::Decoder::new(input)?)));
        #[cfg(not(feature = "zstd"))]
        let zstd = None;
        let unpacked = unpack::unpack(Box::new(bar.wrap_read(source)), named, zstd, READ_BYTES);
        let Unpacked { text, encoding, .. } =
            unpacked.map_err(|error| match error.raw_os_error() {
                Some(_) => Failure::unreadable(path, &error),
                None => Failure::usage(format_args!("{}: {error}", path.display())),
            })?;
        let (start, source) = peek(text).map_err(read_failure)?;
        if start.starts_with(b"\0\0") {
            let why = "is binary or in UTF-32; save it as UTF-8 text";
            return Err(Failure::usage(format_args!("{} {why}", path.display())));
        }
        Ok(Self {
            source,
            encoding,
            decoder: UTF_8.new_decoder_without_bom_handling(),
            undecoded: vec![0; READ_BYTES],
            window: String::new(),
            consumed_bytes: 0,
            line: 1,
            after_return: false,
            end: None,
            bar,
        })
    }

    pub fn bar(&self) -> &ProgressBar {
        &self.bar
    }

    /// What has been read and not consumed.
    pub fn rest(&self) -> &str {
        &self.window[self.consumed_bytes..]
    }

    /// Whether [`Text::rest`] reaches to the end of the file.
    pub fn is_complete(&self) -> bool {
        matches!(self.end, Some(Ok(())))
    }

    /// The line on which [`Text::rest`] starts. LF, CRLF and CR each end one.
    pub fn line(&self) -> u64 {
        self.line
    }

    pub fn consume(&mut self, count: usize) {
        let bytes = &self.window.as_bytes()[self.consumed_bytes..][..count];
        for at in memchr::memchr2_iter(b'\n', b'\r', bytes) {
            let after_return = if at == 0 { self.after_return } else { bytes[at - 1] == b'\r' };
            self.line += u64::from(bytes[at] == b'\r' || !after_return);
        }
        self.after_return = bytes.last().map_or(self.after_return, |&last| last == b'\r');
        self.consumed_bytes += count;
    }

    /// Lengthens [`Text::rest`]; false at the end of the file. A long rest doubles, so that parsing
    /// a row again after each call takes linear time.
    pub fn extend(&mut self) -> Result<bool> {
        self.window.drain(..std::mem::take(&mut self.consumed_bytes));
        let before = self.window.len();
        let wanted = if before < READ_BYTES { 0 } else { (2 * before).min(MAX_ROW_BYTES) };
        while self.end.is_none() && self.window.len() <= wanted.max(before) {
            self.decode_more();
        }
        match &self.end {
            Some(end) if self.window.len() == before => end.clone().map(|()| false),
            _ => Ok(true),
        }
    }

    /// Consumes white space, and gives the character after it.
    pub fn skip_blanks(&mut self) -> Result<Option<char>> {
        loop {
            self.consume(self.rest().len() - self.rest().trim_start_matches(is_blank).len());
            if !self.rest().is_empty() || !self.extend()? {
                return Ok(self.rest().chars().next());
            }
        }
    }

    /// Like [`Text::skip_blanks`], but leaves the indentation of that character's line, where a tab
    /// may stand for an empty cell.
    pub fn first_visible(&mut self) -> Result<Option<char>> {
        loop {
            let (rest, visible) = (self.rest(), self.rest().trim_start_matches(is_blank));
            let (blanks, first) = (&rest[..rest.len() - visible.len()], visible.chars().next());
            self.consume(blanks.rfind(['\n', '\r']).map_or(0, |at| at + 1));
            if first.is_some() || !self.extend()? {
                return Ok(first);
            } else if self.rest().len() > MAX_ROW_BYTES {
                return Ok(self.rest().chars().next());
            }
        }
    }

    fn decode_more(&mut self) {
        let count = match self.source.read(&mut self.undecoded) {
            Ok(count) => count,
            Err(error) => {
                self.end =
                    (error.kind() != ErrorKind::Interrupted).then(|| Err(read_failure(error)));
                return;
            }
        };
        let (bytes, last) = (&self.undecoded[..count], count == 0);
        let room = self.decoder.max_utf8_buffer_length_without_replacement(count);
        self.window.reserve(room.expect("a small buffer"));
        let (outcome, _) =
            self.decoder.decode_to_string_without_replacement(bytes, &mut self.window, last);
        self.end = match outcome {
            DecoderResult::InputEmpty => last.then_some(Ok(())),
            _ => Some(Err(Failure::usage(unpack::mismatch(self.encoding)))),
        };
    }
}

/// Also the byte-order mark of a file that was appended to another, and DOS's end-of-file mark.
pub fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\x1a')
}

pub fn too_long(hint: &str) -> Failure {
    let limit = MAX_ROW_BYTES >> 20;
    Failure::usage(format_args!("the row is longer than the limit of {limit} MiB{hint}"))
}

/// A stream's first bytes, and the whole stream.
fn peek(mut source: impl Read + 'static) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    source.by_ref().take(2).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(io::Cursor::new(start).chain(source))))
}

fn read_failure(error: io::Error) -> Failure {
    match error.raw_os_error() {
        Some(_) => Failure::new(Status::Io, format_args!("cannot read the file: {error}")),
        None => Failure::usage(error),
    }
}
