//! One sample of each structure of version 1.

use logstor_format::*;
use std::fmt::Debug;

pub const STORE: StoreId = StoreId(*b"0123456789abcdef");
pub const SEGMENT: SegmentId = SegmentId(3);
pub const USAGE: SegmentUse = SegmentUse(6);

/// Whether some bytes decode to the sample's value.
type Reads = Box<dyn Fn(&[u8]) -> Result<bool, Malformed>>;

pub struct Sample {
    pub name: &'static str,
    pub bytes: Vec<u8>,
    pub reads: Reads,
    /// A checksum covers every byte.
    pub checksummed: bool,
}

pub fn sample(
    name: &'static str,
    checksummed: bool,
    bytes: impl AsRef<[u8]>,
    reads: impl Fn(&[u8]) -> Result<bool, Malformed> + 'static,
) -> Sample {
    Sample { name, bytes: bytes.as_ref().to_vec(), reads: Box::new(reads), checksummed }
}

fn serial<T>(name: &'static str, value: T) -> Sample
where
    T: serde::Serialize + serde::de::DeserializeOwned + PartialEq + Debug + 'static,
{
    sample(name, false, to_bytes(&value), move |bytes| Ok(from_bytes::<T>(bytes, name)? == value))
}

pub fn salt() -> Salt {
    Salt::new(STORE, SEGMENT, USAGE)
}

pub fn manifest() -> Manifest {
    let geometry = Geometry::new(128 << 10, 32 << 20).unwrap();
    Manifest { store: STORE, geometry, blob_cutoff_bytes: 64 << 10 }
}

fn table() -> TableEntry {
    TableEntry {
        id: TableId(2),
        name: "naïve".into(),
        kind: TableKind::Ordered,
        schema: "u64".into(),
        settings: TableSettings { compression: Compression::Lz4, ttl_millis: Some(30_000) },
        truncated_at: Generation(7),
        next_record_id: 1 << 40,
        group_boundaries: vec![Token(-5), Token(300)],
    }
}

pub fn all() -> Vec<Sample> {
    version_1().into_iter().chain(crate::version_2::samples()).collect()
}

pub fn version_1() -> Vec<Sample> {
    [records(), headers(), ledger(), streams()].into_iter().flatten().collect()
}

fn records() -> Vec<Sample> {
    let record = |name, body: Body<'static>, stamp: Stamp| {
        let mut bytes = body.encode();
        stamp.apply(&mut bytes, salt(), 56);
        sample(name, true, bytes, move |bytes| {
            Record::decode(bytes, salt(), 56).map(|it| (it.body, it.stamp) == (body, stamp))
        })
    };
    let (tombstone, stamp) =
        (Body::tombstone(TableId(300), b"ada"), Stamp::new(Generation(1 << 33)));
    let holding = |content| Body { content, payload: b"payload", ..tombstone };
    let value = holding(Content::Value(Compression::None));
    let opening = Opening {
        usage: USAGE,
        segment_generation: SegmentGeneration(65_535),
        born: Generation(9),
        previous_end: 8000,
    };
    let (seal, missing) = (Seal { synced: Generation(8) }, Malformed::Invalid("sample"));
    vec![
        record("value", value, stamp),
        record("continued_value", value, Stamp { continues: true, ..stamp }),
        record("shadow_value", value, Stamp { shadow: true, ..stamp }),
        record("expiring_value", Body { expires_at: Some(Timestamp(1 << 41)), ..value }, stamp),
        record("lz4_value", holding(Content::Value(Compression::Lz4)), stamp),
        record("zstd_value", holding(Content::Value(Compression::Zstd)), stamp),
        record("blob_record", holding(Content::Blob), stamp),
        record("tombstone", tombstone, stamp),
        record("catalog_record", Body::control(Content::Catalog, b"\x02\x01"), stamp),
        sample("opening", true, opening.encode(salt(), SegmentKind::Mixed), move |bytes| {
            let found = Opening::probe(&[&[0; 16], bytes].concat(), STORE, SEGMENT);
            Ok(found.ok_or(missing)? == (opening, SegmentKind::Mixed))
        }),
        sample("seal", true, seal.encode(salt(), 96), move |bytes| {
            Ok(Seal::decode(bytes, salt(), 96).ok_or(missing)? == seal)
        }),
    ]
}

