//! The inner levels of the tree.

use crate::sort_key::{common_prefix_size, window};
use prefetch_index::prefetch_index;
use std::borrow::Cow;
use std::cmp::Ordering;

/// How many heads around a guess are looked at before a binary search.
const NEAR: usize = 8;

/// Children in order, with a fence between each two: the lowest bytes that belong to the right one.
#[derive(Debug)]
pub(crate) struct Level<T> {
    pub children: Vec<T>,
    /// Leading bytes that all fences share. They are kept once, here, and cut off the fences.
    prefix: Box<[u8]>,
    fences: Vec<Box<[u8]>>,
    /// Eight bytes of each fence, side by side, so that a search seldom follows a pointer.
    heads: Vec<u64>,
    /// The first head, and how many fences to expect for each unit above it.
    lowest: u64,
    density: f64,
}

impl<T> Level<T> {
    pub fn new(only_child: T) -> Self {
        Self {
            children: vec![only_child],
            fences: Vec::new(),
            heads: Vec::new(),
            prefix: Box::default(),
            lowest: 0,
            density: 0.0,
        }
    }

    /// Where a head would be if the fences were evenly spread, as those of hashed keys nearly are.
    #[inline(always)]
    fn guess(&self, head: u64) -> usize {
        let distance = (head.saturating_sub(self.lowest) >> 1) as i64;
        ((distance as f64 * self.density) as u32 as usize).min(self.heads.len())
    }

    /// Fetches the heads and children that finding `probe` will probably need.
    #[inline(always)]
    pub fn touch(&self, probe: &[u8]) {
        let guess = self.guess(window(probe, self.prefix.len()));
        prefetch_index(&self.heads, guess.saturating_sub(NEAR / 2));
        prefetch_index(&self.heads, guess + NEAR / 2);
        (0..4).for_each(|step| {
            prefetch_index(&self.children, guess.saturating_sub(2) + step * 3 / 2 + 1)
        });
        prefetch_index(&self.children, guess.saturating_sub(2));
    }

    /// How many heads are below `head`.
    #[inline(always)]
    fn count_below(&self, head: u64) -> usize {
        if let Some(last_start) = self.heads.len().checked_sub(NEAR) {
            let start = self.guess(head).saturating_sub(NEAR / 2).min(last_start);
            let near = &self.heads[start..start + NEAR];
            if (start == 0 || near[0] < head) && (start == last_start || near[NEAR - 1] >= head) {
                return start + near.partition_point(|&other| other < head);
            }
        }
        self.heads.partition_point(|&other| other < head)
    }

    /// The child whose range holds `probe`.
    #[inline(always)]
    pub fn find(&self, probe: &[u8]) -> usize {
        let skip = self.prefix.len();
        if skip > 0 {
            match probe[..skip.min(probe.len())].cmp(&self.prefix) {
                Ordering::Less => return 0,
                Ordering::Greater => return self.fences.len(),
                Ordering::Equal => {}
            }
        }
        let head = window(probe, skip);
        let low = self.count_below(head);
        if self.heads.get(low) != Some(&head) {
            return low;
        }
        let high = self.heads.partition_point(|&other| other <= head);
        low + self.fences[low..high].partition_point(|fence| **fence <= probe[skip..])
    }

