//! The step from version 1 of the format to version 2, against itself and against closing.

use crate::explore::{check_accounts, explore, options, together, unless_closed};
use logstor::simulation::creating_version_1;
use logstor::{Result, Store, Table, TableOptions};
use logstor_sim::SimDisk;
use std::cell::Cell;

/// A call that needs version 2, and how to tell that it took effect.
type Step = (fn(&Table) -> Result<()>, fn(&Table) -> bool);

const STEPS: [Step; 3] = [
    (|table| table.put("large", [1; 1900]), |table| table.contains_key("large").unwrap()),
    (|table| table.delete_prefix("small"), |table| !table.contains_key("small").unwrap()),
    (
        |table| table.store().replace_table("old", "new"),
        |table| table.store().table_names() == ["old", "t"],
    ),
];

fn open(disk: &SimDisk) -> (Store, Table) {
    let store = creating_version_1(options(disk)).open("db").unwrap();
    let table = store.table_with("t", TableOptions::new().ordered()).unwrap();
    (store, table)
}

fn filled(disk: &SimDisk) -> (Store, Table) {
    let (store, table) = open(disk);
    ["old", "new"].into_iter().for_each(|name| drop(store.table(name).unwrap()));
    table.put("small", "").unwrap();
    assert_eq!(store.stats().format_version, 1);
    (store, table)
}

#[test]
fn whichever_thread_returns_first_the_step_has_been_made_durable() {
    explore(|| {
        let disk = SimDisk::new(0);
        let ((store, table), first) = (filled(&disk), Cell::new(None));
        let take = |(call, _): Step| {
            call(&table).unwrap();
            first.set(first.take().or_else(|| Some(disk.fork())));
        };
        together(&[&|| take(STEPS[0]), &|| take(STEPS[1]), &|| take(STEPS[2])]);
        assert!(STEPS.iter().all(|(_, is_done)| is_done(&table)));
        check_accounts(&store, &disk);
        let copy = first.take().unwrap();
        copy.lose_power();
        assert_eq!(open(&copy.restart()).0.stats().format_version, 2);
    });
}

#[test]
fn a_step_that_a_close_overtakes_leaves_the_directory_alone() {
    explore(|| {
        let disk = SimDisk::new(0);
        let (store, table) = filled(&disk);
        let (accepted, closed) = ([(); 3].map(|()| Cell::new(false)), Cell::new(0));
        let take = |at: usize| accepted[at].set(unless_closed(STEPS[at].0(&table)).is_some());
        together(&[&|| take(0), &|| take(1), &|| take(2), &|| {
            store.close().unwrap();
            closed.set(disk.digest());
        }]);
        assert_eq!(disk.digest(), closed.get());
        disk.lose_power();
        let (_, table) = open(&disk.restart());
        assert_eq!(STEPS.map(|(_, is_done)| is_done(&table)), accepted.map(Cell::into_inner));
    });
}
