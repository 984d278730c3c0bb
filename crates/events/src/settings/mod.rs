//! The `storage:` settings.

mod units;
mod yaml;

pub(crate) use units::parse_duration;

use crate::{Error, Result};
use std::fmt;
use std::time::Duration;

const DAY: Duration = Duration::from_secs(86_400);

/// How segment blocks are compressed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// Not at all, beyond the encoding of each column.
    None = 0,
    /// LZ4.
    #[default]
    Lz4 = 1,
    /// Zstandard.
    Zstd = 2,
}

/// What an event has survived once its append returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WalSync {
    /// Nothing yet.
    None,
    /// The death of the process.
    #[default]
    Write,
    /// The death of the process; and power loss, from the sync that starts within 100 ms.
    Fsync,
}

/// Text that `Debug` does not show.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub(crate) String);

impl From<&str> for Secret {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

/// A store's settings, named as in the YAML file. Sizes are in bytes. Any may change between runs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// For new segments. Default: LZ4.
    pub compression: Compression,
    /// The memtable's size at which it is flushed. Default: 512 MiB.
    pub flush_threshold: u64,
    /// Default: [`WalSync::Write`].
    pub wal_sync: WalSync,
    /// The size at which a WAL file is rotated: a multiple of 4 KiB. Default: 256 MiB.
    pub wal_segment_size: u64,
    /// The lines and fields in one row group, which has an index of its own. Default: 8 MiB.
    pub row_group_size: u64,
    /// The rows in one page, the unit that a search decompresses. Default: 2,048.
    pub page_rows: usize,
    /// How often compaction looks for work. Default: 30 s.
    pub compaction_interval: Duration,
    /// How many compactions run at once; zero for none but those asked for. Default: 2.
    pub compaction_workers: usize,
    /// Bytes that scheduled compactions write in a second, all together. Default: 100 MiB.
    pub compaction_rate_limit: Option<u64>,
    /// How many L0 segments start a compaction even if they do not overlap. Default: 4.
    pub l0_threshold: usize,
    /// How many L1 segments start a compaction even if they are small. Default: 10.
    pub l1_threshold: usize,
    /// The size of a full L2 segment. L1 segments are cut at a quarter of it. Default: 1 GiB.
    pub l2_target_size: u64,
    /// How often tiering and retention look for work. Default: 5 minutes.
    pub tiering_interval: Duration,
    /// The age of its newest event at which a segment is uploaded. Default: 7 days.
    pub warm_after: Duration,
    /// The age at which it moves to `cold_storage_class`. Default: 30 days.
    pub cold_after: Option<Duration>,
    /// The age at which it is deleted. Default: never.
    pub retention: Option<Duration>,
    /// How long the local copy outlives a verified upload. Default: 1 hour.
    pub local_grace_period: Duration,
    /// It must be readable without a restore. Default: `GLACIER_IR`.
    pub cold_storage_class: String,
    /// The most that downloaded segments take on the local disk. Default: 4 GiB.
    pub cache_max_bytes: u64,
    /// Turns tiering on. Needs the `s3` feature.
    pub s3_bucket: Option<String>,
    /// Default: `AWS_REGION`, or else `us-east-1`.
    pub s3_region: Option<String>,
    /// The URL of a server other than AWS.
    pub s3_endpoint: Option<String>,
    /// What the key of each new object starts with.
    pub s3_prefix: Option<String>,
    /// Default: `AWS_ACCESS_KEY_ID`.
    pub s3_access_key_id: Option<String>,
    /// Default: `AWS_SECRET_ACCESS_KEY`.
    pub s3_secret_access_key: Option<Secret>,
    /// Whether, given no keys, to use the role of the instance, container or pod. Default: no.
    pub s3_instance_credentials: bool,
    /// How long the server may be silent, and how long a request is retried. Default: 30 s.
    pub s3_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            compression: Compression::default(),
            flush_threshold: 512 << 20,
            wal_sync: WalSync::default(),
            wal_segment_size: 256 << 20,
            row_group_size: 8 << 20,
            page_rows: 2048,
            compaction_interval: Duration::from_secs(30),
            compaction_workers: 2,
            compaction_rate_limit: Some(100 << 20),
            l0_threshold: 4,
            l1_threshold: 10,
            l2_target_size: 1 << 30,
            tiering_interval: Duration::from_secs(300),
            warm_after: 7 * DAY,
            cold_after: Some(30 * DAY),
            retention: None,
            local_grace_period: DAY / 24,
            cold_storage_class: "GLACIER_IR".into(),
            cache_max_bytes: 4 << 30,
            s3_bucket: None,
            s3_region: None,
            s3_endpoint: None,
            s3_prefix: None,
            s3_access_key_id: None,
            s3_secret_access_key: None,
            s3_instance_credentials: false,
            s3_timeout: Duration::from_secs(30),
        }
    }
}

