use crate::refused;
use crate::rig::*;
use logstor::disk::OsDisk;
use logstor::{Error, IoPath, WriteOptions};

#[test]
fn a_crashed_store_is_read_without_changing_a_byte() {
    CUTOFFS.into_iter().for_each(read_with_cutoff);
}

fn read_with_cutoff(cutoff_bytes: u64) {
    let rig = Rig::default();
    let store = rig.open_with_cutoff(cutoff_bytes);
    let table = store.table("t").unwrap();
    fill(&table, 0..500, 0);
    table.put("large", noise(1, 20_000)).unwrap();
    table.delete(key(3)).unwrap();
    let mut unfinished = store.batch();
    unfinished.put(&table, "orphan", noise(2, 20_000)).unwrap();

    let (dir, files) = (tempfile::tempdir().unwrap(), rig.files());
    write_files(&OsDisk, dir.path(), &files);
    for io_path in [IoPath::Mapped, IoPath::Positional] {
        let reader = tiny().read_only(true).io_path(io_path).open(dir.path()).unwrap();
        assert!(contents(&reader) == contents(&store));
        let table = reader.table("t").unwrap();
        for outcome in [
            table.put("a", "b"),
            table.put("a", noise(3, 20_000)),
            table.delete(key(0)),
            table.put_writer("a", WriteOptions::new()).map(drop),
            table.delete_tokens(..),
            table.truncate(),
            reader.rename_table("t", "u"),
            table.import_tokens(&[][..]).map(drop),
            reader.drop_table("t").map(drop),
            reader.compact(),
            reader.maintain(),
        ] {
            refused!(outcome, Error::ReadOnly);
        }
        refused!(reader.table("new"), Error::NoTable(_));
        reader.close().unwrap();
    }
    assert_eq!(tiny().verify(dir.path()).unwrap().damage, []);
    assert!(real_files(dir.path()) == files);
}
