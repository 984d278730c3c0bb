//! A store's files, taken apart so that any structure can be edited and given a valid checksum.

use super::edit::{Chunks, Input, frame, seal_record, seal_trailer};
use logstor_disk::{Disk, MemoryDisk, OpenMode, read_file};
use logstor_format::version2::{Extension, Statement};
use logstor_format::{
    BLOCK_BYTES, BlobId, BufferHeader, ChunkStream, Content, Frame, Manifest, Opening, Salt,
    Salvage, SegmentId, TableKind, Token, TransferHeader, to_bytes,
};
use std::collections::BTreeMap;
use std::ops::Range;

const MANIFEST: &str = "db/ls_0-Manifest.db";
const MOST_EDITS: usize = 8;

/// The files of the store in `db`, by path.
#[derive(Clone, PartialEq, Eq)]
pub struct Files(BTreeMap<String, Vec<u8>>);

impl Files {
    pub fn read(disk: &MemoryDisk) -> Self {
        let mut files = BTreeMap::new();
        for dir in ["db", "db/blob"] {
            for name in disk.list(dir.as_ref()).expect("a directory") {
                let path = format!("{dir}/{name}");
                files.extend(read_file(disk, path.as_ref(), u64::MAX).map(|bytes| (path, bytes)));
            }
        }
        Self(files)
    }

    pub fn to_disk(&self) -> MemoryDisk {
        let disk = MemoryDisk::new();
        logstor_disk::create_dir_durably(&disk, "db/blob".as_ref()).expect("a directory");
        for (path, bytes) in &self.0 {
            let file = disk.open(path.as_ref(), OpenMode::Create).expect("a file in memory");
            file.write_all_at(0, bytes).expect("room in memory");
        }
        disk
    }

    fn bytes(&mut self, path: &str) -> &mut Vec<u8> {
        self.0.get_mut(path).expect("files go only after the forging")
    }
}

/// How far the edits went.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tampering {
    None,
    /// What a bad disk does: checksums were left as they were.
    Damage,
    /// Checksums were mended, so the store cannot know what is right.
    Forgery,
}

/// A header or record: its file, its segment's place there, and its own place in the segment.
struct Site {
    path: String,
    segment: Range<usize>,
    place: Range<usize>,
    /// `None` for a buffer's headers.
    salt: Option<Salt>,
}

/// A frame of the ledger.
pub struct LedgerFrame {
    path: String,
    offset: usize,
    frame: Frame,
    pub short_segments: Option<u32>,
}

impl LedgerFrame {
    pub fn body(&self) -> Vec<u8> {
        let frame = &self.frame;
        self.short_segments.map_or_else(|| to_bytes(frame), |count| to_bytes(&(frame, count)))
    }
}

pub struct Image {
    files: Files,
    sites: Vec<Site>,
    /// The blobs, and then the saved index.
    pub streams: Vec<(String, Chunks)>,
    pub statement: Statement,
    pub frames: Vec<LedgerFrame>,
    /// The used part of each segment that has been written.
    pub segments: Vec<(SegmentId, Salt, Vec<u8>)>,
    /// The payloads of records and chunks, and the keys, that have a structure of their own.
    pub payloads: Vec<Vec<u8>>,
}

impl Image {
    pub fn parse(files: Files) -> Self {
        let statement = Statement::decode(&files.0[MANIFEST]).expect("a sound manifest");
        let statement @ Statement { manifest, .. } = statement.expect("known features");
        let (kind, schema) = (TableKind::Ordered, "text".into());
        let header = TransferHeader { kind, schema, first: Token::MIN, last: Token(5) };
        let mut image = Self {
            files: files.clone(),
            sites: Vec::new(),
            streams: Vec::new(),
            statement,
            frames: Vec::new(),
            segments: Vec::new(),
            payloads: vec![to_bytes(&header)],
        };
        for (path, bytes) in &files.0 {
            let number = |text: &str| text.parse::<u32>().expect("a number in a name");
            let stream = match path.split('-').collect::<Vec<_>>()[1..] {
                [file, "Data.db"] => {
                    image.parse_data(path, number(file), bytes);
                    continue;
                }
                [_, "Ledger.db"] => {
                    image.frames.extend((0..bytes.len()).step_by(BLOCK_BYTES as usize).filter_map(
                        |offset| {
                            let (frame, short_segments, _) =
                                Frame::decode_with(&bytes[offset..], offset as u64).ok()?;
                            Some(LedgerFrame { path: path.clone(), offset, frame, short_segments })
                        },
                    ));
                    continue;
                }
                [opening, serial, "Blob.db"] => {
                    let (opening, serial) = (number(opening).into(), number(serial).into());
                    ChunkStream::blob(manifest.store, BlobId { opening, serial })
                }
                ["Index.db"] => ChunkStream::saved_index(manifest.store),
                _ => continue,
            };
            let chunks = Chunks::parse(stream, bytes);
            image.payloads.extend(chunks.chunks.iter().map(|chunk| chunk[1..].to_vec()));
            image.streams.push((path.clone(), chunks));
        }
        image
    }