impl Settings {
    /// Reads a YAML document whose one key is `storage`. What it leaves out keeps its default; a
    /// key that is not known is an error that names it.
    ///
    /// ```
    /// # use logstor_events::Settings;
    /// let settings = Settings::from_yaml("storage:\n  flush_threshold: 64mb\n")?;
    /// assert_eq!(settings.flush_threshold, 64 << 20);
    /// # Ok::<(), logstor_events::Error>(())
    /// ```
    pub fn from_yaml(text: &str) -> Result<Self> {
        let settings = yaml::parse(text).map_err(Error::settings)?;
        settings.validate().map(|()| settings)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let (wal, class) = (self.wal_segment_size, &self.cold_storage_class);
        let waits = [self.compaction_interval, self.tiering_interval, self.s3_timeout];
        let rules = [
            (self.flush_threshold >= 1024, "flush_threshold must be at least 1kb"),
            (
                (16 << 10..=1 << 30).contains(&wal) && wal % 4096 == 0,
                "wal_segment_size must be a multiple of 4kb from 16kb to 1gb",
            ),
            (
                (256..=64 << 20).contains(&self.row_group_size),
                "row_group_size must be from 256b to 64mb",
            ),
            ((1..=1 << 16).contains(&self.page_rows), "page_rows must be from 1 to 65536"),
            (self.compaction_workers <= 64, "compaction_workers must be at most 64"),
            (
                self.compaction_rate_limit != Some(0),
                "compaction_rate_limit must be above zero, or none",
            ),
            (
                self.l0_threshold.min(self.l1_threshold) > 0,
                "l0_threshold and l1_threshold must be above zero",
            ),
            (self.l2_target_size >= 1024, "l2_target_size must be at least 1kb"),
            (
                waits.iter().all(|wait| !wait.is_zero() && *wait <= 365 * DAY),
                "compaction_interval, tiering_interval and s3_timeout must be from 1ms to 365d",
            ),
            (
                self.cold_after.is_none_or(|cold| cold >= self.warm_after),
                "cold_after (30d unless set) must not be less than warm_after",
            ),
            (
                self.retention != Some(Duration::ZERO),
                "a retention of zero would delete everything; write none to keep events for ever",
            ),
            (
                !class.is_empty() && class.bytes().all(|byte| byte.is_ascii_graphic()),
                "cold_storage_class must be a name such as GLACIER_IR",
            ),
            (
                !["GLACIER", "DEEP_ARCHIVE"].contains(&&*class.to_uppercase()),
                "cold_storage_class must be readable without a restore, as GLACIER_IR is",
            ),
            (
                self.s3_access_key_id.is_some() == self.s3_secret_access_key.is_some(),
                "s3_access_key_id and s3_secret_access_key go together",
            ),
        ];
        let broken = rules.iter().find(|(holds, _)| !holds);
        broken.map_or(Ok(()), |(_, rule)| Err(Error::settings(*rule)))
    }

    /// Encoding a group takes several times its size, which a small memtable must leave room for.
    pub(crate) fn effective_row_group_bytes(&self) -> usize {
        self.row_group_size.min((self.flush_threshold / 32).max(1 << 20)) as usize
    }
}
