//! The event store, through its public API: a module for each scenario.

mod compaction;
mod concurrency;
mod damage;
#[cfg(unix)]
mod directory;
mod fixture;
mod input;
mod query;
mod recovery;
mod round_trip;
#[cfg(feature = "s3")]
mod s3;
#[cfg(feature = "s3")]
mod s3_server;
mod scene;
mod settings;
#[cfg(feature = "s3")]
mod stages;
mod tiers;
