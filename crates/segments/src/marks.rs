//! Counters that prove to the simulator that a rare branch was reached. They cost nothing without
//! the `simulation` feature.

macro_rules! marks {
    ($($name:ident,)*) => {
        /// A rare branch.
        #[allow(missing_docs)]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Mark { $($name,)* }

        impl Mark {
            /// Every mark, with its name.
            pub const ALL: &[(Mark, &str)] = &[$((Mark::$name, stringify!($name)),)*];
        }
    };
}

marks! {
    SegmentGenerationWrapped,
    CommitSpannedSegments,
    WriterFlushedQueue,
    ReadFromWriteBuffer,
    LedgerSwitchedFile,
    LedgerReceiptMissing,
    TailCutInsideBuffer,
    TailDroppedPartialCommit,
    TailDroppedLaterSegment,
    TailDamageProvedBySeal,
    RecoveryMetOlderVersion,
    SavedIndexLoaded,
    SavedIndexRejected,
    SavedIndexEntryVoid,
    OrphanBlobRemoved,
    FileAdded,
    FileRemoved,
    GrowthRefused,
    WriterMadeRoom,
    StoreFull,
    Separated,
    Compacted,
    CompactedAcrossGroups,
    Swept,
    Evacuated,
    JobAbandoned,
    DeadRecordsKnown,
    MoveLostRace,
    MovedForSnapshot,
    TombstoneCopied,
    TombstoneDropped,
    GroupSplit,
    GroupsMerged,
    ExpiredKeyReaped,
    VersionHandedDown,
}

/// Counts a branch as reached on this thread.
#[inline]
pub fn reached(_mark: Mark) {
    #[cfg(feature = "simulation")]
    COUNTS.with_borrow_mut(|counts| counts[_mark as usize] += 1);
}

#[cfg(feature = "simulation")]
thread_local! {
    static COUNTS: std::cell::RefCell<[u64; Mark::ALL.len()]> = const {
        std::cell::RefCell::new([0; Mark::ALL.len()])
    };
}

/// How often this thread reached each of [`Mark::ALL`] since the last call.
#[cfg(feature = "simulation")]
pub fn take_counts() -> [u64; Mark::ALL.len()] {
    COUNTS.replace([0; Mark::ALL.len()])
}

#[cfg(feature = "simulation")]
thread_local! {
    static ON_COMMIT: std::cell::Cell<Option<fn()>> = const { std::cell::Cell::new(None) };
}

/// Has `listener` told of each [`committing`] on this thread, and so of the order of commits.
#[cfg(feature = "simulation")]
pub fn on_commit(listener: fn()) {
    ON_COMMIT.set(Some(listener));
}

/// A commit that a user asked for is about to be appended.
#[doc(hidden)]
#[inline(always)]
pub fn committing() {
    #[cfg(feature = "simulation")]
    ON_COMMIT.get().inspect(|listener| listener());
}
