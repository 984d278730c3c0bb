//! Every disk keeps the contract of the trait.

use logstor_disk::*;
use std::io::ErrorKind;
use std::path::Path;

fn on_each(test: fn(&dyn Disk, &Path)) {
    let dir = tempfile::tempdir().unwrap();
    let held = OsDisk.hold(dir.path()).unwrap().unwrap();
    for (disk, name) in
        [(&OsDisk as &dyn Disk, "a/b"), (&*held, "c/d"), (&MemoryDisk::new(), "a/b")]
    {
        let dir = dir.path().join(name);
        create_dir_durably(disk, &dir).unwrap();
        create_dir_durably(disk, &dir).unwrap();
        test(disk, &dir);
    }
}

#[test]
fn files_grow_with_zeros_and_allocate_never_shrinks() {
    on_each(|disk, dir| {
        let file = disk.open(&dir.join("f"), OpenMode::Create).unwrap();
        file.write_all_at(2, b"xy").unwrap();
        file.allocate(6).unwrap();
        file.allocate(1).unwrap();
        assert_eq!(read_file(disk, &dir.join("f"), 6).unwrap(), b"\0\0xy\0\0");
        assert_eq!(read_file(disk, &dir.join("f"), 5).unwrap_err().kind(), ErrorKind::InvalidData);
        assert_eq!(
            file.read_exact_at(5, &mut [0; 2]).unwrap_err().kind(),
            ErrorKind::UnexpectedEof
        );
        assert!(disk.open(&dir.join("f"), OpenMode::Read).unwrap().write_at(0, b"z").is_err());
    });
}

#[test]
fn extend_adds_zeros_even_where_the_file_was_cut_and_never_shrinks() {
    on_each(|disk, dir| {
        let file = disk.open(&dir.join("f"), OpenMode::Create).unwrap();
        file.write_all_at(0, &[1; 10_000]).unwrap();
        file.set_size(5000).unwrap();
        for size_bytes in [3 << 20, 3 << 20, 1, 0] {
            file.extend(size_bytes).unwrap();
        }
        let expected = [vec![1; 5000], vec![0; (3 << 20) - 5000]].concat();
        assert!(read_file(disk, &dir.join("f"), 4 << 20).unwrap() == expected);
        assert!(disk.open(&dir.join("f"), OpenMode::Read).unwrap().extend(4 << 20).is_err());
    });
}

#[test]
fn what_is_written_while_a_file_is_extended_stays() {
    on_each(|disk, dir| {
        let file = disk.open(&dir.join("f"), OpenMode::Create).unwrap();
        // A hole, which `allocate` might fill.
        file.set_size(1 << 20).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| (17..80).for_each(|step| file.extend(step << 16).unwrap()));
            (0..256).for_each(|block| file.write_all_at(block << 12, &[1; 4096]).unwrap());
        });
        let expected = [vec![1; 1 << 20], vec![0; 63 << 16]].concat();
        assert!(read_file(disk, &dir.join("f"), 8 << 20).unwrap() == expected);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn extend_takes_room_and_an_older_mapping_goes_on_working() {
    use std::os::unix::fs::MetadataExt;
    let dir = tempfile::tempdir().unwrap();
    let file = OsDisk.open(&dir.path().join("f"), OpenMode::Create).unwrap();
    file.allocate(4096).unwrap();
    let (old, mut bytes) = (file.map().unwrap().unwrap(), [9; 3]);
    file.extend(1 << 20).unwrap();
    assert!(dir.path().join("f").metadata().unwrap().blocks() * 512 >= 1 << 20);
    old.write(4094, b"ab").unwrap();
    file.map().unwrap().unwrap().read(4094, &mut bytes).unwrap();
    assert_eq!(&bytes, b"ab\0");
    assert!(old.read(4094, &mut bytes).is_err());
}

#[test]
fn uncached_writes_of_any_shape_are_coherent_with_cached_ones() {
    on_each(|disk, dir| {
        let file = disk.open(&dir.join("old"), OpenMode::Create).unwrap();
        disk.rename(&dir.join("old"), &dir.join("f")).unwrap();
        let mut expected = vec![1; 3 << 20];
        file.write_all_at(0, &expected).unwrap();
        let shapes =
            [(4096, 4096), (8192, 200 << 10), (512, 4096), (0, 100), (4096, 0), (4096, 5 << 19)];
        for (fill, (offset, size)) in (2..).zip(shapes) {
            let bytes: Vec<u8> = (0..251).cycle().skip(fill).take(size).collect();
            for zeros in [false, true] {
                match zeros {
                    false => file.write_uncached_at(offset as u64, &bytes).unwrap(),
                    true => file.write_uncached_zeros(offset as u64, size as u64).unwrap(),
                }
                expected[offset..][..size].copy_from_slice(&if zeros {
                    vec![0; size]
                } else {
                    bytes.clone()
                });
                file.write_all_at(5000, &[fill as u8]).unwrap();
                expected[5000] = fill as u8;
                assert!(
                    read_file(disk, &dir.join("f"), 4 << 20).unwrap() == expected,
                    "{offset}, {size}"
                );
            }
        }
        let read_only = disk.open(&dir.join("f"), OpenMode::Read).unwrap();
        assert!(read_only.write_uncached_at(0, &[0; 4096]).is_err());
        assert!(read_only.write_uncached_zeros(0, 4096).is_err());
    });
}

