//! A held directory stays the same one, whatever happens to its name.
#![cfg(unix)]

use logstor_disk::*;
use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;
use std::sync::Arc;

fn held(dir: impl AsRef<Path>) -> Arc<dyn Disk> {
    hold(&(Arc::new(OsDisk) as _), dir.as_ref()).unwrap()
}

/// Makes every call on `dir`, and checks that they reach `real`.
fn check_reaches(disk: &dyn Disk, dir: &Path, real: &Path) {
    create_dir_durably(disk, dir).unwrap();
    create_dir_durably(disk, &dir.join("sub")).unwrap();
    replace_file(disk, &dir.join("sub/../file"), b"bytes").unwrap();
    replace_file(disk, &dir.join("gone"), b"").unwrap();
    disk.remove(&dir.join("gone")).unwrap();
    disk.lock(&dir.join("lock"), LockMode::Exclusive).unwrap();
    assert!(!disk.is_removed(&dir.join("file")));
    assert_eq!(disk.list(parent_dir(&dir.join("file"))).unwrap(), ["file", "lock", "sub"]);
    assert_eq!(OsDisk.list(real).unwrap(), ["file", "lock", "sub"]);
}

#[test]
fn it_is_followed_through_a_rename_however_it_is_spelled() {
    for spelling in ["a/db", "a/db/", "a/./db/.", "a//db", "a/db/../db", "a/db/sub/.."] {
        let root = tempfile::tempdir().unwrap();
        let at = |name| root.path().join(name);
        fs::create_dir_all(at("a/db/sub")).unwrap();
        let disk = held(at(spelling));
        fs::rename(at("a"), at("b")).unwrap();
        check_reaches(&*disk, &at(spelling), &at("b/db"));
        assert!(!at("a").exists(), "{spelling}");
    }
}

#[test]
fn a_switched_link_is_not_followed_and_other_paths_go_by_name() {
    let root = tempfile::tempdir().unwrap();
    let at = |name| root.path().join(name);
    ["old", "link2"].into_iter().for_each(|name| fs::create_dir(at(name)).unwrap());
    symlink("old", at("link")).unwrap();
    let disk = held(at("link"));
    fs::remove_file(at("link")).unwrap();
    symlink("link2", at("link")).unwrap();
    check_reaches(&*anchor(&disk), &at("link"), &at("old"));
    assert!(disk.list(&at("link2")).unwrap().is_empty());
    assert_eq!(disk.list(&at("link/..")).unwrap(), ["link", "link2", "old"]);
}

#[test]
fn a_held_disk_holds_more_and_the_innermost_directory_wins() {
    for order in [["db", "db/wal"], ["db/wal", "db"]] {
        let root = tempfile::tempdir().unwrap();
        let at = |name| root.path().join(name);
        fs::create_dir_all(at("db/wal")).unwrap();
        let disk = hold(&held(at(order[0])), &at(order[1])).unwrap();
        fs::rename(at("db/wal"), at("wal")).unwrap();
        fs::rename(at("db"), at("moved")).unwrap();
        check_reaches(&*disk, &at("db/wal"), &at("wal"));
        check_reaches(&*disk, &at("db"), &at("moved"));
    }
}

/// The only test here that depends on the working directory.
#[test]
fn the_working_directory_can_be_held() {
    for spelling in [".", "", "./"] {
        let root = tempfile::tempdir().unwrap();
        let at = |name| root.path().join(name);
        fs::create_dir(at("db")).unwrap();
        std::env::set_current_dir(at("db")).unwrap();
        let disk = held(spelling);
        std::env::set_current_dir("/").unwrap();
        assert_eq!(disk.list("..".as_ref()).unwrap(), ["db"]);
        fs::rename(at("db"), at("moved")).unwrap();
        check_reaches(&*disk, spelling.as_ref(), &at("moved"));
        assert_eq!(disk.list(root.path()).unwrap(), ["moved"]);
    }
}

#[test]
fn a_removed_directory_is_not_mistaken_for_its_successor() {
    let root = tempfile::tempdir().unwrap();
    let (dir, file) = (root.path().join("db"), root.path().join("db/file"));
    assert_eq!(OsDisk.hold(&dir).unwrap_err().kind(), ErrorKind::NotFound);
    fs::create_dir(&dir).unwrap();
    let disk = held(&dir);
    fs::remove_dir(&dir).unwrap();
    fs::create_dir(&dir).unwrap();
    fs::write(&file, "another's").unwrap();
    assert!(disk.is_removed(&file));
    assert_eq!(disk.open(&file, OpenMode::Create).unwrap_err().kind(), ErrorKind::NotFound);
    assert!(create_dir_durably(&*disk, &dir.join("sub")).is_err());
    assert_eq!(OsDisk.hold(&file).unwrap_err().kind(), ErrorKind::NotADirectory);
}

#[test]
fn a_read_only_directory_can_be_held_and_a_hidden_file_is_not_removed() {
    let root = tempfile::tempdir().unwrap();
    let file = root.path().join("file");
    let allow = |mode| fs::set_permissions(&root, fs::Permissions::from_mode(mode)).unwrap();
    fs::write(&file, "bytes").unwrap();
    allow(0o500);
    let disk = held(&root);
    assert_eq!(read_file(&*disk, &file, 5).unwrap(), b"bytes");
    allow(0);
    assert!(!disk.is_removed(&file));
    allow(0o700);
}
