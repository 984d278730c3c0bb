//! The decoders of `logstor-format`: no panic, no large allocation, and whatever is accepted means
//! the same once it is written and read again.

use super::edit::{Input, frame, seal_records, seal_trailer};
use super::{Meter, specimens, within};
use logstor_format::version2::{
    PieceKey, PiecedRef, RangeBounds, SavedHeads, SavedPieces, Statement,
};
use logstor_format::{
    BlobRef, BufferHeader, CatalogChange, ChunkHeader, ChunkStream, Compression, EntryReader,
    EntryWriter, Frame, KeyOrder, LedgerState, Location, Manifest, Opening, Record, Salvage,
    SavedHeader, SavedSegment, Seal, SegmentHeader, SegmentId, SegmentScan, TransferHeader,
    from_bytes, to_bytes,
};
use std::hint::black_box;

pub const COUNT: usize = 8;

/// A list takes up to 1 MiB on its length's word, and lists nest two deep.
const LISTS_BYTES: u64 = 2 << 20;
const PLAIN_LIMIT_BYTES: usize = 64 << 10;

pub fn run(decoder: usize, mut input: Input<'_>, meter: Meter) {
    let image = &input.pick(specimens::all()).image;
    let manifest = image.statement.manifest;
    let (segment, salt, segment_bytes) = input.pick(&image.segments);
    let (sound, claims_bytes) = match decoder {
        0 => (image.statement.encode(), 0),
        1 => (segment_bytes.clone(), 0),
        2 => (input.pick(&image.frames).body(), LISTS_BYTES),
        3 => (input.pick(&image.payloads).clone(), LISTS_BYTES),
        4 | 6 => (input.pick(&image.payloads).clone(), 0),
        5 => (input.pick(&image.payloads).clone(), PLAIN_LIMIT_BYTES as u64),
        _ => (Vec::new(), 0),
    };
    let mut bytes = sound;
    if bytes.is_empty() || input.byte() >= 224 {
        bytes = input.take(usize::MAX).to_vec();
    }
    while !input.is_empty() {
        input.edit(&mut bytes);
    }
    // The largest ratio is a table's entry: a dozen bytes become 120, in a list that doubles.
    within(claims_bytes + 64 * bytes.len() as u64 + (16 << 10), meter, || match decoder {
        0 => manifests(bytes.clone()),
        1 => segments(bytes.clone(), manifest, *segment, *salt),
        2 => frames(&bytes),
        3 => structs(&bytes),
        4 => entries(&bytes, manifest),
        5 => compressed(&bytes),
        6 => {
            pieces_and_ranges(&bytes);
            saved_values(&bytes, manifest);
        }
        _ => fixed_layouts(&bytes),
    });
}

fn manifests(mut bytes: Vec<u8>) {
    let _ = Manifest::decode(&bytes);
    seal_trailer(&mut bytes);
    let known = Statement::decode(&bytes).ok().and_then(Result::ok);
    assert_eq!(Manifest::decode(&bytes).ok(), known.map(|it| it.manifest));
    if let Some(statement @ Statement { manifest, .. }) = known {
        assert_eq!(Statement::decode(&statement.encode()), Ok(Ok(statement)));
        assert_eq!(Manifest::decode(&manifest.encode()), Ok(manifest));
        assert!(manifest.geometry.capacity_bytes() > 0 && manifest.geometry.max_files() > 0);
    }
}

fn segments(mut bytes: Vec<u8>, manifest: Manifest, id: SegmentId, salt: logstor_format::Salt) {
    for start in (0..bytes.len()).step_by(4096) {
        bytes.get_mut(start..start + 16).map(seal_trailer);
        if let Ok(header) = BufferHeader::decode(&bytes[start..]) {
            seal_records(&mut bytes, salt, start + Opening::offset(header.kind) as usize);
        }
    }
    black_box(Opening::probe(&bytes, manifest.store, id));
    let salvaged: Vec<_> = Salvage::new(&bytes, salt).collect();
    for record in &salvaged {
        black_box(Seal::decode(record.bytes, salt, record.offset));
        let (body, extension) = (record.body, record.extension());
        let mut again = if extension.is_some() { body.encode_extended() } else { body.encode() };
        record.stamp.apply(&mut again, salt, record.offset);
        let again = Record::decode(&again, salt, record.offset).expect("our own record");
        assert_eq!((again.body, again.stamp, again.extension()), (body, record.stamp, extension));
        black_box(record.token(KeyOrder::Bytes));
        assert!(record.bytes[record.payload_offset..].starts_with(record.body.payload));
    }
    if let Ok(header) = BufferHeader::decode(&bytes) {
        for record in SegmentScan::new(&bytes, salt, header.segment_generation, header.kind) {
            let Ok(record) = record else { continue };
            assert!(salvaged.iter().any(|it| (it.offset..it.end()).contains(&record.offset)));
        }
    }
}

