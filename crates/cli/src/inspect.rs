//! `inspect`.

use crate::escape::{Escaped, Preview};
use crate::failure::Result;
use crate::open::StoreArgs;
use crate::output::{self, count};
use crate::{tables, units};
use clap::Args;
use logstor::{BufferInfo, Compression, RecordInfo, RecordKind, SegmentInfo, SegmentState};
use logstor::{Store, TableKind, Token};
use std::io::{self, Write};

const MAP_WIDTH: usize = 64;
const LEGEND: &str = "\
·  free     ▁▂▃▄▅▆▇█  full or single (one table), by eighths live
@  active   0 to 9    mixed, by tenths live";

/// Draw the map of a store's segments, or decode one of them
#[derive(Args)]
#[command(after_help = "\
Examples:
  logstor inspect data
  logstor inspect data --list
  logstor inspect data --segment 0")]
pub struct Inspect {
    #[command(flatten)]
    store: StoreArgs,
    /// Decode this segment's buffers and records
    #[arg(long, value_name = "N")]
    segment: Option<u32>,
    /// List the segments in use, one to a line
    #[arg(long, conflicts_with = "segment")]
    list: bool,
}

impl Inspect {
    pub fn run(self) -> Result {
        let store = self.store.read()?;
        let (segments, size_bytes) = (store.segments(), store.stats().segment_size_bytes);
        let mut out = output::stdout();
        if let Some(id) = self.segment {
            let buffers = store.segment_buffers(id)?;
            write_segment(&store, &segments[id as usize], &buffers, &mut out)?;
        } else if self.list {
            write_list(&segments, &mut out)?;
        } else {
            write_map(&segments, size_bytes, &mut out)?;
        }
        Ok(out.flush()?)
    }
}

/// The format calls every segment of the log mixed, even one that holds a single table's records.
fn state_name(segment: &SegmentInfo) -> &'static str {
    match segment.state {
        SegmentState::Free => "free",
        SegmentState::Active => "active",
        SegmentState::Mixed if segment.owner.is_some() => "single",
        SegmentState::Mixed => "mixed",
        SegmentState::Full => "full",
        _ => "other",
    }
}

fn write_map(segments: &[SegmentInfo], size_bytes: u64, out: &mut impl Write) -> io::Result<()> {
    let symbol = |segment: &SegmentInfo| {
        let by_share = |scale: &str| {
            let steps = scale.chars().count() as u64;
            let step = (u64::from(segment.live_bytes) * steps / size_bytes).min(steps - 1);
            scale.chars().nth(step as usize).unwrap_or('?')
        };
        match segment.state {
            SegmentState::Free => '·',
            SegmentState::Active => '@',
            SegmentState::Mixed if segment.owner.is_none() => by_share("0123456789"),
            _ => by_share("▁▂▃▄▅▆▇█"),
        }
    };
    for file in segments.chunk_by(|one, next| one.path == next.path) {
        let name = file[0].path.file_name().unwrap_or_default();
        writeln!(out, "{}", Escaped::new(name.as_encoded_bytes()))?;
        for row in file.chunks(MAP_WIDTH) {
            writeln!(out, "{:>8} {}", row[0].id, row.iter().map(symbol).collect::<String>())?;
        }
    }
    let counts = ["full", "single", "mixed", "active", "free"].map(|name| {
        format!("{} {name}", segments.iter().filter(|it| state_name(it) == name).count())
    });
    let total = count(segments.len() as u64, "segment");
    writeln!(out, "\n{LEGEND}\n\n{total}: {}", counts.join(", "))
}

fn owner(segment: &SegmentInfo) -> String {
    let Some((table, tokens)) = &segment.owner else { return String::new() };
    format!("{}, tokens {} to {}", Escaped::new(table), tokens.start().0, tokens.end().0)
}

fn write_list(segments: &[SegmentInfo], out: &mut impl Write) -> io::Result<()> {
    let rows = segments.iter().filter(|it| it.state != SegmentState::Free).map(|segment| {
        [
            segment.id.to_string(),
            state_name(segment).into(),
            segment.generation.to_string(),
            segment.used_bytes.to_string(),
            segment.live_bytes.to_string(),
            owner(segment),
        ]
    });
    output::write_columns(
        [">segment", "state", ">generation", ">used", ">live", "table"],
        rows,
        out,
    )
}

fn write_segment(
    store: &Store,
    segment: &SegmentInfo,
    buffers: &[BufferInfo],
    out: &mut impl Write,
) -> io::Result<()> {
    let SegmentInfo { id, offset, generation, used_bytes, live_bytes, .. } = segment;
    let (path, state) = (segment.path.as_os_str().as_encoded_bytes(), state_name(segment));
    writeln!(out, "segment {id}: {}, offset {offset}", Escaped::message(path))?;
    writeln!(out, "{state}, generation {generation}, {used_bytes} bytes used, {live_bytes} live")?;
    if segment.owner.is_some() {
        writeln!(out, "table {}", owner(segment))?;
    }
    for buffer in buffers {
        let records = count(buffer.records.len() as u64, "record");
        writeln!(out, "\nbuffer at {}: {records}", buffer.offset)?;
        let header = [">offset", ">size", ">payload", ">commit", "kind", "state", "table", "key"];
        output::write_columns(header, buffer.records.iter().map(|it| record_row(store, it)), out)?;
    }
    Ok(())
}

fn record_row(store: &Store, record: &RecordInfo) -> [String; 8] {
    let kind = match record.kind {
        RecordKind::Value(Compression::None) => "value",
        RecordKind::Value(compression) => tables::compression_name(compression),
        RecordKind::Blob => "blob",
        RecordKind::Head => "head",
        RecordKind::Piece(Compression::None) => "piece",
        RecordKind::Piece(compression) => {
            &format!("{}-piece", tables::compression_name(compression))
        }
        RecordKind::Tombstone => "tombstone",
        RecordKind::RangeTombstone => "range",
        RecordKind::Catalog => "catalog",
        RecordKind::Opening => "opening",
        RecordKind::Seal => "seal",
        _ => "other",
    };
    let state = match record.kind {
        _ if record.live => "live",
        RecordKind::Value(_) | RecordKind::Blob | RecordKind::Head | RecordKind::Piece(_) => "dead",
        _ => "",
    };
    let expiry = record.expires_at.map(|time| format!("  expires {}", units::timestamp(time)));
    [
        record.offset.to_string(),
        record.size_bytes.to_string(),
        record.payload_bytes.to_string(),
        record.generation.to_string(),
        kind.into(),
        state.into(),
        Escaped::new(record.table.as_deref().unwrap_or_default()).to_string(),
        format!("{}{}", shown_key(store, record), expiry.unwrap_or_default()),
    ]
}

/// Of a deleted range, where it starts.
fn shown_key(store: &Store, record: &RecordInfo) -> String {
    let key = Preview::new(&record.key, 64);
    if record.kind != RecordKind::RangeTombstone {
        return key.to_string();
    }
    let table = record.table.as_deref().and_then(|name| store.existing_table(name).ok()?);
    match (table.map(|it| it.kind()), record.key[..].try_into()) {
        (Some(TableKind::Hashed), Ok(bytes)) => {
            format!("from token {}", Token::from_sortable(bytes).0)
        }
        _ => format!("from \"{key}\""),
    }
}
