//! Log files to events: `unpack` gives text, `splitter` lines, and `interpreter` their fields and times.

mod fields;
mod interpreter;
mod options;
mod splitter;
mod time;
mod unpack;

pub(crate) use interpreter::Interpreter;
pub use options::{Doubt, InputCounts, InputOptions};
pub(crate) use splitter::Splitter;
pub(crate) use time::parse_epoch;
pub(crate) use unpack::Unpacked;

use crate::{Batch, Error, Result};
use std::io::{self, Read, Seek, SeekFrom};

/// A read that brings enough lines to learn a log's layout from.
pub(crate) const READ_BYTES: usize = 1 << 20;

/// A batch ends once it is this large.
const FULL_BATCH_BYTES: usize = 512 << 10;

/// Reads a log, perhaps under gzip, zstd or bzip2, and makes an event of every line. JSON, logfmt,
/// syslog and access logs give fields. The first lines show where a line's time stands.
///
/// A line keeps its bytes, whatever they are, and loses only its `\n` or `\r\n`. A byte-order mark
/// belongs to the file and not to a line: it is dropped, and if it says UTF-16 the text is
/// converted to UTF-8 without loss.
///
/// ```
/// use logstor_events::{Batch, InputOptions, LineReader};
///
/// let log = "2024-05-01 12:00:00,250 ERROR boom\n\tat Main.run\n";
/// let mut reader = LineReader::new(log.as_bytes(), InputOptions::default())?;
/// let mut batch = Batch::new();
/// while reader.read_batch(&mut batch)? {
///     assert!(batch.iter().all(|event| event.time.to_string() == "2024-05-01T12:00:00.25Z"));
/// }
/// assert_eq!((reader.counts().lines, reader.counts().without_time), (2, 1));
/// # Ok::<(), logstor_events::Error>(())
/// ```
pub struct LineReader<'a> {
    splitter: Splitter<'a>,
    interpreter: Interpreter,
}

impl<'a> LineReader<'a> {
    /// Reads the first few bytes, to learn the compression and the encoding. The layout is learnt
    /// from the lines that come with the first one.
    pub fn new(input: impl Read + 'a, options: InputOptions) -> Result<Self> {
        let mut interpreter = Interpreter::new(options)?;
        Ok(Self {
            splitter: Splitter::new(interpreter.unpack(input, READ_BYTES)?.text, READ_BYTES),
            interpreter,
        })
    }

    /// Like [`LineReader::new`], but first reads as far ahead as it takes to tell day from month in
    /// dates such as `01/05/2024`.
    pub fn looking_ahead(mut input: impl Read + Seek + 'a, options: InputOptions) -> Result<Self> {
        let failed = |source| Error::Input { line: 1, source };
        let (mut interpreter, start) = (Interpreter::new(options)?, input.stream_position());
        let start = start.map_err(failed)?;
        interpreter.look_ahead(&mut input, READ_BYTES)?;
        input.seek(SeekFrom::Start(start)).map_err(failed)?;
        Ok(Self {
            splitter: Splitter::new(interpreter.unpack(input, READ_BYTES)?.text, READ_BYTES),
            interpreter,
        })
    }

    /// Replaces the contents of `batch` with the next lines; false if there are no more. It waits
    /// for input only while it has no whole line, so lines from a pipe are not held back.
    pub fn read_batch(&mut self, batch: &mut Batch) -> Result<bool> {
        read_batch(&mut self.splitter, &mut self.interpreter, batch)
    }

    /// What has been delivered so far.
    pub fn counts(&self) -> InputCounts {
        self.interpreter.counts
    }

    /// What had to be guessed so far.
    pub fn doubts(&self) -> Vec<Doubt> {
        self.interpreter.doubts()
    }
}

pub(crate) fn read_batch(
    splitter: &mut Splitter,
    interpreter: &mut Interpreter,
    batch: &mut Batch,
) -> Result<bool> {
    let failed = |interpreter: &Interpreter, source| Error::Input {
        line: interpreter.counts.lines + 1,
        source,
    };
    batch.clear();
    while batch.size_bytes() < FULL_BATCH_BYTES
        && splitter.has_line(batch.is_empty()).map_err(|source| failed(interpreter, source))?
    {
        if batch.is_empty() {
            interpreter.start_batch(splitter);
        }
        match interpreter.push(splitter.line(), batch) {
            Ok(()) => splitter.pass(),
            // The lines before it come first; the next call meets it again.
            Err(_) if !batch.is_empty() => break,
            Err(error) => return Err(failed(interpreter, io::Error::other(error.to_string()))),
        }
    }
    Ok(!batch.is_empty())
}

impl std::fmt::Debug for LineReader<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LineReader").field("counts", &self.counts()).finish_non_exhaustive()
    }
}