    /// The fence below a child, unless it is the first.
    pub fn lower(&self, child: usize) -> Option<Cow<'_, [u8]>> {
        self.upper(child.checked_sub(1)?)
    }

    /// The fence above a child, unless it is the last.
    pub fn upper(&self, child: usize) -> Option<Cow<'_, [u8]>> {
        let rest = &**self.fences.get(child)?;
        Some(if self.prefix.is_empty() {
            rest.into()
        } else {
            [&self.prefix, rest].concat().into()
        })
    }

    pub fn insert_after(&mut self, child: usize, fence: Box<[u8]>, new: T) {
        self.set_prefix_size(common_prefix_size(&self.prefix, &fence));
        let rest = if self.prefix.is_empty() { fence } else { fence[self.prefix.len()..].into() };
        self.children.insert(child + 1, new);
        self.heads.insert(child, window(&rest, 0));
        self.fences.insert(child, rest);
        self.refresh();
    }

    pub fn push(&mut self, fence: Box<[u8]>, new: T) {
        self.insert_after(self.children.len() - 1, fence, new);
    }

    /// Removes the child after this one, with the fence between them.
    pub fn remove_after(&mut self, child: usize) -> (Box<[u8]>, T) {
        self.heads.remove(child);
        let removed =
            (whole(&self.prefix, self.fences.remove(child)), self.children.remove(child + 1));
        self.refresh();
        removed
    }

    /// Gives away the upper half, with the fence below it.
    pub fn split(&mut self) -> (Box<[u8]>, Self) {
        let at = self.children.len() / 2;
        let mut upper = Self {
            children: self.children.split_off(at),
            fences: self.fences.split_off(at),
            heads: self.heads.split_off(at),
            prefix: self.prefix.clone(),
            ..*self
        };
        self.heads.pop();
        let fence = self.fences.pop().expect("a level that splits has two children");
        let fence = whole(&self.prefix, fence);
        self.children.shrink_to_fit();
        self.refresh();
        upper.refresh();
        (fence, upper)
    }

    /// The inverse of `split`.
    pub fn join(&mut self, fence: Box<[u8]>, upper: Self) {
        let fences = upper.fences.into_iter().map(|rest| whole(&upper.prefix, rest));
        for (fence, child) in [fence].into_iter().chain(fences).zip(upper.children) {
            self.push(fence, child);
        }
    }

    /// All fences must share this many bytes.
    fn set_prefix_size(&mut self, size: usize) {
        if size == self.prefix.len() {
            return;
        }
        let old = std::mem::take(&mut self.prefix);
        self.prefix = self
            .fences
            .first()
            .map_or_else(Box::default, |rest| [&*old, rest].concat()[..size].into());
        for rest in &mut self.fences {
            *rest = [&old[size.min(old.len())..], &rest[size.saturating_sub(old.len())..]]
                .concat()
                .into();
        }
        self.heads = self.fences.iter().map(|rest| window(rest, 0)).collect();
    }

    fn refresh(&mut self) {
        let common = match (self.fences.first(), self.fences.last()) {
            (Some(first), Some(last)) => self.prefix.len() + common_prefix_size(first, last),
            _ => 0,
        };
        // Comparing a short prefix costs more than the bits that it frees are worth.
        self.set_prefix_size(if common < 4 { 0 } else { common });
        self.lowest = self.heads.first().copied().unwrap_or(0);
        let half_width = (self.heads.last().copied().unwrap_or(0) - self.lowest) >> 1;
        self.density = self.heads.len() as f64 / (half_width as f64 + 1.0);
    }

    /// The heap bytes of the fence above a child.
    pub fn fence_memory_bytes(&self, child: usize) -> usize {
        self.fences.get(child).map_or(0, |fence| allocation_bytes(fence.len()))
    }

    /// Heap bytes, apart from the fences and what the children own.
    pub fn memory_bytes(&self) -> usize {
        allocation_bytes(self.prefix.len())
            + allocation_bytes(self.children.capacity() * size_of::<T>())
            + allocation_bytes(self.fences.capacity() * size_of::<Box<[u8]>>())
            + allocation_bytes(self.heads.capacity() * size_of::<u64>())
    }
}

fn whole(prefix: &[u8], rest: Box<[u8]>) -> Box<[u8]> {
    if prefix.is_empty() { rest } else { [prefix, &rest].concat().into() }
}

/// What a typical allocator takes for a request, with its header and rounding.
pub(crate) fn allocation_bytes(requested: usize) -> usize {
    if requested == 0 { 0 } else { (requested + 8).next_multiple_of(16).max(32) }
}
