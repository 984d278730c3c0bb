//! What only version 2 of the format has: the step to it, and a first file that is short.

use super::DIR;
use super::session::Session;
use crate::threads::require;
use crate::{SimDisk, schedule};
use logstor::IoPath;
use logstor_format::version2::Statement;
use logstor_format::{Opening, Salt, Salvage, SegmentId};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

/// Watches the files of one opening from outside, which takes no step.
#[derive(Default)]
pub struct Versions {
    /// The threads that are in a call that may need version 2.
    steppers: RefCell<BTreeSet<usize>>,
    first_file_bytes: Cell<Option<u64>>,
}

fn statement(disk: &SimDisk) -> Statement {
    let bytes = disk.peek(format!("{DIR}/ls_0-Manifest.db")).unwrap_or_default();
    let found = Statement::decode(&bytes).ok().and_then(Result::ok);
    require!(found.is_some(), "version", "the manifest is {bytes:?}");
    found.expect("the run has ended otherwise")
}

impl Versions {
    /// Runs a call that may take the store to version 2.
    pub fn stepping<T>(&self, session: &Session, call: impl FnOnce() -> T) -> T {
        session.run.may_have_stepped.set(true);
        if statement(&session.disk).version > 1 {
            return call();
        }
        self.steppers.borrow_mut().insert(schedule::current().0);
        let outcome = call();
        if statement(&session.disk).version > 1 {
            let trace = &mut *session.run.trace.lock();
            trace.reach("version step");
            trace.count(
                "version step by several threads",
                (self.steppers.borrow().len() > 1).into(),
            );
            trace.count("version step beside a close", session.is_closing.get().into());
        }
        self.steppers.borrow_mut().remove(&schedule::current().0);
        outcome
    }

    /// Runs a call that puts values of up to this size.
    pub fn putting<T>(&self, session: &Session, size_bytes: u32, call: impl FnOnce() -> T) -> T {
        match session.run.config.may_have_pieces(size_bytes) {
            true => self.stepping(session, call),
            false => call(),
        }
    }

    /// Notes whether a short file has grown or shrunk since the last look, under its mapping.
    pub fn look_at_first_file(&self, session: &Session) {
        let whole_bytes = session.run.config.file_size_bytes();
        if session.opening.io_path != IoPath::Mapped || session.run.config.segments_per_file <= 8 {
            return;
        }
        let (files, path) = (session.disk.files(), data_path(0));
        let first = files.iter().find(|file| file.0 == path);
        let now = first.map(|(_, size_bytes)| *size_bytes);
        let Some((before, now)) = self.first_file_bytes.replace(now).zip(now) else { return };
        if before != now && before.min(now) < whole_bytes && session.calls_under_way.get() > 1 {
            session.run.reach(match (before < now, session.is_reopened.get()) {
                (true, _) => "short file grown beside a call",
                (false, false) => "short file cut beside a call",
                (false, true) => "short file cut beside a call of an earlier opening",
            });
        }
    }
}

fn data_path(file: u32) -> std::path::PathBuf {
    format!("{DIR}/ls_0-{file}-Data.db").into()
}

/// The version changes only if a call needs that, and before the first release could misread a file.
pub fn check_gate(session: &Session, disk: &SimDisk) {
    let (Statement { manifest, version, first_version }, run) = (statement(disk), session.run);
    let (first, may_have_stepped) = (run.config.first_version, run.may_have_stepped.get());
    let is_fair =
        first_version == first && (version == first || (version == 2 && may_have_stepped));
    require!(is_fair, "version", "a store of version {first} is now of version {version}");
    if version > 1 {
        return;
    }
    run.reach("version 1 kept");
    if !may_have_stepped || run.config.has_default_sizes() {
        return;
    }
    let (store, per_file) = (manifest.store, run.config.segments_per_file);
    let files = (0..).map_while(|file| disk.peek(data_path(file)).ok());
    for (file, bytes) in (0..).zip(files) {
        let segments = bytes.chunks(run.config.segment_size_bytes as usize);
        for (id, bytes) in (file * per_file..).map(SegmentId).zip(segments) {
            let Some((opening, _)) = Opening::probe(bytes, store, id) else { continue };
            let mut records = Salvage::new(bytes, Salt::new(store, id, opening.usage));
            let newer = records.find_map(|record| record.extension());
            require!(newer.is_none(), "version", "{id:?} holds a {newer:?} in version 1");
        }
    }
}
