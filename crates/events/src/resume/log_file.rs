//! An open log file, which may grow, shrink or lose its name at any time.

use super::cursor::{Cursor, WINDOW_BYTES, first_line_checksum};
use crate::error::During;
use crate::input::{Interpreter, READ_BYTES, Unpacked};
use crate::{Error, Result};
use logstor_disk::{Disk, File, OpenMode};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

pub(super) struct LogFile {
    pub path: PathBuf,
    pub id: Option<u64>,
    pub size_bytes: u64,
    file: Box<dyn File>,
    /// Its first bytes when it was opened: as they are stored, and as text.
    stored_head: Vec<u8>,
    pub head: Vec<u8>,
    /// Where its text starts, if that is stored byte for byte.
    text_offset: Option<u64>,
    pub is_compressed: bool,
}

/// How a file's text relates to a cursor.
#[derive(PartialEq, Eq)]
pub(super) enum Likeness {
    Other,
    /// It starts alike, and ends before the cursor.
    Shorter,
    Same,
}

struct Stream<'a>(&'a dyn File, u64);

impl Read for Stream<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(self.1, into).inspect(|&count| self.1 += count as u64)
    }
}

impl LogFile {
    /// `None` if there is none.
    pub fn open(
        disk: &dyn Disk,
        path: &Path,
        id: Option<u64>,
        decoder: &mut Interpreter,
    ) -> Result<Option<Self>> {
        let file = match disk.open(path, OpenMode::Read) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other.during("open", path)?,
        };
        let size_bytes = file.size().during("read", path)?;
        let stored_head = window(Stream(&*file, 0), WINDOW_BYTES).during("read", path)?;
        // Through the bytes just read, so that both heads are of one state of the file.
        let rest = Stream(&*file, stored_head.len() as u64)
            .take(if stored_head.len() < WINDOW_BYTES { 0 } else { u64::MAX });
        let Unpacked { text, offset: text_offset, is_compressed, .. } =
            decoder.unpack(stored_head.chain(rest), WINDOW_BYTES)?;
        let head = window(text, WINDOW_BYTES).map_err(|source| Error::Input { line: 1, source })?;
        Ok(Some(Self {
            path: path.into(),
            id,
            size_bytes,
            file,
            stored_head,
            head,
            text_offset,
            is_compressed,
        }))
    }

    pub fn stored(&self) -> impl Read {
        Stream(&*self.file, 0)
    }

    /// Enough to read what follows `offset` at once, within reason.
    pub fn read_bytes(&self, offset: u64) -> usize {
        let left = self
            .text_offset
            .map_or(8 * self.size_bytes.min(1 << 32), |_| self.size_bytes.saturating_sub(offset));
        left.min(READ_BYTES as u64) as usize + 1
    }

    /// Its text from the start of the window that ends at `cursor`: that window, and the rest.
    pub fn text_at(
        &self,
        cursor: &Cursor,
        decoder: &mut Interpreter,
    ) -> Result<(Vec<u8>, Box<dyn Read + '_>)> {
        let start = cursor.offset - cursor.window_bytes() as u64;
        let failed = |source| Error::Input { line: cursor.lines + 1, source };
        let mut text: Box<dyn Read> = match self.text_offset {
            Some(offset) => Box::new(Stream(&*self.file, offset + start)),
            None => {
                let mut text = decoder.unpack(self.stored(), WINDOW_BYTES)?.text;
                io::copy(&mut text.by_ref().take(start), &mut io::sink()).map_err(failed)?;
                text
            }
        };
        Ok((window(&mut text, cursor.window_bytes()).map_err(failed)?, text))
    }

    pub fn likeness(&self, cursor: &Cursor, decoder: &mut Interpreter) -> Result<Likeness> {
        match self.head.get(..cursor.window_bytes()).map(crc32fast::hash) {
            None if !self.head.is_empty()
                && first_line_checksum(&self.head) == cursor.first_line =>
            {
                Ok(Likeness::Shorter)
            }
            Some(head) if head == cursor.head => Ok(match self.text_at(cursor, decoder)?.0 {
                tail if tail.len() < cursor.window_bytes() => Likeness::Shorter,
                tail if crc32fast::hash(&tail) == cursor.tail => Likeness::Same,
                _ => Likeness::Other,
            }),
            _ => Ok(Likeness::Other),
        }
    }

    /// Whether the file still starts as it did, and so has not been emptied and filled again.
    pub fn is_unchanged(&self) -> Result<bool> {
        self.starts_alike(&*self.file)
    }

    /// Whether its name still leads to it.
    pub fn is_in_place(&self, disk: &dyn Disk) -> Result<bool> {
        disk.open(&self.path, OpenMode::Read).map_or(Ok(false), |file| self.starts_alike(&*file))
    }

    fn starts_alike(&self, file: &dyn File) -> Result<bool> {
        let head = window(Stream(file, 0), self.stored_head.len().max(1));
        Ok(head.during("read", &self.path)? == self.stored_head)
    }

    /// The same for as long as nothing is written to it.
    pub fn stamp(&self) -> (u64, u32) {
        (self.size_bytes, crc32fast::hash(&self.stored_head))
    }
}

fn window(input: impl Read, size_bytes: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(size_bytes);
    input.take(size_bytes as u64).read_to_end(&mut bytes).map(|_| bytes)
}
