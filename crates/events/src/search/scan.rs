//! Refines a source of events by one level, leaving out what cannot match.

use super::{Bookmark, OpenSegment, Tally};
use crate::catalog::Segment;
use crate::lsg::{
    EncodedGroup, GroupEntry, GroupReader, Page, PageEntry, SegmentFile, Summary, all_rows,
};
use crate::query::{Bounds, FieldTest, Matcher};
use crate::rows::{Key, Rows, Span};
use crate::store::Library;
use crate::words::Word;
use crate::{Query, Result};
use roaring::RoaringBitmap;
use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) enum Source {
    Chunk(Arc<Rows>),
    Segment(Arc<Segment>),
    Group(Arc<OpenSegment>, Box<GroupEntry>),
    Page(Arc<IndexedGroup>, Box<PageEntry>),
    /// Rows that match, and their order. It is not empty.
    Run(Arc<Rows>, Vec<u32>),
}

impl Source {
    pub fn span(&self) -> Span {
        match self {
            Self::Chunk(rows) => rows.span().expect("no chunk is empty"),
            Self::Segment(segment) => segment.entry.contents.span,
            Self::Group(_, group) => group.span,
            Self::Page(_, page) => page.span,
            Self::Run(rows, order) => {
                let [first, last] = [0, order.len() - 1].map(|at| rows.key(order[at] as usize));
                Span { first, last }
            }
        }
    }
}

/// A row group, with the postings of the query's words unless its index is an old one.
#[derive(Debug)]
pub(crate) struct IndexedGroup {
    segment: Arc<OpenSegment>,
    entry: GroupEntry,
    postings: BTreeMap<Word, RoaringBitmap>,
}

#[derive(Debug)]
pub(crate) struct Scan {
    library: Arc<Library>,
    pub(super) query: Query,
    pub(super) keys: RangeInclusive<Key>,
    /// Events that are left out.
    pub(super) seen: Bookmark,
    matcher: Matcher,
    /// While counting: matches go here as soon as enough is known of them.
    tally: Option<Tally>,
}

impl Scan {
    pub fn new(library: Arc<Library>, query: Query, times: RangeInclusive<i64>) -> Self {
        let keys =
            Key { time: *times.start(), ..Key::MIN }..=Key { time: *times.end(), ..Key::MAX };
        let (seen, matcher, tally) = Default::default();
        Self { library, query, keys, seen, matcher, tally }
    }

    /// Another scan of the same store.
    pub fn with(&self, query: Query, keys: RangeInclusive<Key>) -> Self {
        Self { keys, ..Self::new(self.library.clone(), query, 0..=0) }
    }

    pub fn count(self, sources: Vec<Source>, limit: u64) -> Result<u64> {
        Ok(self.tally(sources, Tally::default(), limit)?.total.min(limit))
    }

    /// Counts matches until there are `enough`.
    pub fn tally(mut self, mut sources: Vec<Source>, tally: Tally, enough: u64) -> Result<Tally> {
        self.tally = Some(tally);
        while let Some(tally) = self.tally.as_mut().filter(|tally| tally.total < enough)
            && let Some(source) = sources.pop()
        {
            match source {
                Source::Run(rows, order) => {
                    order.iter().for_each(|&at| tally.add_row(rows.get(at as usize)))
                }
                source => sources.extend(self.refine(source)?),
            }
        }
        Ok(self.tally.unwrap_or_default())
    }

    pub fn refine(&mut self, source: Source) -> Result<Vec<Source>> {
        match source {
            _ if !self.touches(source.span()) => Ok(Vec::new()),
            Source::Chunk(rows) => Ok(self.sort_chunk(rows)),
            Source::Segment(segment) => self.open_segment(segment),
            Source::Group(segment, group) => self.search_index(segment, *group),
            Source::Page(group, page) => self.read_page(&group, &page),
            Source::Run(..) => Ok(vec![source]),
        }
    }

    pub fn read_whole(&self, segment: &OpenSegment, group: &GroupEntry) -> Result<EncodedGroup> {
        segment.read(&self.library, |file| GroupReader { file, group }.whole())
    }

    fn sort_chunk(&mut self, rows: Arc<Rows>) -> Vec<Source> {
        let matches = |&index: &u32| {
            let row = rows.get(index as usize);
            self.keys.contains(&row.key)
                && !self.seen.has_seen(row.key.sequence)
                && self.matcher.matches(&self.query.0, row)
        };
        let mut order: Vec<u32> = (0..rows.len() as u32).filter(matches).collect();
        order.sort_by_key(|&index| rows.key(index as usize));
        run(rows, order)
    }

    fn open_segment(&mut self, segment: Arc<Segment>) -> Result<Vec<Source>> {
        let contents = segment.entry.contents;
        if self.query == Query::all() && self.count_unread(contents.span, contents.events) {
            return Ok(Vec::new());
        }
        if !segment.entry.local {
            match self.summary_allows(&segment) {
                Ok(false) => return Ok(Vec::new()),
                Ok(true) => {}
                Err(error) if error.is_damage() => self.library.environment.note_bypassed(&error),
                Err(error) => return Err(error),
            }
        }
        let segment = Arc::new(OpenSegment::new(segment));
        let groups =
            segment.footer(&self.library)?.groups.iter().filter(|group| self.may_want(group));
        Ok(groups.map(|&group| Source::Group(segment.clone(), Box::new(group))).collect())
    }