fn frames(body: &[u8]) {
    let _ = Frame::decode_with(body, 0);
    let Ok((decoded, short, _)) = Frame::decode_with(&frame(4096, body), 4096) else { return };
    let again = Frame::decode_with(&decoded.encode_with(short, 0), 0).expect("our own frame");
    assert_eq!((&again.0, again.1), (&decoded, short));
    let (mut state, manifest) = (LedgerState::default(), decoded.manifest);
    if decoded.checkpoint.is_some_and(|it| state.apply_with(&it, &manifest, short).is_ok()) {
        let mut again = LedgerState::default();
        again.apply_with(&state.to_checkpoint(), &manifest, short).expect("an accepted state");
        assert_eq!(again, state);
    }
}

fn structs(bytes: &[u8]) {
    macro_rules! round_trip {
        ($($kind:ty),*) => {$(
            if let Ok(value) = from_bytes::<$kind>(bytes, "") {
                assert_eq!(from_bytes(&to_bytes(&value), ""), Ok(value));
            }
        )*};
    }
    round_trip!(CatalogChange, SavedHeader, Vec<SavedSegment>, TransferHeader);
}

fn entries(bytes: &[u8], Manifest { geometry, .. }: Manifest) {
    let Ok(mut reader) = EntryReader::new(bytes, geometry) else { return };
    let (mut writer, mut read) = (EntryWriter::new(reader.table, geometry), Vec::new());
    while let Ok(Some((key, location))) = reader.next_entry() {
        assert!(location.offset() + location.size_bytes() <= geometry.segment_size_bytes());
        writer.push(key, location);
        read.push((key, location));
    }
    let mut again = EntryReader::new(writer.bytes(), geometry).expect("our own chunk");
    read.into_iter().for_each(|entry| assert_eq!(again.next_entry(), Ok(Some(entry))));
    assert_eq!(again.next_entry(), Ok(None));
}

fn pieces_and_ranges(bytes: &[u8]) {
    assert!(PieceKey::decode(bytes).iter().all(|it| bytes.starts_with(&it.encode())));
    if let Ok(head) = PiecedRef::decode(bytes) {
        assert!(bytes.starts_with(&head.encode()));
        let room_bytes = u64::from(head.count()) * u64::from(head.piece_size_bytes);
        assert!(room_bytes >= head.value_size_bytes.into());
    }
    if let Ok(bounds) = RangeBounds::decode(bytes) {
        assert_eq!(RangeBounds::decode(&bounds.encode()), Ok(bounds));
    }
}

fn saved_values(bytes: &[u8], Manifest { geometry, .. }: Manifest) {
    let heads = |bytes: &[u8]| {
        let mut read = Vec::new();
        (SavedHeads::read(bytes, geometry, |at, id| read.push((at, id))), read)
    };
    let pieces = |bytes: &[u8]| {
        let mut read = Vec::new();
        let note = |value, number, at| {
            read.push((at, value, number));
            Ok(())
        };
        (SavedPieces::read(bytes, geometry, note), read)
    };
    let ((_, read_heads), (_, read_pieces)) = (heads(bytes), pieces(bytes));
    for at in read_heads.iter().map(|it| it.0).chain(read_pieces.iter().map(|it| it.0)) {
        assert!(at.offset() + at.size_bytes() <= geometry.segment_size_bytes());
    }
    let (mut saved_heads, mut saved_pieces) = (SavedHeads::default(), SavedPieces::default());
    read_heads.iter().for_each(|&(at, id)| saved_heads.push(at, id));
    read_pieces.iter().for_each(|&(at, value, number)| saved_pieces.push(value, number, &[at]));
    assert_eq!(heads(saved_heads.bytes()), (Ok(()), read_heads));
    assert_eq!(pieces(saved_pieces.bytes()), (Ok(()), read_pieces));
}

fn compressed(bytes: &[u8]) {
    for codec in [Compression::None, Compression::Lz4, Compression::Zstd] {
        let plain = codec.decompress(bytes, PLAIN_LIMIT_BYTES);
        assert!(plain.into_iter().all(|plain| plain.len() <= PLAIN_LIMIT_BYTES));
        if let Some(packed) = codec.compress(bytes) {
            assert_eq!(codec.decompress(&packed, bytes.len()).as_deref(), Ok(bytes));
        }
    }
}

fn fixed_layouts(bytes: &[u8]) {
    assert!(BufferHeader::decode(bytes).iter().all(|it| bytes.starts_with(&it.encode())));
    assert!(SegmentHeader::decode(bytes).iter().all(|it| bytes.starts_with(&it.encode())));
    assert!(BlobRef::decode(bytes).iter().all(|it| bytes.starts_with(&it.encode())));
    if let Ok(header) = ChunkHeader::decode(bytes, 1 << 20) {
        assert!(header.size_bytes <= 1 << 20);
        let _ = ChunkStream::transfer().check(header, &bytes[ChunkHeader::SIZE_BYTES..]);
    }
    if let Some(&packed) = bytes.first_chunk() {
        let moved = Location::from_bytes(packed).in_segment(SegmentId(7));
        assert_eq!(moved.segment(), SegmentId(7));
    }
    let (left, right) = bytes.split_at(bytes.len() / 2);
    assert!(left > right || KeyOrder::Bytes.token(left) <= KeyOrder::Bytes.token(right));
    black_box(KeyOrder::Hashed.token(bytes));
}
