//! CQL, as its users meet it.

mod bytes;
mod refusals;
mod statements;

use logstor::Options;
use logstor::disk::MemoryDisk;
use logstor_cql::{Outcome, Session};
use std::sync::Arc;

fn options() -> Options {
    let small = Options::new().segment_size_bytes(64 << 10).file_size_bytes(1 << 20);
    small.disk(Arc::new(MemoryDisk::new())).background_threads(false)
}

fn session(script: &str) -> Session {
    let mut session = Session::new(options().open("store").unwrap());
    session.execute(script).unwrap();
    session
}

/// Each row as its literals, or each thing described.
#[track_caller]
fn lines(session: &mut Session, text: &str) -> Vec<String> {
    let literals = |row: Vec<_>| row.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    match session.execute(text).unwrap() {
        Outcome::Rows(rows) => rows.map(|row| literals(row.unwrap())).collect(),
        Outcome::Described(lines) => lines,
        other => panic!("{other:?}"),
    }
}
