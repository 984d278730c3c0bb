//! `events stats`.

use super::Place;
use crate::failure::Result;
use crate::output::{self, count};
use clap::Args;
use indicatif::{BinaryBytes, HumanCount};
use logstor_events::SegmentStats;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::io::Write;

/// Show the events, sizes, levels and tiers of a store
#[derive(Args)]
#[command(after_help = "\
Examples:
  logstor events stats logs
  logstor events stats logs --json | jq .size_bytes")]
pub struct Stats {
    #[command(flatten)]
    place: Place,
    /// Print one JSON object, with every segment
    #[arg(long)]
    json: bool,
}

impl Stats {
    pub fn run(self) -> Result {
        let stats = self.place.options()?.follow().open(&self.place.dir)?.stats();
        let mut out = output::stdout();
        if self.json {
            writeln!(out, "{:#}", to_json(&stats))?;
        } else {
            describe(&stats, &mut out)?;
        }
        Ok(out.flush()?)
    }
}

fn total<'a>(
    segments: impl IntoIterator<Item = &'a SegmentStats>,
    part: fn(&SegmentStats) -> u64,
) -> u64 {
    segments.into_iter().map(part).sum()
}

fn describe(stats: &logstor_events::Stats, out: &mut impl Write) -> Result {
    let size = |part| BinaryBytes(total(&stats.segments, part));
    writeln!(out, "events     {}", HumanCount(stats.events()))?;
    if stats.memtable_events > 0 {
        writeln!(
            out,
            "unflushed  {} of them, not counted below",
            HumanCount(stats.memtable_events)
        )?;
    }
    let last = stats.segments.iter().map(|segment| segment.last_time).max();
    if let Some((first, last)) = stats.segments.first().zip(last) {
        writeln!(out, "times      {} to {last}", first.first_time)?;
    }
    writeln!(out, "raw        {}", size(|it| it.raw_bytes))?;
    let (columns, index) =
        (size(|it| it.column_bytes), size(|it| it.size_bytes.saturating_sub(it.column_bytes)));
    writeln!(out, "stored     {}: columns {columns}, index {index}", size(|it| it.size_bytes))?;
    writeln!(out, "cache      {}", BinaryBytes(stats.cache_bytes))?;
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    stats.segments.iter().for_each(|it| groups.entry((it.tier, it.level)).or_default().push(it));
    for ((tier, level), group) in groups {
        let segments = count(group.len() as u64, "segment");
        let events = count(total(group.iter().copied(), |it| it.events), "event");
        writeln!(
            out,
            "{tier:4} {level}    {segments}, {events}, {}",
            BinaryBytes(total(group, |it| it.size_bytes))
        )?;
    }
    Ok(())
}

fn to_json(stats: &logstor_events::Stats) -> Value {
    let segment = |it: &SegmentStats| {
        json!({
            "id": it.id,
            "level": it.level.to_string(),
            "tier": it.tier.to_string(),
            "local": it.is_local,
            "object_key": it.object_key,
            "events": it.events,
            "first_time": it.first_time.to_string(),
            "last_time": it.last_time.to_string(),
            "raw_bytes": it.raw_bytes,
            "column_bytes": it.column_bytes,
            "size_bytes": it.size_bytes,
        })
    };
    json!({
        "events": stats.events(),
        "unflushed_events": stats.memtable_events,
        "raw_bytes": total(&stats.segments, |it| it.raw_bytes),
        "column_bytes": total(&stats.segments, |it| it.column_bytes),
        "size_bytes": total(&stats.segments, |it| it.size_bytes),
        "cache_bytes": stats.cache_bytes,
        "segments": Vec::from_iter(stats.segments.iter().map(segment)),
    })
}
