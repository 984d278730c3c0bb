//! Takes up log files where they were left. Each batch carries the cursor that follows its lines,
//! so a crash keeps both or neither, and every line is stored once.

mod cursor;
mod log_file;
mod plan;
mod rotation;

pub(crate) use cursor::Cursor;

use crate::input::{self, Interpreter, Splitter};
use crate::{Batch, Doubt, InputCounts, InputOptions, Result, Store};
use cursor::{WINDOW_BYTES, first_line_checksum};
use log_file::LogFile;
use logstor_disk::Disk;
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// How often a log is looked at again, at once, because it was rotated meanwhile.
const ATTEMPTS: usize = 5;

/// Gives the file system's number for a file, if it has one.
pub type Identify = Box<dyn Fn(&Path) -> Option<u64>>;

/// Takes each batch, and says whether to go on.
pub type Sink<'a> = dyn FnMut(&mut Batch) -> Result<ControlFlow<()>> + 'a;

/// Reads logs for one store. After an error from the sink a batch is in doubt, so make a new one
/// from the reopened store.
pub struct Resumer {
    disk: Arc<dyn Disk>,
    identify: Identify,
    cursors: BTreeMap<u64, Cursor>,
    /// For each log, what has been learnt of the file last read, by its cursor.
    interpreters: BTreeMap<String, (u64, Interpreter)>,
    /// Compressed files that have been read to their end, which it takes long to find out again.
    finished: BTreeMap<(PathBuf, (u64, u32)), u64>,
}

/// What came of looking at logs.
#[derive(Debug, Default)]
pub struct Outcome {
    /// Of the lines that the sink took.
    pub counts: InputCounts,
    /// What was guessed of their times.
    pub doubts: Vec<Doubt>,
    /// Whether the last line has no end yet, and so was left.
    pub has_unfinished_line: bool,
    /// Whether the file that was being read is gone, with any lines that it got since.
    pub has_lost_track: bool,
}

enum End {
    Reached,
    Stopped,
    /// The file was emptied as it was read.
    Changed,
}

impl Resumer {
    /// Goes on from what `store` holds, or with none from the start.
    pub fn new(store: Option<&Store>, disk: Arc<dyn Disk>, identify: Identify) -> Result<Self> {
        let cursors = store.map(Store::cursors).transpose()?.into_iter().flatten();
        let cursors = cursors.map(|cursor| (cursor.id, cursor)).collect();
        Ok(Self {
            disk,
            identify,
            cursors,
            interpreters: BTreeMap::new(),
            finished: BTreeMap::new(),
        })
    }

    /// Gives `sink` the new lines of the log at `path`, those in files rotated from it first. A log
    /// must have the same `path` in every run. `outcome` is added to, also if this fails.
    pub fn catch_up(
        &mut self,
        path: &Path,
        options: &InputOptions,
        sink: &mut Sink,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let decoder = &mut Interpreter::new(options.clone())?;
        'look: for _ in 0..ATTEMPTS {
            let Some(plan) = self.plan(path, decoder)? else { continue };
            outcome.has_lost_track |= plan.has_lost_track;
            for (index, (file, id)) in plan.files.iter().enumerate() {
                let later = &plan.files[index + 1..];
                // Once a later file has text, the writer has left this one.
                let is_growing =
                    !(file.is_compressed || later.iter().any(|it| it.0.size_bytes > 0));
                let cursor = id.map(|id| self.cursors[&id].clone()).unwrap_or_else(|| Cursor {
                    id: self.cursors.keys().next_back().map_or(0, |last| last + 1),
                    log: path.to_string_lossy().into(),
                    is_straggler: later.iter().any(|it| it.1.is_some()),
                    ..Cursor::default()
                });
                let live_id = plan.files.last().and_then(|(live, _)| live.id);
                let cursor = Cursor { file_id: file.id, live_id, ..cursor };
                match self.read(file, cursor, is_growing, options, sink, outcome)? {
                    End::Reached => {}
                    End::Stopped => return Ok(()),
                    End::Changed => continue 'look,
                }
            }
            break;
        }
        Ok(())
    }

    fn read(
        &mut self,
        file: &LogFile,
        mut cursor: Cursor,
        is_growing: bool,
        options: &InputOptions,
        sink: &mut Sink,
        outcome: &mut Outcome,
    ) -> Result<End> {
        let stamp = (file.path.clone(), file.stamp());
        if file.size_bytes == 0 || self.finished.contains_key(&stamp) {
            return Ok(End::Reached);
        }
        // Less than a line is too little to tell the file from the one that takes its place.
        if is_growing && file.head.len() < WINDOW_BYTES && !file.head.contains(&b'\n') {
            outcome.has_unfinished_line |= !file.head.is_empty();
            return Ok(End::Reached);
        }
        let mut interpreter = Interpreter::new(options.clone())?;
        let (mut tail, text) = file.text_at(&cursor, &mut interpreter)?;
        // A short copy of a file that we have read further.
        if tail.len() < cursor.window_bytes() {
            return Ok(if file.is_unchanged()? { End::Reached } else { End::Changed });
        }
        let mut splitter =
            Splitter::new(text, file.read_bytes(cursor.offset)).resumable(is_growing);
        let (mut batch, mut head) =
            (Batch::new(), file.head[..cursor.window_bytes().min(file.head.len())].to_vec());
        let has_line = splitter
            .has_line(true)
            .map_err(|source| crate::Error::Input { line: cursor.lines + 1, source })?;
        if has_line {
            match self.interpreters.remove(&cursor.log).filter(|known| known.0 == cursor.id) {
                Some((_, known)) => interpreter = known,
                None => interpreter.look_ahead(file.stored(), file.read_bytes(0))?,
            }
            interpreter.set_past((cursor.last_time, cursor.last_month));
            loop {
                interpreter.counts = InputCounts { lines: cursor.lines, ..InputCounts::default() };
                if !input::read_batch(&mut splitter, &mut interpreter, &mut batch)? {
                    break;
                } else if !file.is_unchanged()? {
                    return Ok(End::Changed);
                }
                let (run, lines) = (splitter.last_run(), batch.len() as u64);
                head.extend(run.iter().take(WINDOW_BYTES - head.len()));
                tail.extend_from_slice(&run[run.len().saturating_sub(WINDOW_BYTES)..]);
                tail.drain(..tail.len().saturating_sub(WINDOW_BYTES));
                (cursor.offset, cursor.lines) =
                    (cursor.offset + run.len() as u64, cursor.lines + lines);
                (cursor.head, cursor.tail) = (crc32fast::hash(&head), crc32fast::hash(&tail));
                cursor.first_line = first_line_checksum(&head);
                (cursor.last_time, cursor.last_month) = interpreter.past();
                batch.set_cursor(&cursor);
                let flow = sink(&mut batch)?;
                self.cursors.insert(cursor.id, cursor.clone());
                outcome.counts += InputCounts { lines, ..interpreter.counts };
                if flow.is_break() {
                    return Ok(End::Stopped);
                }
            }
            outcome.doubts.extend(interpreter.doubts());
            self.interpreters.insert(cursor.log.clone(), (cursor.id, interpreter));
        }
        outcome.has_unfinished_line |= splitter.has_unfinished_line();
        if file.is_compressed && cursor.offset > 0 {
            self.finished.insert(stamp, cursor.id);
        }
        Ok(End::Reached)
    }
}
