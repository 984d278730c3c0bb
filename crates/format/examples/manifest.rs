//! Prints what a store was created with, without opening it:
//! `cargo run -p logstor-format --example manifest -- DIR`.

use logstor_format::Manifest;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let dir = PathBuf::from(std::env::args_os().nth(1).ok_or("usage: manifest DIR")?);
    let manifest = Manifest::decode(&std::fs::read(dir.join("ls_0-Manifest.db"))?)?;
    println!("store        {:032x}", u128::from_be_bytes(manifest.store.0));
    println!("segment      {} bytes", manifest.geometry.segment_size_bytes());
    println!("data file    {} segments", manifest.geometry.segments_per_file());
    println!("blobs above  {} bytes", manifest.blob_cutoff_bytes);
    Ok(())
}
