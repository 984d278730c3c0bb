//! Works out which files of a log have lines that are not stored, and from where.

use super::cursor::Cursor;
use super::log_file::{Likeness, LogFile};
use super::{Resumer, rotation};
use crate::error::During;
use crate::input::Interpreter;
use crate::{Error, Result};
use logstor_disk::parent_dir;
use std::io::ErrorKind;
use std::path::Path;

#[derive(Default)]
pub(super) struct Plan {
    /// The oldest first, each with the id of its cursor if it has one.
    pub files: Vec<(LogFile, Option<u64>)>,
    /// Whether the file that was being read is nowhere to be found.
    pub has_lost_track: bool,
}

impl Resumer {
    /// `None` if files were renamed meanwhile.
    pub(super) fn plan(&self, path: &Path, decoder: &mut Interpreter) -> Result<Option<Plan>> {
        let log = path.to_string_lossy();
        let latest =
            self.cursors.values().rfind(|cursor| cursor.log == log && !cursor.is_straggler);
        let names = self.earlier_files(path)?;
        let live = self.open(path, decoder)?;
        let mut own = live
            .as_ref()
            .map(|file| self.cursor_of(file, &log, latest, decoder))
            .transpose()?
            .flatten();
        let (mut earlier, mut known_count) = (Vec::new(), 0);
        for name in &names {
            let file = match self.open(&parent_dir(path).join(name), decoder) {
                Ok(Some(file)) => file,
                Ok(None) => return Ok(None),
                // It is not one that we could have read.
                Err(Error::Input { source, .. }) if source.raw_os_error().is_none() => break,
                Err(Error::Io { source, .. })
                    if matches!(
                        source.kind(),
                        ErrorKind::PermissionDenied | ErrorKind::IsADirectory
                    ) =>
                {
                    break;
                }
                Err(error) => return Err(error),
            };
            let mut found = self.cursor_of(&file, &log, None, decoder)?;
            // A copy that was made before its original was emptied may lack the last lines that we read.
            if found.is_none() {
                let live_id = live.as_ref().and_then(|live| live.id);
                let is_in_place = |cursor: &&Cursor| cursor.log == log && cursor.live_id == live_id;
                for cursor in self.cursors.values().rev().filter(is_in_place) {
                    if found.is_none() && file.likeness(cursor, decoder)? == Likeness::Shorter {
                        found = Some(cursor);
                    }
                }
            }
            // Logs that start with the same header differ after it.
            let is_copy = live.as_ref().is_some_and(|live| live.head.starts_with(&file.head));
            match (found, own) {
                // Both begin with what was read: a copy of the live file, unless it is the very file.
                (Some(found), Some(live)) if found.id == live.id => {
                    if is_copy && (file.id.is_none() || file.id != found.file_id) {
                        break;
                    }
                    own = None;
                }
                // So is this, if the live file is one that rotation empties in place.
                (None, None)
                    if live.as_ref().zip(latest).is_some_and(|(live, latest)| {
                        live.id == latest.live_id && live.head.starts_with(&file.head)
                    }) =>
                {
                    continue;
                }
                (None, _) if file.head.is_empty() => continue,
                // Of those before the newest that we know, only one can have been empty when we last looked.
                (None, _)
                    if (own.is_some() || known_count > 0)
                        && earlier
                            .last()
                            .is_some_and(|(_, id): &(_, Option<u64>)| id.is_none()) =>
                {
                    break;
                }
                _ => {}
            }
            earlier.push((file, found.map(|cursor| cursor.id)));
            known_count += usize::from(found.is_some());
            // Lines may still be written to a file for a while after it has been renamed.
            if known_count + usize::from(own.is_some()) >= 2 {
                break;
            }
        }
        for file in live.iter().chain(earlier.iter().map(|(file, _)| file)) {
            if !file.is_in_place(&*self.disk)? {
                return Ok(None);
            }
        }
        if names != self.earlier_files(path)? {
            return Ok(None);
        }
        // Files older than any that we know were never asked for.
        while earlier.pop_if(|(_, id)| id.is_none()).is_some() {}
        let is_latest = |id| latest.is_some_and(|latest| Some(latest.id) == id);
        let has_lost_track =
            latest.is_some() && own.is_none() && !earlier.iter().any(|it| is_latest(it.1));
        let live = live.map(|file| (file, own.map(|cursor| cursor.id)));
        Ok(Some(Plan { files: earlier.into_iter().rev().chain(live).collect(), has_lost_track }))
    }

    fn earlier_files(&self, path: &Path) -> Result<Vec<String>> {
        let (dir, name) =
            (parent_dir(path), path.file_name().unwrap_or_default().to_string_lossy());
        match self.disk.list(dir) {
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) =>
            {
                Ok(Vec::new())
            }
            names => Ok(rotation::earlier_files(&name, names.during("list", dir)?)),
        }
    }

    fn open(&self, path: &Path, decoder: &mut Interpreter) -> Result<Option<LogFile>> {
        LogFile::open(&*self.disk, path, (self.identify)(path), decoder)
    }

    /// The cursor that has read the start of `file`. Of the cursors of `log`, `only` rules out the
    /// others: every new file may begin with the banner that was all of an old one.
    fn cursor_of(
        &self,
        file: &LogFile,
        log: &str,
        only: Option<&Cursor>,
        decoder: &mut Interpreter,
    ) -> Result<Option<&Cursor>> {
        if let Some(id) = self.finished.get(&(file.path.clone(), file.stamp())) {
            return Ok(self.cursors.get(id));
        }
        let is_very_file = |cursor: &Cursor| file.id.is_some() && file.id == cursor.file_id;
        let mut alike = Vec::new();
        for cursor in self.cursors.values() {
            let is_ruled_out = cursor.log == log && only.is_some_and(|only| only.id != cursor.id);
            if is_ruled_out || file.likeness(cursor, decoder)? != Likeness::Same {
                continue;
            }
            // Another log with the same text is another log, while that is still there.
            let is_apart = cursor.log != log
                && !is_very_file(cursor)
                && match self.open(cursor.log.as_ref(), decoder)? {
                    Some(other) => other.likeness(cursor, decoder)? == Likeness::Same,
                    None => false,
                };
            alike.extend((!is_apart).then_some(cursor));
        }
        Ok(alike
            .into_iter()
            .max_by_key(|cursor| (is_very_file(cursor), cursor.log == log, cursor.offset)))
    }
}
