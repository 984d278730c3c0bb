use crate::rig::*;
use logstor::{Compression, RecordKind, TableOptions};

#[test]
fn values_shrink_or_are_stored_raw_and_read_the_same_after_a_change_of_codec() {
    for codec in [Compression::Lz4, Compression::Zstd].into_iter().filter(|it| it.is_available()) {
        let rig = Rig::default();
        let store =
            rig.options().segment_size_bytes(32 << 10).blob_cutoff_bytes(8000).open("db").unwrap();
        let table = store.table_with("t", TableOptions::new().compression(codec)).unwrap();
        let values = [vec![7; 3000], noise(1, 3000), [vec![7; 200_000], noise(2, 70_000)].concat()];
        values.iter().zip(0..).for_each(|(value, key)| table.put([key], value).unwrap());
        store.sync().unwrap();
        let records = store.segment_buffers(0).unwrap().into_iter().flat_map(|it| it.records);
        let kinds = Vec::from_iter(records.filter(|it| it.live).map(|it| it.kind));
        let raw = RecordKind::Value(Compression::None);
        assert_eq!(kinds, [RecordKind::Value(codec), raw, RecordKind::Blob]);
        assert!(store.stats().live_bytes < 3300 && store.stats().blob_bytes < 75_000);

        let store = rig.crashed().open();
        assert_eq!(store.table("t").unwrap().compression(), codec);
        store.table_with("t", TableOptions::new().compression(Compression::None)).unwrap();
        store.compact().unwrap();
        assert!(contents(&store)["t"].values().eq(&values));
    }
}

#[test]
fn zstd_is_there_or_refused_by_name() {
    let zstd = TableOptions::new().compression(Compression::Zstd);
    let outcome = Rig::default().open().table_with("t", zstd);
    assert_eq!(outcome.is_ok(), Compression::Zstd.is_available());
    assert!(outcome.err().is_none_or(|error| error.to_string().contains("\"zstd\" feature")));
}