fn headers() -> Vec<Sample> {
    let (segment_generation, kind) = (SegmentGeneration(258), SegmentKind::Full);
    let buffer = BufferHeader { data_size_bytes: 4000, segment_generation, kind };
    let table = STORE.table_uuid(TableId(2));
    let segment = SegmentHeader { table, first_token: Token(-2), last_token: Token::MAX };
    let id = BlobId { opening: 2, serial: 5 };
    let blob = BlobRef { id, value_size_bytes: 70_000, file_size_bytes: 70_016 };
    vec![
        sample("buffer_header", true, buffer.encode(), move |it| {
            Ok(BufferHeader::decode(it)? == buffer)
        }),
        sample("segment_header", false, segment.encode(), move |it| {
            Ok(SegmentHeader::decode(it)? == segment)
        }),
        sample("blob_reference", false, blob.encode(), move |it| Ok(BlobRef::decode(it)? == blob)),
        sample("manifest", true, manifest().encode(), |it| Ok(Manifest::decode(it)? == manifest())),
    ]
}

fn ledger() -> Vec<Sample> {
    let frame = |name, checkpoint| {
        let frame = Frame { manifest: manifest(), number: 4, file_size_bytes: 1 << 15, checkpoint };
        let mut bytes = frame.encode(8192);
        let padding = bytes.split_off(12 + to_bytes(&frame).len());
        assert_eq!(padding, vec![0; 4096 - bytes.len()]);
        sample(name, true, bytes, move |it| Ok(Frame::decode(it, 8192)? == (frame.clone(), 4096)))
    };
    let occupant =
        Occupant { usage: USAGE, kind: SegmentKind::Mixed, born: Generation(9), end: 4000 };
    let entry = SegmentEntry { generation: SegmentGeneration(258), occupant: Some(occupant) };
    let checkpoint = Checkpoint {
        counters: Counters {
            generation: Generation(11),
            head: Some(SEGMENT),
            next_log_use: SegmentUse(8),
            next_moved_use: SegmentUse(13),
            next_table: TableId(5),
            file_count: 1,
            openings: 2,
            closed: false,
        },
        segments: vec![(SEGMENT, entry), (SegmentId(4), SegmentEntry::default())],
        tables: vec![table(), TableEntry { kind: TableKind::Records, ..TableEntry::default() }],
        dropped_tables: vec![TableId(4)],
    };
    let zstd = TableSettings { compression: Compression::Zstd, ttl_millis: None };
    vec![
        frame("checkpoint_frame", Some(checkpoint)),
        frame("receipt_frame", None),
        serial("create_table", CatalogChange::Create(table())),
        serial("alter_table", CatalogChange::Alter(TableId(2), zstd)),
        serial("truncate_table", CatalogChange::Truncate(TableId(2))),
        serial("drop_table", CatalogChange::Drop(TableId(2))),
    ]
}

fn streams() -> Vec<Sample> {
    let chunk = |name, start: ChunkStream| {
        let mut bytes = Vec::new();
        { start }.append(2, b"chunk", &mut bytes);
        sample(name, true, bytes, move |bytes| {
            let header = ChunkHeader::decode(bytes, 5)?;
            let payload = bytes[8..].get(..header.size_bytes as usize);
            { start }.check(header, payload.ok_or(Malformed::Short("sample"))?)?;
            Ok((header.size_bytes, header.tag) == (5, 2))
        })
    };
    let location = Location::new(SEGMENT, 56, 48, Content::Blob);
    let mut summary = Summary::default();
    summary.add((TableId(2), Token(-1)), location, Stamp::new(Generation(9)), Some(Timestamp(12)));
    let tombstone = Location::new(SEGMENT, 104, 24, Content::Tombstone);
    summary.add((TableId(2), Token(4)), tombstone, Stamp::new(Generation(8)), None);
    let mut entries = EntryWriter::new(TableId(2), manifest().geometry);
    ["ada", "bob"].iter().for_each(|key| entries.push(key.as_bytes(), location));
    let (kind, schema) = (TableKind::Hashed, "u64".into());
    vec![
        chunk("blob_chunk", ChunkStream::blob(STORE, BlobId { opening: 2, serial: 5 })),
        chunk("saved_index_chunk", ChunkStream::saved_index(STORE)),
        chunk("transfer_chunk", ChunkStream::transfer()),
        serial("saved_header", SavedHeader { generation: Generation(300) }),
        serial("saved_segments", vec![SavedSegment { segment: SEGMENT, usage: USAGE, summary }]),
        serial(
            "transfer_header",
            TransferHeader { kind, schema, first: Token::MIN, last: Token(0) },
        ),
        sample("saved_entries", false, entries.bytes(), move |bytes| {
            let mut reader = EntryReader::new(bytes, manifest().geometry)?;
            let mut next = || reader.next_entry()?.ok_or(Malformed::Short("sample"));
            Ok([next()?, next()?] == [(&b"ada"[..], location), (b"bob", location)])
        }),
        // Any valid LZ4 block will do for a writer, so this one is spelt out.
        sample("lz4_payload", false, b"\x28\x1fa\x01\x00\x0f\x50aaaaa", |bytes| {
            Ok(Compression::Lz4.decompress(bytes, 40)? == [b'a'; 40])
        }),
    ]
}
