use crate::rig::Rig;
use std::path::Path;

/// Copies the segments that another implementation wrote. Gives their names and what they hold.
fn fixture(rig: &Rig, version: u8) -> ([String; 2], String) {
    let dir =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/commitlog/v{version}"));
    let names = [3, 4].map(|last| format!("CommitLog-{version}-5404444652834244{last}.log"));
    for name in &names {
        rig.write(name, std::fs::read(dir.join(name)).unwrap());
    }
    (names, std::fs::read_to_string(dir.join("expected.txt")).unwrap())
}

#[test]
fn dump_lists_the_entries_of_every_version_in_id_order() {
    let rig = Rig::new();
    for version in 2..=4 {
        let ([first, second], expected) = fixture(&rig, version);
        let command = format!("commitlog dump {second} {first}");
        assert_eq!(rig.run(&format!("{command} --sha256")).says(0, &[]).text(), expected);
        let listed = rig.run(&command).says(0, &[]).text();
        let sizes = listed.lines().map(|line| line.split('\t').nth(1));
        assert!(sizes.eq(expected.lines().map(|line| line.split(' ').next())));
    }
}

#[test]
fn corruption_is_status_3_with_or_without_salvage() {
    let rig = Rig::new();
    let ([first, second], _) = fixture(&rig, 3);
    let mut bytes = std::fs::read(rig.path(&first)).unwrap();
    bytes[100] ^= 1;
    rig.write(&first, bytes);
    let command = format!("commitlog dump {first} {second}");
    let strict = rig.run(&command).says(3, &[&first, "--salvage"]);
    let salvaged = rig.run(&format!("{command} --salvage")).says(3, &[&first, "passed over"]);
    assert!(salvaged.stdout.len() > strict.stdout.len());
    rig.run("commitlog dump none.log").says(2, &["cannot read none.log"]);
}
