//! One sample of each structure that version 2 adds, and what their decoders refuse.

use crate::samples::{SEGMENT, Sample, USAGE, manifest, salt, sample};
use logstor_format::version2::*;
use logstor_format::*;

const ID: ValueId = ValueId { opening: 2, serial: 300 };
const PIECE: PieceKey = PieceKey { token: Token(-2), value: ID, number: 258 };
const HEAD: PiecedRef = PiecedRef { id: ID, value_size_bytes: 70_000, piece_size_bytes: 8128 };

pub fn samples() -> Vec<Sample> {
    [records(), payloads(), files()].into_iter().flatten().collect()
}

fn bounds(end: Option<&str>) -> RangeBounds {
    RangeBounds { start: "ada".into(), end: end.map(Into::into) }
}

fn records() -> Vec<Sample> {
    let record = |name, extension: Extension, key: &[u8], payload: &[u8], expires_at| {
        let (content, stamp) = (extension.content(), Stamp::new(Generation(1 << 33)));
        let body = Body { content, table: TableId(300), key, expires_at, payload };
        let (mut bytes, mut appended) = (body.encode_extended(), vec![1; 8]);
        body.append_extended(&mut appended);
        assert_eq!(appended[8..], bytes[..]);
        stamp.apply(&mut bytes, salt(), 56);
        let (key, payload) = (key.to_vec(), payload.to_vec());
        let token =
            if extension == Extension::Head { KeyOrder::Hashed.token(&key) } else { PIECE.token };
        sample(name, true, bytes, move |bytes| {
            let body =
                Body { content, table: TableId(300), key: &key, expires_at, payload: &payload };
            let it = Record::decode(bytes, salt(), 56)?;
            let found = (it.body, it.stamp, it.extension(), it.token(KeyOrder::Hashed));
            Ok(found == (body, stamp, Some(extension), token))
        })
    };
    let piece =
        |name, codec| record(name, Extension::Piece(codec), &PIECE.encode(), b"payload", None);
    let token = PIECE.token.0.to_le_bytes();
    vec![
        piece("piece", Compression::None),
        piece("lz4_piece", Compression::Lz4),
        piece("zstd_piece", Compression::Zstd),
        record("head", Extension::Head, b"ada", &HEAD.encode(), None),
        record("expiring_head", Extension::Head, b"ada", &HEAD.encode(), Some(Timestamp(1 << 41))),
        record("range_tombstone", Extension::Range, &token, &bounds(Some("adele")).encode(), None),
    ]
}

fn payloads() -> Vec<Sample> {
    const SHORT: Malformed = Malformed::Short("sample");
    let (geometry, plain) = (manifest().geometry, Content::Value(Compression::None));
    let head = Location::new(SEGMENT, 56, 48, Content::Blob);
    let pieces =
        [Location::new(SEGMENT, 104, 8184, plain), Location::new(SegmentId(200), 56, 64, plain)];
    let (mut saved_heads, mut saved_pieces) = (SavedHeads::default(), SavedPieces::default());
    saved_heads.push(head, ID);
    saved_pieces.push((TableId(2), ID), 7, &pieces);
    vec![
        sample("piece_key", false, PIECE.encode(), |it| Ok(PieceKey::decode(it)? == PIECE)),
        sample("pieced_reference", false, HEAD.encode(), |it| Ok(PiecedRef::decode(it)? == HEAD)),
        sample("endless_range", false, bounds(None).encode(), |it| {
            Ok(RangeBounds::decode(it)? == bounds(None))
        }),
        sample("saved_heads", false, saved_heads.bytes(), move |bytes| {
            let mut found = Vec::new();
            SavedHeads::read(bytes, geometry, |at, id| found.push((at, id)))?;
            found.first().ok_or(SHORT).map(|_| found == [(head, ID)])
        }),
        sample("saved_pieces", false, saved_pieces.bytes(), move |bytes| {
            let (mut found, value) = (Vec::new(), (TableId(2), ID));
            SavedPieces::read(bytes, geometry, |value, number, at| {
                found.push((value, number, at));
                Ok(())
            })?;
            found
                .first()
                .ok_or(SHORT)
                .map(|_| found == [(value, 7, pieces[0]), (value, 8, pieces[1])])
        }),
    ]
}

