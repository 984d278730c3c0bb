//! Allocating on a file system that lacks calls. A filter on the test's own thread takes them away.
#![cfg(all(target_os = "linux", target_pointer_width = "64"))]
#![allow(unsafe_code)]

use logstor_disk::*;
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;

const SIZE_BYTES: u64 = 4 << 20;

/// Makes a system call fail in this thread, from now on.
fn refuse(call: libc::c_long, errno: i32) {
    use libc::*;
    let step = |code: u32, k, jf| sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ | BPF_K, call as u32, 1),
        step(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | errno as u32, 0),
        step(BPF_RET | BPF_K, SECCOMP_RET_ALLOW, 0),
    ];
    let program = sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    // SAFETY: the kernel copies the program, which outlives the call.
    unsafe {
        assert_eq!(prctl(PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64), 0);
        assert_eq!(prctl(PR_SET_SECCOMP, u64::from(SECCOMP_MODE_FILTER), &raw const program), 0);
    }
}

/// Runs `test` without `fallocate`, on a file with holes before, between and after its data.
fn on_sparse_file(test: fn(&dyn File, &dyn Fn() -> u64)) {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("f");
    let file = OsDisk.open(&path, OpenMode::Create).unwrap();
    file.set_size(SIZE_BYTES).unwrap();
    file.write_all_at(1 << 20, b"one").unwrap();
    file.write_all_at((2 << 20) + 5000, b"two").unwrap();
    let before = std::fs::read(&path).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            refuse(libc::SYS_fallocate, libc::EOPNOTSUPP);
            test(&*file, &|| path.metadata().unwrap().blocks() * 512);
        });
    });
    assert!(std::fs::read(&path).unwrap().starts_with(&before));
}

#[test]
fn holes_are_filled_and_a_file_without_any_is_neither_read_nor_written() {
    on_sparse_file(|file, room_bytes| {
        file.allocate(SIZE_BYTES / 2).unwrap();
        assert!((SIZE_BYTES / 2..SIZE_BYTES).contains(&room_bytes()));
        file.allocate(SIZE_BYTES + 10_000).unwrap();
        assert!(room_bytes() >= SIZE_BYTES + 10_000);
        refuse(libc::SYS_pread64, libc::EIO);
        refuse(libc::SYS_pwrite64, libc::EIO);
        file.allocate(SIZE_BYTES + 10_000).unwrap();
    });
}

#[test]
fn a_full_disk_shows_at_once() {
    on_sparse_file(|file, _| {
        refuse(libc::SYS_pwrite64, libc::ENOSPC);
        assert_eq!(file.allocate(SIZE_BYTES).unwrap_err().kind(), ErrorKind::StorageFull);
    });
}

#[test]
fn holes_that_cannot_be_found_are_an_error_but_the_file_still_grows() {
    on_sparse_file(|file, _| {
        refuse(libc::SYS_lseek, libc::EINVAL);
        assert_eq!(file.allocate(SIZE_BYTES + 1).unwrap_err().kind(), ErrorKind::Unsupported);
        assert_eq!(file.size().unwrap(), SIZE_BYTES + 1);
    });
}