#[cfg(target_os = "linux")]
#[test]
fn an_uncached_write_opens_the_file_for_direct_io_if_the_file_system_has_that() {
    use std::os::unix::fs::OpenOptionsExt;
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().canonicalize().unwrap().join("f");
    let file = OsDisk.open(&path, OpenMode::Create).unwrap();
    let direct_descriptors = || {
        let entries = std::fs::read_dir("/proc/self/fd").unwrap().flatten();
        let ours = entries.filter(|it| it.path().read_link().is_ok_and(|target| target == path));
        let flags = ours.map(|it| {
            let info = std::fs::read_to_string(Path::new("/proc/self/fdinfo").join(it.file_name()))
                .unwrap();
            let octal = info.lines().find_map(|line| line.strip_prefix("flags:")).unwrap();
            i32::from_str_radix(octal.trim(), 8).unwrap()
        });
        flags.filter(|flags| flags & libc::O_DIRECT != 0).count()
    };
    let is_possible =
        std::fs::File::options().write(true).custom_flags(libc::O_DIRECT).open(&path).is_ok();
    file.write_uncached_at(0, &[1; 100]).unwrap();
    assert_eq!(direct_descriptors(), 0);
    file.write_uncached_at(0, &[1; 4096]).unwrap();
    assert_eq!(direct_descriptors(), usize::from(is_possible));
    drop(file);
    assert_eq!(direct_descriptors(), 0);
}

#[test]
fn an_open_file_outlives_its_name() {
    on_each(|disk, dir| {
        replace_file(disk, &dir.join("f"), b"old").unwrap();
        let old = disk.open(&dir.join("f"), OpenMode::Read).unwrap();
        replace_file(disk, &dir.join("f"), b"newer").unwrap();
        assert_eq!(disk.list(dir).unwrap(), ["f"]);
        assert!(!disk.is_removed(&dir.join("f")));
        disk.remove(&dir.join("f")).unwrap();
        assert!(disk.is_removed(&dir.join("f")));
        assert_eq!(old.size().unwrap(), 3);
        assert_eq!(
            disk.open(&dir.join("f"), OpenMode::Write).unwrap_err().kind(),
            ErrorKind::NotFound
        );
    });
}

#[test]
fn locks_keep_out_this_process_too() {
    on_each(|disk, dir| {
        let lock = |mode| disk.lock(&dir.join("lock"), mode).map_err(|error| error.kind());
        assert_eq!(lock(LockMode::Shared).unwrap_err(), ErrorKind::NotFound);
        let writer = lock(LockMode::Exclusive).unwrap();
        assert_eq!(lock(LockMode::Exclusive).unwrap_err(), ErrorKind::WouldBlock);
        assert_eq!(lock(LockMode::Shared).unwrap_err(), ErrorKind::WouldBlock);
        drop(writer);
        let readers = [lock(LockMode::Shared).unwrap(), lock(LockMode::Shared).unwrap()];
        assert_eq!(lock(LockMode::Exclusive).unwrap_err(), ErrorKind::WouldBlock);
        drop(readers);
        lock(LockMode::Exclusive).unwrap();
    });
}

#[cfg(unix)]
#[test]
fn a_mapping_is_coherent_with_its_file_and_checks_bounds() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    let file = OsDisk.open(&path, OpenMode::Create).unwrap();
    file.allocate(4).unwrap();
    let mapping = file.map().unwrap().unwrap();
    mapping.write(0, b"ab").unwrap();
    file.write_all_at(2, b"cd").unwrap();
    let mut bytes = [0; 4];
    mapping.read(0, &mut bytes).unwrap();
    assert_eq!((&bytes, &read_file(&OsDisk, &path, 4).unwrap()[..]), (b"abcd", &b"abcd"[..]));
    assert!(mapping.read(1, &mut bytes).is_err());
    assert!(mapping.write(u64::MAX, b"x").is_err());
    let read_only = OsDisk.open(&path, OpenMode::Read).unwrap().map().unwrap().unwrap();
    assert!(read_only.write(0, b"x").is_err());
}
