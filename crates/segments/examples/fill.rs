//! Appends records to a log in memory until its one file is full, and shows where they went:
//! `cargo run -p logstor-segments --example fill`.

use logstor_disk::MemoryDisk;
use logstor_format::{Body, Generation, Geometry, SegmentId, Stamp, StoreId, TableId, Token};
use logstor_segments::{Access, DataFiles, Directory, Log, Placement, Space};
use std::sync::Arc;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let geometry = Geometry::new(4096, 16384)?;
    let directory = Arc::new(Directory::new(Arc::new(MemoryDisk::new()), "", 0));
    let files = DataFiles::new(directory, StoreId([7; 16]), geometry, Access::default());
    let (mut space, mut log) = (Space::new(geometry), Log::default());
    files.add_file()?;
    space.add_file();

    for commit in 1.. {
        let key = format!("key {commit}").into_bytes();
        let body = Body::tombstone(TableId(1), &key);
        let record = body.encode();
        // The log never makes room: that is the caller's job.
        if log.segments_needed(&space, [record.len() as u32].into_iter()) > space.free_count() {
            println!("commit {commit} does not fit");
            break;
        }
        let stamp = Stamp::new(Generation(commit));
        let placement = Placement::data(&body, Token::murmur3(&key), stamp);
        log.append(&mut space, &files, &record, placement, false)?;
    }
    log.close_head(&mut space, &files)?;

    for (segment, descriptor) in space.descriptors(SegmentId(0)) {
        let (end, newest) = (descriptor.occupant.end, descriptor.summary.newest);
        println!("segment {}: {end} bytes, up to commit {}", segment.0, newest.0);
    }
    Ok(())
}
