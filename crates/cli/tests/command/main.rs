//! Drives the built binary as its users do.

mod commitlog;
mod cql;
mod crash;
mod damage;
#[cfg(feature = "events")]
mod events;
#[cfg(all(unix, feature = "events"))]
mod events_live;
mod export;
mod import_json;
mod import_sheets;
mod keys;
mod rig;
mod tables;
mod terminal;
mod upkeep;
