use crate::samples::{self, SEGMENT, STORE, USAGE, salt};
use logstor_format::*;

#[test]
fn every_structure_is_refused_when_cut_at_any_byte() {
    for sample in samples::all() {
        for size in 0..sample.bytes.len() {
            assert!((sample.reads)(&sample.bytes[..size]).is_err(), "{} at {size}", sample.name);
        }
    }
}

#[test]
fn no_flipped_bit_passes_a_checksum_or_makes_a_decoder_panic() {
    for sample in samples::all() {
        for bit in 0..sample.bytes.len() * 8 {
            let mut bytes = sample.bytes.clone();
            bytes[bit / 8] ^= 1 << (bit % 8);
            let outcome = (sample.reads)(&bytes);
            assert!(outcome.is_err() || !sample.checksummed, "{}, bit {bit}", sample.name);
        }
    }
}

fn stamped(key: &[u8], offset: usize) -> RecordBytes {
    let mut bytes = Body::tombstone(TableId(1), key).encode();
    Stamp::new(Generation(1)).apply(&mut bytes, salt(), offset as u32);
    bytes
}

#[test]
fn a_record_passes_only_in_its_own_store_segment_use_and_place() {
    let bytes = stamped(b"ada", 56);
    assert!(Record::decode(&bytes, salt(), 56).is_ok());
    for (salt, offset) in [
        (salt(), 64),
        (Salt::new(StoreId([0; 16]), SEGMENT, USAGE), 56),
        (Salt::new(STORE, SegmentId(4), USAGE), 56),
        (Salt::new(STORE, SEGMENT, USAGE.after(1 << 16)), 56),
    ] {
        assert_eq!(Record::decode(&bytes, salt, offset), Err(Malformed::Checksum("record")));
    }
}

#[test]
fn a_segment_cut_at_any_byte_gives_only_its_first_records() {
    let (segment_generation, kind) = (SegmentGeneration(1), SegmentKind::Mixed);
    let (mut bytes, keys) = (Vec::new(), [b"a", b"b", b"c", b"d"]);
    for pair in keys.chunks(2) {
        bytes.resize(align_to_block(bytes.len() as u32) as usize, 0);
        bytes.extend(BufferHeader { data_size_bytes: 48, segment_generation, kind }.encode());
        pair.iter().for_each(|key| bytes.extend(stamped(*key, bytes.len())));
    }
    for size in 0..=bytes.len() {
        let scan = SegmentScan::new(&bytes[..size], salt(), segment_generation, kind);
        let (records, faults): (Vec<_>, Vec<_>) = scan.partition(Result::is_ok);
        let whole_buffers = [64, 4160].iter().filter(|&&end| end <= size).count();
        assert_eq!(records.len(), 2 * whole_buffers, "at {size}");
        assert_eq!(faults.is_empty(), [0, 64, 4160].contains(&size), "at {size}");

        let whole = [40, 64, 4136, 4160].iter().filter(|&&end| end <= size).count();
        let salvaged = Salvage::new(&bytes[..size], salt()).map(|record| record.body.key);
        assert!(salvaged.eq(keys[..whole].iter().map(|key| &key[..])), "at {size}");
    }
}

#[test]
fn a_chunk_that_is_skipped_or_repeated_is_refused() {
    let mut writer = ChunkStream::transfer();
    let [first, second] = [(); 2].map(|()| {
        let mut bytes = Vec::new();
        writer.append(1, b"same", &mut bytes);
        ChunkHeader::decode(&bytes, 4).unwrap()
    });
    let mut reader = ChunkStream::transfer();
    let passed = [second, first, first, second].map(|it| reader.check(it, b"same").is_ok());
    assert_eq!(passed, [false, true, false, true]);
}

#[test]
fn lengths_that_lie_are_refused() {
    // A header of a range whose schema claims 2^60 bytes, and a payload that claims 2^56.
    assert!(from_bytes::<TransferHeader>(&[0, 253, 0, 0, 0, 0, 0, 0, 0, 16], "header").is_err());
    assert!(Compression::Lz4.decompress(b"\x80\x80\x80\x80\x80\x80\x80\x80\x01", 1 << 20).is_err());
    assert!(ChunkHeader::decode(&[0xff; 8], 1 << 20).is_err());
}

#[test]
fn a_newer_manifest_is_named_whatever_its_body() {
    let mut bytes = b"LOGSTOR\n\x03\0\0\0a later layout".to_vec();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    assert_eq!(Manifest::decode(&bytes), Err(Malformed::NewerVersion(3)));
}

#[test]
fn a_header_that_ends_its_buffer_before_a_record_is_a_fault() {
    let (segment_generation, kind) = (SegmentGeneration(1), SegmentKind::Mixed);
    let mut bytes = Vec::new();
    for data_size_bytes in [24, 48] {
        bytes.resize(align_to_block(bytes.len() as u32) as usize, 0);
        bytes.extend(BufferHeader { data_size_bytes, segment_generation, kind }.encode());
        [b"a", b"b"].iter().for_each(|key| bytes.extend(stamped(*key, bytes.len())));
    }
    let fault = SegmentScan::new(&bytes, salt(), segment_generation, kind).find_map(Result::err);
    assert_eq!(fault.map(|fault| fault.offset), Some(40));
}
