//! The event store, through its public API: a module for each scenario.

mod compaction;
mod concurrency;
mod context;
mod damage;
#[cfg(unix)]
mod directory;
mod fields;
mod fixture;
mod follower;
mod input;
mod query;
mod recovery;
mod resume;
mod round_trip;
#[cfg(feature = "s3")]
mod s3;
#[cfg(feature = "s3")]
mod s3_server;
mod scene;
mod settings;
#[cfg(unix)]
mod space;
#[cfg(feature = "s3")]
mod stages;
mod tiers;
mod times;
mod words;
