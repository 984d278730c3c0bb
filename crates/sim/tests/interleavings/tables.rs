//! Changes to a table's settings against each other, and against opening it.

use crate::explore::{explore, open, together};
use logstor::{Compression, TableOptions};
use logstor_sim::SimDisk;
use std::time::Duration;

#[test]
fn opening_a_table_or_changing_one_setting_undoes_no_change_to_another() {
    explore(|| {
        let (store, table) = open(&SimDisk::new(0));
        let (ttl, open_with) =
            (Duration::from_secs(9), |it| drop(store.table_with("t", it).unwrap()));
        together(&[
            &|| open_with(TableOptions::new()),
            &|| open_with(TableOptions::new().ttl(ttl)),
            &|| open_with(TableOptions::new().compression(Compression::Lz4)),
        ]);
        assert_eq!((table.ttl(), table.compression()), (Some(ttl), Compression::Lz4));
    });
}

#[test]
fn a_table_that_is_dropped_while_it_is_opened_with_other_settings_is_created_anew() {
    explore(|| {
        let (store, _) = open(&SimDisk::new(0));
        let options = TableOptions::new().compression(Compression::Lz4);
        together(&[&|| assert!(store.drop_table("t").unwrap()), &|| {
            assert_eq!(
                store.table_with("t", options.clone()).unwrap().compression(),
                Compression::Lz4
            )
        }]);
    });
}
