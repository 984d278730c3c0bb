//! Simulated threads are coroutines, each with a stack of its own, on one thread of the system.
#![allow(unsafe_code)]

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use logstor_disk::sync::ThreadNumber;
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};

const STACK_BYTES: usize = 8 << 20;

/// A coroutine that is abandoned, not unwound, when it is dropped: its destructors take locks.
struct Fibre(Coroutine<(), (), ()>);

impl Drop for Fibre {
    fn drop(&mut self) {
        // SAFETY: this leaks what is on the stack. Only other fibres can refer to any of it, and one
        // that has not ended is dropped only at the end of `run`, together with all the others.
        // Code that lends its stack to a thread of the system does so `unscheduled`, and so cannot stop.
        unsafe { self.0.force_reset() }
    }
}

thread_local! {
    /// By thread number. `None` while it runs, and once it has ended.
    static FIBRES: RefCell<Vec<Option<Fibre>>> = const { RefCell::new(Vec::new()) };
    /// That of the fibre which is running.
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(std::ptr::null()) };
}

/// # Safety
///
/// What `body` borrows must last until it has ended, or until no fibre runs again.
unsafe fn add(thread: ThreadNumber, body: impl FnOnce()) {
    let stack = DefaultStack::new(STACK_BYTES).expect("a stack can be mapped");
    let enter = move |yielder: &Yielder<(), ()>, ()| {
        YIELDER.set(yielder);
        // The panic's hook has taken note of it.
        let _ = catch_unwind(AssertUnwindSafe(body));
        super::hooks::end_thread();
        YIELDER.set(std::ptr::null());
    };
    // SAFETY: the caller vouches for the borrows.
    let fibre = Fibre(unsafe { Coroutine::with_stack_unchecked(stack, enter) });
    FIBRES.with_borrow_mut(|fibres| {
        fibres.resize_with(fibres.len().max(thread.0 + 1), || None);
        fibres[thread.0] = Some(fibre);
    });
}

pub fn spawn(thread: ThreadNumber, body: impl FnOnce() + 'static) {
    // SAFETY: it borrows nothing.
    unsafe { add(thread, body) }
}

/// Adds fibres that borrow from the caller's, and waits for each with `join`.
pub fn scoped(jobs: Vec<(ThreadNumber, impl FnOnce())>, join: impl Fn(ThreadNumber)) {
    /// Nothing may unwind past the borrows.
    struct Abort;
    impl Drop for Abort {
        fn drop(&mut self) {
            std::process::abort();
        }
    }
    let (threads, abort) = (Vec::from_iter(jobs.iter().map(|(thread, _)| *thread)), Abort);
    for (thread, job) in jobs {
        // SAFETY: this function returns only once the fibre has ended.
        unsafe { add(thread, job) }
    }
    for thread in threads {
        join(thread);
        assert!(FIBRES.with_borrow(|fibres| fibres[thread.0].is_none()));
    }
    std::mem::forget(abort);
}

/// Runs the fibres that `next` names until it names none, and abandons the rest.
pub fn run(first: ThreadNumber, body: impl FnOnce(), next: impl Fn() -> Option<ThreadNumber>) {
    struct AbandonAll;
    impl Drop for AbandonAll {
        fn drop(&mut self) {
            drop(FIBRES.take());
        }
    }
    let _abandon = AbandonAll;
    // SAFETY: fibres run only in the loop below, and none is left after it.
    unsafe { add(first, body) }
    while let Some(thread) = next() {
        let fibre = FIBRES.with_borrow_mut(|fibres| fibres[thread.0].take());
        let mut fibre = fibre.expect("a thread that can run has a fibre");
        if let CoroutineResult::Yield(()) = fibre.0.resume(()) {
            FIBRES.with_borrow_mut(|fibres| fibres[thread.0] = Some(fibre));
        }
    }
}

/// Goes back to the loop in [`run`], until that names the calling fibre again.
pub fn suspend() {
    let yielder = YIELDER.replace(std::ptr::null());
    // SAFETY: it is null unless a fibre runs, and then it points into that fibre's own stack.
    unsafe { yielder.as_ref() }.expect("only a simulated thread waits").suspend(());
    YIELDER.set(yielder);
}
