//! Building a shard from entries that are already in order, with no searching or splitting.

use crate::fences::Level;
use crate::leaf::{Leaf, SPLIT_BYTES, Scale, cell_size, load_bytes, read_cell, write_cell};
use crate::sort_key::{separator, shard_of};
use crate::tree::{BRANCH_LEAVES, Tree};
use crate::{Shard, SortKey, shard_count};
use logstor_format::{KeyOrder, Location, Token};

/// Leaves room, or the first inserts would split every leaf.
const FILL_BYTES: usize = SPLIT_BYTES * 7 / 8;

/// A key was not above the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfOrder;

/// Builds a table's shards from its entries in ascending order.
#[derive(Debug)]
pub struct Loader {
    order: KeyOrder,
    finished: Vec<Shard>,
    tree: Tree,
    /// The next leaf: its cells, each one's token and offset, and the fence below it.
    cells: Vec<u8>,
    cell_bytes: usize,
    entries: Vec<(Token, u16)>,
    lower: Option<Box<[u8]>>,
}

impl Loader {
    /// Starts with no entries.
    pub fn new(order: KeyOrder) -> Self {
        let (finished, cells, entries) = Default::default();
        Self { order, finished, tree: Tree::new(order), cells, cell_bytes: 0, entries, lower: None }
    }

    /// Adds the next entry.
    #[inline]
    pub fn push(&mut self, key: &[u8], location: Location) -> Result<(), OutOfOrder> {
        let (token, size) = (self.order.token(key), cell_size(key));
        if let Some(&(last_token, last_cell)) = self.entries.last() {
            let last = || read_cell(&self.cells[last_cell.into()..]).0;
            if token < last_token || (token == last_token && key <= last()) {
                return Err(OutOfOrder);
            }
            if load_bytes(self.order, self.cell_bytes + size, self.entries.len() + 1) > FILL_BYTES
                && shard_of(self.order, token) == self.finished.len()
            {
                let fence =
                    separator(&SortKey::new(self.order, last()), &SortKey::new(self.order, key));
                self.finish_leaf(Some(fence));
            }
        }
        self.finish_shards(shard_of(self.order, token));
        if self.cells.len() < self.cell_bytes + size {
            self.cells.resize(self.cell_bytes + size, 0);
        }
        self.entries.push((token, self.cell_bytes as u16));
        self.cell_bytes += write_cell(&mut self.cells[self.cell_bytes..], key, location);
        Ok(())
    }

    fn finish_leaf(&mut self, upper: Option<Box<[u8]>>) {
        let scale = Scale::new(self.lower.as_deref(), upper.as_deref());
        let leaf =
            Leaf::from_cells(scale, self.order, &self.cells[..self.cell_bytes], &self.entries);
        self.tree.len += self.entries.len();
        self.entries.clear();
        self.cell_bytes = 0;
        let root = &mut self.tree.root;
        let branch = root.children.last_mut().expect("a level has a child");
        match std::mem::replace(&mut self.lower, upper) {
            None => branch.children[0] = leaf,
            Some(fence) if branch.children.len() < BRANCH_LEAVES => branch.push(fence, leaf),
            Some(fence) => root.push(fence, Level::new(leaf)),
        }
    }

    #[inline]
    fn finish_shards(&mut self, count: usize) {
        while self.finished.len() < count {
            self.finish_leaf(None);
            self.finished
                .push(Shard::with_tree(std::mem::replace(&mut self.tree, Tree::new(self.order))));
        }
    }

    /// All the table's shards.
    pub fn finish(mut self) -> Vec<Shard> {
        self.finish_shards(shard_count(self.order));
        self.finished
    }
}
