//! A buffer that is lent to many owners, as by an `Arc`, but with the count paid in advance.
//!
//! An atomic operation costs as much as all the rest of replaying a small entry. This way a share
//! takes one, when it is dropped, rather than two.
#![allow(unsafe_code)]

use std::fmt;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicUsize, Ordering, fence};

/// How many shares a lender pays for at a time.
const ADVANCE: usize = 1 << 10;

struct Counted {
    /// The shares that exist, and those that their lender has paid for and not yet lent.
    count: AtomicUsize,
    bytes: Vec<u8>,
}

/// Keeps a buffer alive and unchanged.
pub(super) struct Share(NonNull<Counted>);

// SAFETY: the count is atomic, and the bytes change only through the one share that is left.
unsafe impl Send for Share {}
// SAFETY: as above.
unsafe impl Sync for Share {}

impl Share {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Box::leak(Box::new(Counted { count: AtomicUsize::new(1), bytes })).into())
    }

    /// The buffer, if this is its only share.
    pub fn get_mut(&mut self) -> Option<&mut Vec<u8>> {
        self.get_mut_besides(0)
    }

    /// `unlent` must be part of the count, and in the caller's hands alone.
    fn get_mut_besides(&mut self, unlent: usize) -> Option<&mut Vec<u8>> {
        let is_alone = self.count().load(Ordering::Acquire) == 1 + unlent;
        // SAFETY: no other share exists, and none can be made while `self` is borrowed. The load
        // has seen every other one dropped, after its last use.
        is_alone.then(|| unsafe { &mut (*self.0.as_ptr()).bytes })
    }

    #[inline]
    fn count(&self) -> &AtomicUsize {
        // SAFETY: this share is counted, so the allocation lives.
        unsafe { &(*self.0.as_ptr()).count }
    }

    fn add(&self, shares: usize) {
        // Only leaked shares can get it this far, and a count that wrapped would free in use.
        if self.count().fetch_add(shares, Ordering::Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
    }
}

impl Deref for Share {
    type Target = Vec<u8>;

    #[inline]
    fn deref(&self) -> &Vec<u8> {
        // SAFETY: this share is counted, so the allocation lives and nobody else may change it.
        unsafe { &(*self.0.as_ptr()).bytes }
    }
}

impl Clone for Share {
    fn clone(&self) -> Self {
        self.add(1);
        Self(self.0)
    }
}

impl Drop for Share {
    #[inline]
    fn drop(&mut self) {
        if self.count().fetch_sub(1, Ordering::Release) == 1 {
            fence(Ordering::Acquire);
            // SAFETY: it came from a box, and this was the last share.
            drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
}

/// Fills a buffer, and lends it out.
pub(super) struct Lender {
    own: Share,
    unlent: usize,
}

impl Lender {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { own: Share::new(bytes), unlent: 0 }
    }

    #[inline]
    pub fn lend(&mut self) -> Share {
        if self.unlent == 0 {
            self.own.add(ADVANCE);
            self.unlent = ADVANCE;
        }
        self.unlent -= 1;
        Share(self.own.0)
    }

    /// The buffer, if every share that was lent has been dropped.
    pub fn get_mut(&mut self) -> Option<&mut Vec<u8>> {
        self.own.get_mut_besides(self.unlent)
    }
}

impl Deref for Lender {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.own
    }
}

impl Drop for Lender {
    fn drop(&mut self) {
        // This cannot reach zero: `own` is dropped after it.
        self.own.count().fetch_sub(self.unlent, Ordering::Relaxed);
    }
}

impl fmt::Debug for Lender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Lender({} bytes)", self.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_buffer_can_change_only_when_every_share_is_back() {
        let mut lender = Lender::new(b"bytes".to_vec());
        for count in [1, ADVANCE - 1, ADVANCE, 3 * ADVANCE + 1] {
            let mut shares: Vec<Share> = (0..count).map(|_| lender.lend()).collect();
            shares.push(shares[0].clone());
            while let Some(mut share) = shares.pop() {
                assert!(share.get_mut().is_none() && lender.get_mut().is_none());
            }
            assert!(lender.get_mut().is_some());
        }
    }

    #[test]
    fn shares_outlive_their_lender_on_any_thread_and_the_last_is_alone() {
        let mut lender = Lender::new(b"bytes".to_vec());
        let mut last = lender.lend();
        std::thread::scope(|scope| {
            for _ in 0..4 {
                let shares: Vec<Share> = (0..5000).map(|_| lender.lend()).collect();
                scope.spawn(|| shares.into_iter().for_each(|it| assert_eq!(*it.clone(), b"bytes")));
            }
            drop(lender);
        });
        assert_eq!(last.get_mut().unwrap(), b"bytes");
    }
}
