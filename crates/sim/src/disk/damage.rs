//! Damage to synced data. It strikes the device and the cache alike, so it shows at once.

use super::SimDisk;
use super::contents::Contents;
use super::names::{FileId, normal};
use super::sparse::{PAGE_BYTES, by_page};
use super::world::{Link, World};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};

const BLOCK_BYTES: usize = PAGE_BYTES;

/// A way in which synced data goes bad.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DamageKind {
    /// One bit flips.
    BitRot,
    /// A sector or a 4 KiB block reads as zeros.
    ZeroedBlock,
    /// The part of an earlier write in one 4 KiB block reverts to what was there before.
    LostBlock,
    /// A whole earlier write reverts to what was there before.
    LostWrite,
    /// A sector or a block is replaced by a copy of another, perhaps of another file.
    MisdirectedWrite,
    /// A file loses its end.
    Truncated,
    /// A file vanishes.
    Missing,
}

impl DamageKind {
    /// Every kind.
    pub const ALL: &[Self] = {
        use DamageKind::*;
        &[BitRot, ZeroedBlock, LostBlock, LostWrite, MisdirectedWrite, Truncated, Missing]
    };
}

/// What [`SimDisk::damage`] did. Something in the range has changed, and nothing outside it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// How.
    pub kind: DamageKind,
    /// Which file.
    pub path: PathBuf,
    /// Where the range starts.
    pub offset: u64,
    /// How long the range is.
    pub size_bytes: u64,
}

impl SimDisk {
    /// Damages one of the files whose path `filter` accepts, at a place drawn from the seed. It aims
    /// at synced sectors that hold more than zeros, and gives `None` if it finds nothing to change.
    pub fn damage(&self, kind: DamageKind, filter: impl Fn(&Path) -> bool) -> Option<Damage> {
        let mut files = self.world.lock().names.files();
        files.retain(|(path, _)| filter(path));
        let world = &mut *self.world.lock();
        files.retain(|(_, id)| world.files.contains_key(id));
        let sources: Vec<FileId> = files.iter().map(|(_, id)| *id).collect();
        while !files.is_empty() {
            let (path, id) = files.swap_remove(world.rng.random_range(0..files.len()));
            if let Some(range) = world.damage(kind, id, &sources) {
                world.record.event(format_args!("damage: {kind:?} /{} {range:?}", path.display()));
                let (offset, size_bytes) = (range.start as u64, range.len() as u64);
                return Some(Damage { kind, path, offset, size_bytes });
            }
        }
        None
    }

    /// Replaces bytes inside a file, on the device and in the cache.
    pub fn poke(&self, path: impl AsRef<Path>, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let (world, path) = (&mut *self.world.lock(), normal(path.as_ref()));
        let contents = &mut world.inode(world.names.file(&path)?).contents;
        if offset.saturating_add(bytes.len() as u64) > contents.size() as u64 {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "range is outside the file"));
        }
        contents.poke(offset as usize, bytes);
        world.record.mix(bytes);
        world.record.event(format_args!("poke /{} {offset}+{}", path.display(), bytes.len()));
        Ok(())
    }
}

impl World {
    fn damage(&mut self, kind: DamageKind, id: FileId, sources: &[FileId]) -> Option<Range<usize>> {
        let (contents, rng) = (&self.files[&id].contents, &mut self.rng);
        let size = contents.size();
        let unit = if rng.random() { BLOCK_BYTES } else { super::unsynced::SECTOR_BYTES };
        let (offset, bytes) = match kind {
            DamageKind::Missing => {
                self.names.erase(id);
                self.inode(id).link = Link::Gone;
                self.free_if_unreachable(id);
                return Some(0..size);
            }
            DamageKind::Truncated => {
                let sector = pick(contents.synced_data(), rng)?;
                let cuts =
                    vec![0, sector.start / unit * unit, sector.start, rng.random_range(sector)];
                let cut = pick(cuts, rng)?;
                self.inode(id).contents.truncate(cut);
                return Some(cut..size);
            }
            DamageKind::BitRot => {
                let sector = pick(contents.synced_data(), rng)?;
                let offset = rng.random_range(sector);
                (
                    offset,
                    vec![
                        contents.bytes().part(offset..offset + 1)[0]
                            ^ (1 << rng.random_range(0..8)),
                    ],
                )
            }
            DamageKind::ZeroedBlock => {
                let block = synced_block(contents, unit, rng)?;
                (block.start, vec![0; block.len()])
            }
            DamageKind::LostWrite => {
                let write = pick(contents.synced_writes(), rng)?;
                (write.start, contents.previous().to_vec(write))
            }
            DamageKind::LostBlock => {
                let parts = by_page(pick(contents.synced_writes(), rng)?);
                let changed = parts
                    .filter(|it| contents.bytes().differs_from(contents.previous(), it.clone()));
                let part = pick(changed.collect(), rng)?;
                (part.start, contents.previous().to_vec(part))
            }
            DamageKind::MisdirectedWrite => (0..16).find_map(|_| {
                let block = synced_block(contents, unit, rng)?;
                let source = &self.files[&sources[rng.random_range(0..sources.len())]].contents;
                let copy = source.bytes().part(synced_block(source, unit, rng)?);
                let copy = &copy[..copy.len().min(block.len())];
                let changes = !contents.bytes().part(block.clone()).starts_with(copy);
                changes.then(|| (block.start, copy.to_vec()))
            })?,
        };
        self.inode(id).contents.poke(offset, &bytes);
        Some(offset..offset + bytes.len())
    }
}

fn synced_block(contents: &Contents, unit: usize, rng: &mut ChaCha8Rng) -> Option<Range<usize>> {
    let start = pick(contents.synced_data(), rng)?.start / unit * unit;
    Some(start..contents.size().min(start + unit))
}

fn pick<T>(mut choices: Vec<T>, rng: &mut ChaCha8Rng) -> Option<T> {
    (!choices.is_empty()).then(|| choices.swap_remove(rng.random_range(0..choices.len())))
}
