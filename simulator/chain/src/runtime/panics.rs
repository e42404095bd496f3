//! Turns a linked runtime's panic into a value, without the usual report on standard error.
//!
//! Every call into a runtime goes through `catch_panic`, so that a panic is reported as a halted
//! chain.

use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
    static LAST: RefCell<Option<Panic>> = const { RefCell::new(None) };
}

/// What a panic said, and where.
#[derive(Clone, Debug, Default, thiserror::Error)]
#[error("panicked{}: {message}", location.as_ref().map(|at| format!(" at {at}")).unwrap_or_default())]
pub struct Panic {
    message: String,
    location: Option<String>,
}

/// Runs `work`. After a panic, the caller must throw away whatever it was changing.
pub fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, Panic> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| match IS_CATCHING.get() {
            false => usual(info),
            true => LAST.set(Some(Panic {
                message: info.payload_as_str().unwrap_or("no message").into(),
                location: info.location().map(ToString::to_string),
            })),
        }));
    });
    let outer = IS_CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(outer);
    result.map_err(|_| LAST.take().unwrap_or_default())
}
