//! The process's logger. It prints what `RUST_LOG` asks for.
//!
//! Linked code can log only through the `log` crate, so its back end lends the logger the block's `Log`
//! while that code runs. A Wasm runtime's lines need no logger.

use super::Log;
use log::{Metadata, Record};
use std::cell::RefCell;
use std::sync::OnceLock;

thread_local! {
    static LENT: RefCell<Option<Log>> = const { RefCell::new(None) };
}

/// These crates log URLs and headers, which can hold a credential.
const NETWORK_TARGETS: [&str; 5] = ["h2", "hyper", "jsonrpsee", "soketto", "tower"];

struct Logger(env_logger::Logger);

fn is_kept(metadata: &Metadata) -> bool {
    LENT.with_borrow(|lent| lent.as_ref().is_some_and(|log| metadata.level() <= log.level()))
}

impl log::Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        is_kept(metadata) || self.0.enabled(metadata)
    }

    fn log(&self, record: &Record) {
        if NETWORK_TARGETS.iter().any(|target| record.target().starts_with(target)) {
            return;
        }
        if is_kept(record.metadata()) {
            // Formatting can log too, so it comes before the borrow.
            let message = record.args().to_string();
            LENT.with_borrow_mut(|lent| {
                lent.iter_mut().for_each(|log| log.push(record.level(), record.target(), &message))
            });
        }
        self.0.log(record);
    }

    fn flush(&self) {
        self.0.flush();
    }
}

/// Makes this the process's logger. Returns `false` if another logger was installed first.
pub fn install_logger() -> bool {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    *IS_INSTALLED.get_or_init(|| {
        let settings = env_logger::Env::new().default_filter_or("off");
        let printer = env_logger::Builder::from_env(settings).build();
        let level = printer.filter();
        log::set_boxed_logger(Box::new(Logger(printer))).map(|()| log::set_max_level(level)).is_ok()
    })
}

/// Takes a log back from the logger, also after a panic.
struct Loan<'a>(&'a mut Log);

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        *self.0 = LENT.take().unwrap_or_default();
    }
}

impl Log {
    /// Runs linked code, and adds what it logs. It adds nothing if the program has a logger of its own.
    pub fn capture<T>(&mut self, work: impl FnOnce() -> T) -> T {
        // The level is never lowered again, as another thread may be capturing too.
        if install_logger() && self.level() > log::max_level() {
            log::set_max_level(self.level().to_level_filter());
        }
        LENT.set(Some(std::mem::take(self)));
        let _loan = Loan(self);
        work()
    }
}
