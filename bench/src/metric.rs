//! What a run reports.

use clap::ValueEnum;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Metric {
    Load,
    Overwrite,
    Get,
    GetTwoThreads,
    SyncedPut,
    SyncedPutSixteenThreads,
    YcsbA,
    YcsbB,
    YcsbC,
    YcsbF,
    RangeScan,
    ColdGet,
    PutLatency,
    WriteAmplification,
    SpaceAmplification,
    IndexMemory,
    Memory,
    Close,
    OpenAfterClose,
    OpenAfterKill,
    OpenByScan,
    OpenPeakMemory,
    ColdReads,
    ColdBytes,
}

impl Metric {
    pub fn title(self) -> &'static str {
        match self {
            Self::Load => "Load",
            Self::Overwrite => "Overwrite",
            Self::Get => "Get, 1 thread",
            Self::GetTwoThreads => "Get, 2 threads",
            Self::SyncedPut => "Synced put, 1 thread",
            Self::SyncedPutSixteenThreads => "Synced put, 16 threads",
            Self::YcsbA => "YCSB A",
            Self::YcsbB => "YCSB B",
            Self::YcsbC => "YCSB C",
            Self::YcsbF => "YCSB F",
            Self::RangeScan => "Scan of 100 keys",
            Self::ColdGet => "Cold get",
            Self::PutLatency => "Put latency at p99.9, µs",
            Self::WriteAmplification => "Bytes written per user byte",
            Self::SpaceAmplification => "Directory over live data",
            Self::IndexMemory => "Index, bytes a key",
            Self::Memory => "Anonymous memory, bytes a key",
            Self::Close => "Sync and close, ms",
            Self::OpenAfterClose => "Open after close, ms",
            Self::OpenAfterKill => "Open after SIGKILL, ms",
            Self::OpenByScan => "Open by full scan, ms",
            Self::OpenPeakMemory => "Peak memory of open, bytes a key",
            Self::ColdReads => "Device reads per cold get",
            Self::ColdBytes => "KiB read per cold get",
        }
    }

    /// Whether it is in thousands a second, so that more is better.
    pub fn is_rate(self) -> bool {
        self <= Self::ColdGet
    }

    /// Hands a figure to the parent process.
    pub fn report(self, figure: f64) {
        println!("{} {figure}", crate::subject::name(self));
    }

    pub fn report_rate(self, operations: u64, took: Duration) {
        self.report(operations as f64 / took.as_secs_f64() / 1e3);
    }
}
