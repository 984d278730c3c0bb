//! A program that writes a log, and the tool that rotates it.

use crate::events::plan::pick;
use logstor_disk::{Disk, MemoryDisk, OpenMode, read_file};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(super) const LOG: &str = "app.log";

pub(super) struct Application {
    pub disk: MemoryDisk,
    rng: ChaCha8Rng,
    /// Each line begun, and whether it must be stored: one written between a copy and the emptying
    /// of its original may be lost by the rotation itself.
    pub lines: BTreeMap<Vec<u8>, bool>,
    pub file_ids: BTreeMap<PathBuf, u64>,
    /// Only the named file of a log is read until a line of it is stored for good.
    pub may_rotate: bool,
    pub rotations: u64,
    /// In hundredths, the chance to act when a reader gives it a turn.
    pub eagerness: u32,
    /// How many more times it may do so. With no bound it could outrun the reader for ever.
    pub turns: u32,
    copies: bool,
    is_copying: bool,
    /// The rest of a line that is half written.
    unwritten: Vec<u8>,
}

impl Application {
    pub fn new(mut rng: ChaCha8Rng) -> Self {
        let (disk, lines, file_ids, may_rotate, rotations, eagerness, is_copying, unwritten) =
            Default::default();
        let copies = rng.random();
        let mut new = Self {
            disk,
            rng,
            lines,
            file_ids,
            may_rotate,
            rotations,
            eagerness,
            turns: 0,
            copies,
            is_copying,
            unwritten,
        };
        new.create(LOG.as_ref(), &[]);
        new
    }

    pub fn take_a_turn(&mut self) {
        if self.turns > 0 && self.rng.random_ratio(self.eagerness, 100) {
            self.turns -= 1;
            self.act();
        }
    }

    pub fn act(&mut self) {
        if !self.unwritten.is_empty() {
            return self.finish_line();
        }
        match self.rng.random_range(0..10) {
            0..3 if self.is_copying => self.finish_rotation(),
            0 | 1 if self.may_rotate => self.rotate(),
            // It has not yet been told to open the new file.
            2 if self.rotations > 0 && !self.copies => {
                let line = self.next_line();
                self.append(&earlier(1), &line);
            }
            3 if !self.is_copying => {
                let mut line = self.next_line();
                self.unwritten = line.split_off(self.rng.random_range(0..line.len()));
                self.append(LOG.as_ref(), &line);
            }
            _ => {
                let lines: Vec<u8> =
                    (0..self.rng.random_range(1..4)).flat_map(|_| self.next_line()).collect();
                self.append(LOG.as_ref(), &lines);
            }
        }
    }

    pub fn finish_line(&mut self) {
        let rest = std::mem::take(&mut self.unwritten);
        self.append(LOG.as_ref(), &rest);
    }

    fn next_line(&mut self) -> Vec<u8> {
        let (time, padding) =
            (1_700_000_000 + self.rng.random_range(0..50), pick(&mut self.rng, &[0, 0, 0, 9, 600]));
        let line = format!("{time} n={} {}", self.lines.len(), "x".repeat(padding));
        self.lines.insert(line.clone().into(), !self.is_copying);
        (line + pick(&mut self.rng, &["\n", "\n", "\r\n"])).into()
    }

    fn rotate(&mut self) {
        (1..=self.rotations).rev().for_each(|age| self.rename(&earlier(age), &earlier(age + 1)));
        self.rotations += 1;
        if self.copies {
            let text = read_file(&self.disk, LOG.as_ref(), u64::MAX).expect("the log exists");
            self.create(&earlier(1), &text);
            self.is_copying = true;
        } else {
            self.rename(LOG.as_ref(), &earlier(1));
            self.create(LOG.as_ref(), &[]);
        }
    }

    fn finish_rotation(&mut self) {
        self.disk
            .open(LOG.as_ref(), OpenMode::Write)
            .and_then(|file| file.set_size(0))
            .expect("the log exists");
        self.is_copying = false;
    }

    fn create(&mut self, path: &Path, text: &[u8]) {
        self.disk.open(path, OpenMode::Create).expect("memory has room");
        self.file_ids.insert(path.into(), self.file_ids.len() as u64);
        self.append(path, text);
    }

    fn rename(&mut self, from: &Path, to: &Path) {
        self.disk.rename(from, to).expect("the file exists");
        let id = self.file_ids.remove(from).expect("the file exists");
        self.file_ids.insert(to.into(), id);
    }

    fn append(&self, path: &Path, text: &[u8]) {
        let file = self.disk.open(path, OpenMode::Write).expect("the file exists");
        file.size().and_then(|size| file.write_all_at(size, text)).expect("memory has room");
    }
}

fn earlier(age: u64) -> PathBuf {
    format!("{LOG}.{age}").into()
}
