//! Mappings leave room for the heap. The limits are the whole process's, so this is one test.
#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

use logstor_disk::*;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

#[test]
fn mapping_is_declined_well_before_a_limit_is_reached() {
    let dir = tempfile::tempdir().unwrap();
    let file = OsDisk.open(&dir.path().join("f"), OpenMode::Create).unwrap();
    let map_all = || std::iter::from_fn(|| file.map().unwrap()).collect::<Vec<_>>();

    let most = std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap();
    let most: usize = most.trim().parse().unwrap();
    // Some systems allow billions.
    if most <= 1 << 20 {
        file.set_size(4096).unwrap();
        assert_eq!(map_all().len(), most / 2);
    }

    file.set_size(32 << 20).unwrap();
    setrlimit(Resource::As, Rlimit { current: Some(2 << 30), ..getrlimit(Resource::As) }).unwrap();
    let mappings = map_all();
    assert!((8..=16).contains(&mappings.len()), "{}", mappings.len());
    let mut heap = Vec::<u8>::new();
    heap.try_reserve_exact(1 << 30).unwrap();
    drop(mappings);
    let beside_heap = map_all().len();
    assert!((1..8).contains(&beside_heap), "{beside_heap}");
    std::hint::black_box(heap);
}
