//! Standard output and standard error. Nothing uses `println!`, which panics on a closed pipe.

use crate::escape::Escaped;
use crate::progress;
use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

/// Buffered standard output. Flush it at the end, or a failed write goes unnoticed.
pub fn stdout() -> BufWriter<StdoutLock<'static>> {
    progress::clear();
    BufWriter::with_capacity(64 << 10, io::stdout().lock())
}

/// Tells the user something on standard error, with control characters escaped.
pub fn note(message: impl Display) {
    progress::clear();
    let mut text = format!("{}logstor: ", progress::eraser());
    for line in message.to_string().split('\n') {
        text += &format!("{}\n", Escaped::message(line));
    }
    if cfg!(test) {
        // The test harness captures only what the macros print.
        return eprint!("{text}");
    }
    // There is nowhere left to report that this failed.
    let _ = io::stderr().write_all(text.as_bytes());
}

/// `1 key`, `60,000 keys`, `2 entries`.
pub fn count(number: u64, noun: &str) -> String {
    let digits = indicatif::HumanCount(number);
    match noun.strip_suffix("ry") {
        _ if number == 1 => format!("1 {noun}"),
        Some(stem) => format!("{digits} {stem}ries"),
        None => format!("{digits} {noun}s"),
    }
}

/// Writes one line of JSON.
pub fn write_json(value: &impl serde::Serialize, out: &mut impl Write) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    writeln!(out)
}

/// Lines up cells that are already escaped. A column whose name starts with `>` is set right.
pub fn write_columns<const N: usize>(
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    out: &mut impl Write,
) -> io::Result<()> {
    let names = header.map(|name| name.trim_start_matches('>').to_owned());
    let rows: Vec<_> = std::iter::once(names).chain(rows).collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    for row in &rows {
        let padded = row.iter().zip(widths).zip(header).map(|((cell, width), name)| {
            if name.starts_with('>') { format!("{cell:>width$}") } else { format!("{cell:width$}") }
        });
        writeln!(out, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}