    fn parse_data(&mut self, path: &str, file: u32, bytes: &[u8]) {
        let Manifest { store, geometry, .. } = self.statement.manifest;
        let size = geometry.segment_size_bytes() as usize;
        for (slot, bytes) in bytes.chunks(size).enumerate() {
            let id = SegmentId(file * geometry.segments_per_file() + slot as u32);
            let Some((opening, kind)) = Opening::probe(bytes, store, id) else { continue };
            let (salt, segment) =
                (Salt::new(store, id, opening.usage), slot * size..(slot + 1) * size);
            let site =
                |place, salt| Site { path: path.into(), segment: segment.clone(), place, salt };
            let buffers = (0..size).step_by(BLOCK_BYTES as usize);
            let buffers = buffers.filter(|&at| BufferHeader::decode(&bytes[at..]).is_ok());
            self.sites
                .extend(buffers.map(|at| site(at..at + Opening::offset(kind) as usize, None)));
            let mut end = 0;
            for record in Salvage::new(bytes, salt) {
                end = record.end() as usize;
                self.sites.push(site(record.offset as usize..end, Some(salt)));
                if let Some(Extension::Piece(_)) = record.extension() {
                    // Or nearly every edit would fall on the value's bytes.
                    let start = record.offset as usize;
                    self.sites.push(site(start..start + record.payload_offset, Some(salt)));
                    self.payloads.push(record.body.key.to_vec());
                } else if record.extension().is_some() || record.body.content == Content::Catalog {
                    self.payloads.push(record.body.payload.to_vec());
                }
            }
            self.segments.push((id, salt, bytes[..end].to_vec()));
        }
    }

    /// The files after the edits that `input` describes.
    pub fn edited(&self, input: &mut Input<'_>) -> (Files, Tampering) {
        let (mut files, mut streams) = (self.files.clone(), self.streams.clone());
        let mut bodies: Vec<_> = self.frames.iter().map(LedgerFrame::body).collect();
        let (mut manifest, mut tampering, mut damage) =
            (to_bytes(&self.statement.manifest), Tampering::None, 0);
        let (manifest_size, mut around) = (manifest.len(), self.around(&manifest));
        for _ in 0..MOST_EDITS {
            if input.is_empty() {
                break;
            }
            match input.below(16) {
                0..=3 => {
                    damage += 1;
                    tampering = tampering.max(Tampering::Damage);
                    continue;
                }
                4 => match input.below(4) {
                    side @ (0 | 1) => input.edit(&mut around[side]),
                    _ => input.edit(&mut manifest),
                },
                5..=8 => {
                    let body = &mut bodies[input.below(self.frames.len())];
                    let mut rest = body.split_off(manifest_size);
                    input.edit(&mut rest);
                    body.append(&mut rest);
                }
                // The saved index is the last of them, and the richest.
                9 => streams[input.below(self.streams.len())].1.edit(input),
                10..=11 => streams.last_mut().expect("a saved index").1.edit(input),
                _ => input.pick(&self.sites).forge(&mut files, input),
            }
            tampering = Tampering::Forgery;
        }

        let file = files.bytes(MANIFEST);
        *file = [&around[0][..], &manifest, &around[1], &[0; 4]].concat();
        seal_trailer(file);
        for (LedgerFrame { path, offset, .. }, body) in self.frames.iter().zip(bodies) {
            let bytes = frame(*offset as u64, &[&manifest, &body[manifest_size..]].concat());
            files.bytes(path)[*offset..][..bytes.len()].copy_from_slice(&bytes);
        }
        for (path, chunks) in streams {
            *files.bytes(&path) = chunks.encode();
        }
        (0..damage).for_each(|_| self.damage(&mut files, input));
        (files, tampering)
    }

    /// What the manifest's file has before and after the part that ledger frames repeat, but for its
    /// checksum.
    fn around(&self, repeated: &[u8]) -> [Vec<u8>; 2] {
        let file = &self.files.0[MANIFEST];
        let at = file.windows(repeated.len()).position(|it| it == repeated).expect("it is there");
        [file[..at].to_vec(), file[at + repeated.len()..file.len() - 4].to_vec()]
    }

    fn damage(&self, files: &mut Files, input: &mut Input<'_>) {
        let how = input.below(8);
        let (path, place) = if how < 4 {
            let Site { path, segment, place, .. } = input.pick(&self.sites);
            (path, segment.start + place.start..segment.start + place.end)
        } else {
            let (path, bytes) = *input.pick(&Vec::from_iter(&self.files.0));
            let block = input.below(bytes.len().div_ceil(512)) * 512;
            (path, block..bytes.len().min(block + 512))
        };
        let Some(bytes) = files.0.get_mut(path).filter(|bytes| bytes.len() >= place.end) else {
            return;
        };
        match how {
            0 | 4 => bytes[place].fill(0),
            5 => bytes.truncate(place.start + input.below(place.len())),
            6 => drop(files.0.remove(path)),
            _ => input.edit_in_place(&mut bytes[place]),
        }
    }
}

impl Site {
    fn forge(&self, files: &mut Files, input: &mut Input<'_>) {
        let segment = &mut files.bytes(&self.path)[self.segment.clone()];
        input.edit_in_place(&mut segment[self.place.clone()]);
        match self.salt {
            Some(salt) => drop(seal_record(segment, salt, self.place.start)),
            None => seal_trailer(&mut segment[self.place.start..][..16]),
        }
    }
}

impl Image {
    /// Whether the edits took the manifest and every data file, and reached a ledger as well. Nothing
    /// need then show that there was a store.
    pub fn lost_every_trace(&self, edited: &Files) -> bool {
        self.files.0.iter().all(|(path, _)| {
            !(path.ends_with("Manifest.db") || path.ends_with("Data.db"))
                || !edited.0.contains_key(path)
        }) && self
            .files
            .0
            .iter()
            .any(|(path, bytes)| path.ends_with("Ledger.db") && edited.0.get(path) != Some(bytes))
    }
}