    fn summary_allows(&self, Segment { entry, .. }: &Segment) -> Result<bool> {
        let environment = &self.library.environment;
        let file = SegmentFile::open(
            &*environment.disk,
            &environment.segment_dir.join(entry.file_name()),
        )?;
        for (group, may_hold) in Summary::read(file, &entry.contents)?.groups() {
            if self.may_want(group) && self.query.0.may_match(&may_hold)? {
                return Ok(true);
            }
        }
        environment.count(|counters| counters.downloads_avoided += 1);
        Ok(false)
    }

    fn search_index(
        &mut self,
        segment: Arc<OpenSegment>,
        entry: GroupEntry,
    ) -> Result<Vec<Source>> {
        let found = segment.read(&self.library, |file| {
            let reader = GroupReader { file, group: &entry };
            if !self.query.0.may_match(&|word| reader.may_hold(word))? {
                return Ok(None);
            }
            let words = self.query.0.words().into_iter().filter(|_| !entry.has_old_index);
            let postings = words.map(|word| Ok((word.clone(), reader.rows_holding(word)?)));
            Ok(Some((postings.collect::<Result<_>>()?, reader.directory()?)))
        })?;
        let Some((postings, mut pages)) = found else { return Ok(Vec::new()) };
        let group = Arc::new(IndexedGroup { segment, entry, postings });
        let bounds = group.bounds(&self.query, 0..entry.row_count as u32, &|_| Ok(None))?;
        pages.retain(|page| {
            let [sure, possible] =
                [&bounds.sure, &bounds.possible].map(|it| it.range_cardinality(page.rows.clone()));
            possible > 0
                && self.touches(page.span)
                && !(sure == possible && self.count_unread(page.span, sure))
        });
        Ok(pages.into_iter().map(|page| Source::Page(group.clone(), Box::new(page))).collect())
    }

    fn read_page(&mut self, group: &IndexedGroup, entry: &PageEntry) -> Result<Vec<Source>> {
        let library = self.library.clone();
        group.segment.read(&library, |file| {
            self.search_page(
                group,
                Page { reader: GroupReader { file, group: &group.entry }, entry },
            )
        })
    }

    fn search_page(&mut self, group: &IndexedGroup, page: Page) -> Result<Vec<Source>> {
        let (entry, first_row) = (page.entry, page.entry.rows.start);
        let is_covered = self.covers(entry.span);
        let needs_keys = !is_covered || self.tally.as_ref().is_some_and(Tally::needs_keys);
        let keys = if needs_keys { page.keys()? } else { Vec::new() };
        let rows_before =
            |is_before: &dyn Fn(&Key) -> bool| first_row + keys.partition_point(is_before) as u32;
        let in_time = match is_covered {
            true => entry.rows.clone(),
            false => {
                rows_before(&|key| key < self.keys.start())..rows_before(&|key| {
                    key <= self.keys.end()
                })
            }
        };
        let passing = |test: &FieldTest| {
            let mut rows = RoaringBitmap::new();
            page.visit_field(&test.name, |row, value| {
                _ = test.passes(value) && rows.insert(first_row + row)
            })?;
            Ok(Some(rows))
        };
        let bounds = group.bounds(&self.query, in_time, &passing)?;
        let is_exact = bounds.is_exact();
        let wanted = match bounds.possible.len() as usize {
            0 => return Ok(Vec::new()),
            count if count == entry.rows.len() => all_rows(0..count as u32),
            _ => bounds.possible.iter().map(|row| row - first_row).collect(),
        };
        if let Some(tally) = self.tally.as_mut().filter(|_| is_exact) {
            return tally.add_page(page, &keys, &wanted).map(|()| Vec::new());
        }
        let rows = page.rows(&if needs_keys { keys } else { page.keys()? }, &wanted)?;
        let matches = |&(index, row): &(u32, u32)| {
            let is_sure = is_exact || bounds.sure.contains(row);
            let row = rows.get(index as usize);
            !self.seen.has_seen(row.key.sequence)
                && (is_sure || self.matcher.matches(&self.query.0, row))
        };
        let order = (0..).zip(&bounds.possible).filter(matches).map(|(index, _)| index).collect();
        Ok(run(Arc::new(rows), order))
    }

    fn may_want(&self, group: &GroupEntry) -> bool {
        self.touches(group.span) && group.last_sequence >= self.seen.floor()
    }

    fn touches(&self, span: Span) -> bool {
        span.last >= *self.keys.start() && span.first <= *self.keys.end()
    }

    fn covers(&self, span: Span) -> bool {
        self.keys.contains(&span.first) && self.keys.contains(&span.last)
    }

    /// Counts `matches` if that is all that is wanted of them, and time rules none out.
    fn count_unread(&mut self, span: Span, matches: u64) -> bool {
        self.covers(span)
            && self.tally.as_mut().is_some_and(|tally| tally.add_unread(span, matches))
    }
}

impl IndexedGroup {
    fn bounds(
        &self,
        query: &Query,
        rows: Range<u32>,
        passing: &impl Fn(&FieldTest) -> Result<Option<RoaringBitmap>>,
    ) -> Result<Bounds> {
        query.0.bounds(&all_rows(rows), &|word| self.postings.get(word), passing)
    }
}

fn run(rows: Arc<Rows>, order: Vec<u32>) -> Vec<Source> {
    if order.is_empty() { Vec::new() } else { vec![Source::Run(rows, order)] }
}
