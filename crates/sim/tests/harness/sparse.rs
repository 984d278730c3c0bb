//! A file costs what was written to it, not its size.

use crate::fixture::{SECTOR, disk_with};
use logstor_sim::DamageKind;

const SIZE: u64 = 1 << 30;

#[test]
fn a_large_file_that_is_mostly_unwritten_takes_little_memory() {
    let allocated = allocation_counter::measure(|| {
        let (disk, file) = disk_with(0, &[b'a'; 4 * SECTOR]);
        file.allocate(SIZE).unwrap();
        file.write_all_at(1 << 20, &[b'b'; SECTOR]).unwrap();
        file.sync().unwrap();
        file.write_all_at(2 << 20, &[b'c'; SECTOR]).unwrap();
        assert_eq!(disk.used_bytes(), SIZE);
        for &kind in DamageKind::ALL {
            let copy = disk.fork();
            assert!(copy.damage(kind, |_| true).is_some(), "{kind:?}");
            assert_ne!(copy.digest(), disk.digest(), "{kind:?}");
            copy.lose_power();
        }
    });
    assert!(allocated.bytes_total < 1 << 20, "{allocated:?}");
}

#[test]
fn the_digest_depends_on_the_bytes_and_not_on_how_they_came() {
    let digest = |writes: &[(u64, u8)], size| {
        let (disk, file) = disk_with(0, b"");
        writes.iter().for_each(|&(offset, byte)| file.write_all_at(offset, &[byte]).unwrap());
        file.set_size(size).unwrap();
        disk.digest()
    };
    assert_eq!(digest(&[(5000, 1), (5000, 0), (9001, 1)], 9000), digest(&[], 9000));
    assert_ne!(digest(&[], 9000), digest(&[], 9001));
    assert_ne!(digest(&[(0, 1)], 9000), digest(&[(4096, 1)], 9000));
}

#[test]
fn room_is_counted_once_however_writes_join_and_split() {
    let (disk, file) = disk_with(0, b"");
    let sector = SECTOR as u64;
    for (first, count, taken) in
        [(8, 2, 2), (2, 1, 3), (4, 1, 4), (3, 1, 5), (1, 8, 9), (12, 1, 10)]
    {
        file.write_all_at(first * sector, &vec![0; count * SECTOR]).unwrap();
        assert_eq!(disk.used_bytes(), taken * sector);
    }
    file.set_size(5 * sector + 1).unwrap();
    assert_eq!(disk.used_bytes(), 5 * sector);
}
