//! Indexes each line of standard input as a key, and prints the memory that takes:
//! `seq 100000 | cargo run -p logstor-index --example footprint`.

use logstor_format::{Compression, Content, KeyOrder, Location, SegmentId};
use logstor_index::{Shard, SortKey};
use std::io::{self, BufRead};

fn main() -> io::Result<()> {
    // Every location has the same size, so one will do.
    let location = Location::new(SegmentId(0), 56, 32, Content::Value(Compression::None));
    let mut shard = Shard::new(KeyOrder::Hashed);
    for key in io::stdin().lock().split(b'\n') {
        shard.set(&SortKey::new(KeyOrder::Hashed, &key?), Some(location));
    }
    let (keys, memory_bytes) = (shard.len(), shard.memory_bytes());
    println!("{keys} keys in {memory_bytes} bytes, {} each", memory_bytes / keys.max(1));
    Ok(())
}
