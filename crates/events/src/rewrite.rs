//! Writes merged events to new segments, a few row groups at each step. Flush and compaction differ
//! only in what they merge and what they commit.

use crate::Result;
use crate::error::During;
use crate::lsg::{EncodedGroup, GroupEntry, Layout, MAX_GROUP_ROWS, SegmentWriter};
use crate::registry::{Level, SegmentEntry, SegmentId};
use crate::rows::{Key, Rows};
use crate::search::{Item, Merge};
use crate::store::Library;
use logstor_disk::OpenMode;
use logstor_disk::sync::unscheduled;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;

/// Where one output ends and the next begins.
#[derive(Debug)]
pub(crate) struct Cuts {
    /// An output ends once it is this large.
    pub size_bytes: u64,
    /// No output has events on both sides of one of these. Ascending.
    pub fences: Vec<Key>,
}

impl Cuts {
    fn side_of(&self, key: Key) -> usize {
        self.fences.partition_point(|&fence| fence < key)
    }
}

/// Dropping it gives up every file that the registry has not taken by then.
#[derive(Debug)]
pub(crate) struct Rewrite {
    library: Arc<Library>,
    merge: Merge,
    level: Level,
    cuts: Cuts,
    layout: Layout,
    /// The start of the next group.
    gathered: Rows,
    open: Option<Output>,
    created: Vec<SegmentId>,
    pub finished: Vec<SegmentEntry>,
    pub written_bytes: u64,
}

#[derive(Debug)]
struct Output {
    id: SegmentId,
    path: PathBuf,
    side: usize,
    writer: SegmentWriter,
}

enum Work {
    Encode(Rows),
    Copy(EncodedGroup),
}

impl Rewrite {
    pub fn new(library: Arc<Library>, merge: Merge, level: Level, cuts: Cuts) -> Self {
        let layout = Layout::from(&library.environment.settings);
        let (gathered, open, created, finished, written_bytes) = Default::default();
        Self {
            library,
            merge,
            level,
            cuts,
            layout,
            gathered,
            open,
            created,
            finished,
            written_bytes,
        }
    }

    /// Writes about one group for each thread. True once every output is durable.
    pub fn step(&mut self, threads: usize) -> Result<bool> {
        let (mut work, mut is_done) = (Vec::new(), false);
        while work.len() < threads && !is_done {
            is_done = !self.gather(&mut work)?;
        }
        for group in encode(work, self.layout, threads) {
            self.write(&group)?;
        }
        if is_done {
            self.finish_output()?;
            let environment = &self.library.environment;
            environment.sync_dir(&environment.segment_dir)?;
        }
        Ok(is_done)
    }

    /// Adds at least one group to `work`, or else what is left and gives false.
    fn gather(&mut self, work: &mut Vec<Work>) -> Result<bool> {
        let Self { merge, cuts, layout, gathered, library, .. } = self;
        // A group that is at least half full would gain little from being encoded again.
        let is_worth_copying = |group: &GroupEntry| {
            (2 * group.raw_bytes >= layout.group_bytes as u64
                || 2 * group.row_count >= MAX_GROUP_ROWS)
                && !group.has_old_index
                && group.compression == layout.compression
                && cuts.side_of(group.span.first) == cuts.side_of(group.span.last)
        };
        let mut cut = |gathered: &mut Rows| {
            work.extend((gathered.len() > 0).then(|| Work::Encode(std::mem::take(gathered))));
        };
        loop {
            match merge.next(is_worth_copying)? {
                None => {
                    cut(gathered);
                    return Ok(false);
                }
                Some(Item::Group(group)) => {
                    cut(gathered);
                    library.environment.count(|counters| counters.copied_row_groups += 1);
                    work.push(Work::Copy(group));
                    return Ok(true);
                }
                Some(Item::Row(row)) => {
                    let is_full = gathered.span().is_some_and(|span| {
                        gathered.size_bytes() + row.size_bytes() > layout.group_bytes
                            || gathered.len() == MAX_GROUP_ROWS
                            || cuts.side_of(span.first) != cuts.side_of(row.key)
                    });
                    if is_full {
                        cut(gathered);
                        *gathered = Rows::with_capacity(layout.group_bytes);
                    }
                    gathered.push(row);
                    if is_full {
                        return Ok(true);
                    }
                }
            }
        }
    }

    fn write(&mut self, group: &EncodedGroup) -> Result<()> {
        let side = self.cuts.side_of(group.entry.span.first);
        let ends =
            |open: &Output| open.side != side || open.writer.size_bytes() >= self.cuts.size_bytes;
        if self.open.as_ref().is_some_and(ends) {
            self.finish_output()?;
        }
        let output = match &mut self.open {
            Some(output) => output,
            none => {
                let (id, environment) =
                    (self.library.catalog.new_segment_id(), &self.library.environment);
                let path = environment.segment_dir.join(id.segment_name());
                self.created.push(id);
                let file =
                    environment.disk.open(&path, OpenMode::Create).during("create", &path)?;
                none.insert(Output { id, path, side, writer: SegmentWriter::new(file) })
            }
        };
        let size_bytes = group.bytes.len() as u64;
        self.written_bytes += size_bytes;
        self.library.environment.count(|counters| counters.rewritten_bytes += size_bytes);
        output.writer.push(group).during("write", &output.path)
    }

    fn finish_output(&mut self) -> Result<()> {
        let Some(Output { id, path, writer, .. }) = self.open.take() else { return Ok(()) };
        let (contents, file) = writer.finish().during("write", &path)?;
        self.library.environment.sync_file(&*file, &path)?;
        self.finished.push(SegmentEntry {
            id,
            level: self.level,
            contents,
            local: true,
            remote: None,
        });
        Ok(())
    }
}

impl Drop for Rewrite {
    fn drop(&mut self) {
        self.created.iter().for_each(|id| self.library.catalog.abandon(id.segment_name()));
    }
}

fn encode(work: Vec<Work>, layout: Layout, threads: usize) -> Vec<EncodedGroup> {
    let mut groups: Vec<Option<EncodedGroup>> = work.iter().map(|_| None).collect();
    if threads > 1 {
        // These share nothing. A scheduler must not abandon this stack while they borrow from it.
        unscheduled(|| {
            thread::scope(|scope| {
                let mut jobs =
                    work.iter().zip(&mut groups).filter_map(|(work, group)| match work {
                        Work::Encode(rows) => {
                            Some(move || *group = Some(EncodedGroup::new(rows, layout)))
                        }
                        Work::Copy(_) => None,
                    });
                let own = jobs.next();
                // What no thread could be started for is done below.
                jobs.for_each(|job| _ = thread::Builder::new().spawn_scoped(scope, job));
                own.into_iter().for_each(|mut job| job());
            })
        });
    }
    let finish = |(work, group): (Work, Option<EncodedGroup>)| match work {
        Work::Encode(rows) => group.unwrap_or_else(|| EncodedGroup::new(&rows, layout)),
        Work::Copy(group) => group,
    };
    work.into_iter().zip(groups).map(finish).collect()
}
