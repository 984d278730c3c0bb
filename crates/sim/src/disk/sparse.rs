//! Bytes of which only the pages that hold more than zeros take memory. Copies share their pages.

use std::ops::Range;
use std::sync::Arc;

pub(super) const PAGE_BYTES: usize = 4096;

type Page = [u8; PAGE_BYTES];

static ZEROS: Page = [0; PAGE_BYTES];

/// Reads past the end give zeros.
#[derive(Clone, Default)]
pub(super) struct Sparse {
    /// Ends at the last page that was written. All is zero from `size` on.
    pages: Vec<Option<Arc<Page>>>,
    size: usize,
}

/// A range, cut where pages end.
pub(super) fn by_page(
    Range { mut start, end }: Range<usize>,
) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let part = start..end.min((start + 1).next_multiple_of(PAGE_BYTES));
        start = part.end;
        (!part.is_empty()).then_some(part)
    })
}

/// At most a page of zeros.
pub(super) fn zeros(count: usize) -> &'static [u8] {
    &ZEROS[..count]
}

/// For at most a page.
pub(super) fn is_zero(bytes: &[u8]) -> bool {
    std::ptr::eq(bytes.as_ptr(), ZEROS.as_ptr()) || bytes == zeros(bytes.len())
}

impl Sparse {
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn resize(&mut self, size: usize) {
        if size < self.size {
            self.pages.truncate(size.div_ceil(PAGE_BYTES));
            self.write(size, zeros(self.size.min(size.next_multiple_of(PAGE_BYTES)) - size));
        }
        self.size = size;
    }

    /// A range that lies in one page.
    pub fn part(&self, range: Range<usize>) -> &[u8] {
        match self.pages.get(range.start / PAGE_BYTES) {
            Some(Some(page)) => &page[range.start % PAGE_BYTES..][..range.len()],
            _ => zeros(range.len()),
        }
    }

    pub fn read(&self, offset: usize, into: &mut [u8]) {
        for part in by_page(offset..offset + into.len()) {
            into[part.start - offset..part.end - offset].copy_from_slice(self.part(part));
        }
    }

    pub fn to_vec(&self, range: Range<usize>) -> Vec<u8> {
        // The allocator maps zeros lazily, so holes cost nothing here either.
        let mut bytes = vec![0; range.len()];
        for part in by_page(range.clone()).filter(|part| !is_zero(self.part(part.clone()))) {
            bytes[part.start - range.start..][..part.len()].copy_from_slice(self.part(part));
        }
        bytes
    }

    /// Grows to hold the bytes.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.size = self.size.max(offset + bytes.len());
        for part in by_page(offset..offset + bytes.len()) {
            let (number, bytes) =
                (part.start / PAGE_BYTES, &bytes[part.start - offset..part.end - offset]);
            let is_hole = !matches!(self.pages.get(number), Some(Some(_)));
            if (is_hole || part.len() == PAGE_BYTES) && is_zero(bytes) {
                self.pages.get_mut(number).map(Option::take);
                continue;
            } else if self.pages.len() <= number {
                self.pages.resize(number + 1, None);
            }
            let page = &mut self.pages[number];
            if is_hole && part.len() == PAGE_BYTES {
                *page = Arc::<[u8]>::from(bytes).try_into().ok();
            } else {
                let page = Arc::make_mut(page.get_or_insert_with(|| Arc::new(ZEROS)));
                page[part.start % PAGE_BYTES..][..part.len()].copy_from_slice(bytes);
            }
        }
    }

    /// The pages that hold more than zeros, each with its offset.
    pub fn data(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let pages = (0..).step_by(PAGE_BYTES).zip(&self.pages);
        pages.filter_map(|(at, page)| Some((at, &page.as_ref()?[..]))).filter(|it| !is_zero(it.1))
    }

    pub fn differs_from(&self, other: &Self, range: Range<usize>) -> bool {
        by_page(range).any(|part| self.part(part.clone()) != other.part(part))
    }
}
