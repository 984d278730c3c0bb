//! Changes to a table's settings and name against each other, and against opening it.

use crate::explore::{check_accounts, explore, open, options, together};
use logstor::{Compression, Error, TableOptions};
use logstor_sim::SimDisk;
use std::cell::RefCell;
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

#[test]
fn a_name_that_is_replaced_again_and_again_always_has_a_whole_table() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = open(&disk);
        table.put("key", "first").unwrap();
        let replace = |name: &str| {
            let new = store.table(name).unwrap();
            new.put("key", name).and_then(|()| store.replace_table("t", name)).unwrap();
            assert_eq!(new.name(), "t");
        };
        let read = || match store.existing_table("t").unwrap().unwrap().get("key") {
            Err(Error::NoTable(_)) => {}
            found => assert!(found.unwrap().is_some()),
        };
        together(&[&|| replace("a"), &|| replace("b"), &|| (0..4).for_each(|_| read())]);
        check_accounts(&store, &disk);
        let store = options(&disk).open("db").unwrap();
        assert!(store.table_names() == ["t"] && store.stats().keys == 1);
    });
}

#[test]
fn of_two_renames_and_a_drop_of_one_table_exactly_one_succeeds() {
    explore(|| {
        let (store, _) = open(&SimDisk::new(0));
        let winners = RefCell::new(Vec::new());
        let rename = |to: &'static str| match store.rename_table("t", to) {
            Ok(()) => winners.borrow_mut().push(vec![to]),
            Err(error) => assert!(matches!(error, Error::NoTable(_)), "{error}"),
        };
        together(&[&|| rename("a"), &|| rename("b"), &|| {
            if store.drop_table("t").unwrap() {
                winners.borrow_mut().push(vec![]);
            }
        }]);
        assert_eq!(winners.into_inner(), [store.table_names()]);
    });
}

#[test]
fn a_replace_succeeds_whether_or_not_a_drop_of_the_old_table_comes_first() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, old) = open(&disk);
        let new = store.table("new").unwrap();
        [&old, &new].into_iter().for_each(|table| table.put("key", table.name()).unwrap());
        together(&[&|| store.replace_table("t", "new").unwrap(), &|| {
            assert!(store.drop_table("t").unwrap())
        }]);
        let left = store.existing_table("t").unwrap().map(|it| it.get("key").unwrap().unwrap());
        assert!(left.is_none_or(|value| value == "new") && old.get("key").is_err());
        check_accounts(&store, &disk);
    });
}
