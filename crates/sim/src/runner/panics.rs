//! Turns a panic into a failure, silently: shrinking may provoke it a thousand times.

use super::Failure;
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static CATCHING: Cell<bool> = const { Cell::new(false) };
    static LATEST: RefCell<Option<Failure>> = const { RefCell::new(None) };
}

pub(crate) fn catch<T>(body: impl FnOnce() -> T) -> Result<T, Failure> {
    static HOOK: Once = Once::new();
    HOOK.call_once(install_hook);
    let was_catching = CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(body));
    CATCHING.set(was_catching);
    let latest = take_latest();
    result.map_err(|payload| latest.unwrap_or_else(|| Failure::new("panic", text(&*payload))))
}

/// The latest panic within [`catch`] on this thread, even one that other code has caught.
pub(crate) fn take_latest() -> Option<Failure> {
    LATEST.take()
}

fn text(payload: &dyn std::any::Any) -> &str {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message")
}

fn install_hook() {
    let print = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        let check = || info.location().map_or("panic".into(), |at| format!("panic at {at}"));
        let failure = || Some(Failure::new(check(), text(info.payload())));
        // A second panic in one run may come from a destructor and abort, so it has to be seen.
        if !CATCHING.get() || LATEST.replace(failure()).is_some() {
            print(info);
        }
    }));
}