fn checkpoint(file_count: u32) -> Checkpoint {
    let counters = Counters {
        generation: Generation(11),
        head: Some(SEGMENT),
        next_log_use: SegmentUse(8),
        next_moved_use: SegmentUse(13),
        next_table: TableId(5),
        file_count,
        openings: 2,
        closed: false,
    };
    Checkpoint { counters, segments: vec![], tables: vec![], dropped_tables: vec![] }
}

fn files() -> Vec<Sample> {
    let statement =
        |name, blob_cutoff_bytes, first_version| {
            let manifest = Manifest { blob_cutoff_bytes, ..manifest() };
            let statement = Statement { manifest, version: 2, first_version };
            sample(name, true, statement.encode(), move |it| {
                Ok(Statement::decode(it)? == Ok(statement))
            })
        };
    let checkpoint = Some(checkpoint(1));
    let frame = Frame { manifest: manifest(), number: 4, file_size_bytes: 1 << 15, checkpoint };
    let bytes = &frame.encode_with(Some(7), 8192)[..12 + to_bytes(&frame).len() + 1];
    vec![
        statement("manifest", u32::MAX, 2),
        statement("stepped_manifest", 64 << 10, 1),
        sample("short_file_frame", true, bytes, move |it| {
            Ok(Frame::decode_with(it, 8192)? == (frame.clone(), Some(7), 4096))
        }),
    ]
}

#[test]
fn bounds_read_back_whatever_they_share() {
    for end in [None, Some(""), Some("ad"), Some("ada"), Some("ada\0"), Some("adele"), Some("b")] {
        assert_eq!(RangeBounds::decode(&bounds(end).encode()), Ok(bounds(end)));
    }
}

#[test]
fn numbers_that_make_no_sense_are_refused() {
    assert!(RangeBounds::decode(b"\x03ada\x04").is_err(), "it shares more than there is");
    for piece_size_bytes in [0, u32::MAX] {
        assert!(PiecedRef::decode(&PiecedRef { piece_size_bytes, ..HEAD }.encode()).is_err());
    }
    // In a segment's header, of no size, and beyond a segment's end.
    for place in [&b"\x03\x00\x06"[..], b"\x03\x07\x00", b"\x03\xff\x7f\x02"] {
        let payload = [place, b"\x02\x05"].concat();
        assert!(SavedHeads::read(&payload, manifest().geometry, |_, _| {}).is_err());
    }
}

#[test]
fn only_records_of_keys_are_extended() {
    let mut bytes = Body::control(Content::Catalog, b"\x02\x01").encode_extended();
    Stamp::new(Generation(1)).apply(&mut bytes, salt(), 56);
    assert_eq!(Record::decode(&bytes, salt(), 56), Err(Malformed::Invalid("record kind")));
}

#[test]
fn a_short_file_is_the_last_and_reaches_the_head_of_the_log() {
    let applies = |files, segments| {
        let occupant =
            Occupant { usage: USAGE, kind: SegmentKind::Mixed, born: Generation(9), end: 4000 };
        let entry = SegmentEntry { generation: SegmentGeneration(1), occupant: Some(occupant) };
        let checkpoint = Checkpoint { segments: vec![(SEGMENT, entry)], ..checkpoint(files) };
        LedgerState::default().apply_with(&checkpoint, &manifest(), Some(segments)).is_ok()
    };
    assert!(applies(1, 4) && applies(1, 255) && applies(2, 1));
    assert!(!applies(0, 7) && !applies(1, 0) && !applies(1, 3) && !applies(1, 256));
}

#[test]
fn an_unknown_feature_is_named_whatever_follows_it() {
    let mut bytes = b"LOGSTOR\n\x02\0\0\0\x02\x06pieces\x05latera later layout".to_vec();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    assert_eq!(Statement::decode(&bytes), Ok(Err("later".into())));
    assert!(Manifest::decode(&bytes).is_err());
}
