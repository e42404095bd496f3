//! The process's logger. It prints what `RUST_LOG` asks for, and keeps some lines for the simulator.
//!
//! FRAME gives the cause of a failed step or of a corrupt value only in its log. So the last
//! warnings are kept for a failure's message, and the keys of corrupt values for the block's report.
//! A scenario can capture every line.

use super::Unreadable;
use log::{LevelFilter, Log, Metadata, Record};
use mbm_migrations::contexts::Context;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::OnceLock;

thread_local! {
    static CAPTURED: RefCell<Option<Vec<String>>> = const { RefCell::new(None) };
    static WARNINGS: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) };
    static UNREADABLE: RefCell<Vec<Unreadable>> = const { RefCell::new(Vec::new()) };
    static CONTEXT_READS: RefCell<BTreeSet<String>> = const { RefCell::new(BTreeSet::new()) };
}

const KEPT_WARNINGS: usize = 3;
const KEPT_UNREADABLE: usize = 100;
/// The engine logs each failure, which the block reports anyway.
const ENGINE_TARGET: &str = "mbm::engine";
/// These crates log URLs and headers, which can hold a credential.
const NETWORK_TARGETS: [&str; 5] = ["h2", "hyper", "jsonrpsee", "soketto", "tower"];

struct Logger(env_logger::Logger);

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata) -> bool {
        metadata.level() <= LevelFilter::Warn
            || CAPTURED.with_borrow(Option::is_some)
            || self.0.enabled(metadata)
    }

    fn log(&self, record: &Record) {
        if NETWORK_TARGETS.iter().any(|target| record.target().starts_with(target)) {
            return;
        }
        if record.target() == Context::READS_TARGET {
            CONTEXT_READS.with_borrow_mut(|names| names.insert(record.args().to_string()));
        }
        if record.level() <= LevelFilter::Debug && CAPTURED.with_borrow(Option::is_some) {
            let line = record.args().to_string();
            CAPTURED.with_borrow_mut(|lines| lines.get_or_insert_default().push(line));
        }
        if record.level() <= LevelFilter::Warn && record.target() != ENGINE_TARGET {
            let line = record.args().to_string();
            UNREADABLE.with_borrow_mut(|entries| {
                entries.extend(corrupt_state(&line).filter(|_| entries.len() < KEPT_UNREADABLE));
            });
            WARNINGS.with_borrow_mut(|lines| {
                lines.drain(..lines.len().saturating_sub(KEPT_WARNINGS - 1));
                lines.push(line);
            });
        }
        self.0.log(record);
    }

    fn flush(&self) {
        self.0.flush();
    }
}

/// Makes this the process's logger. Returns `false` if another logger was installed first.
pub fn install() -> bool {
    static IS_INSTALLED: OnceLock<bool> = OnceLock::new();
    *IS_INSTALLED.get_or_init(|| {
        let printer =
            env_logger::Builder::from_env(env_logger::Env::new().default_filter_or("off")).build();
        let level = printer.filter().max(LevelFilter::Warn);
        log::set_boxed_logger(Box::new(Logger(printer))).map(|()| log::set_max_level(level)).is_ok()
    })
}

/// Runs `work`, and adds what this thread logs meanwhile, down to the debug level, to any `lines`.
pub fn capture<T>(lines: Option<&mut Vec<String>>, work: impl FnOnce() -> T) -> T {
    let Some(lines) = lines else { return work() };
    // The level is never lowered again, as another thread may be capturing too.
    log::set_max_level(log::max_level().max(LevelFilter::Debug));
    CAPTURED.set(Some(Vec::new()));
    let result = work();
    lines.extend(CAPTURED.take().into_iter().flatten());
    result
}

/// Starts to note which names the migrations look up in their contexts.
pub fn watch_contexts() {
    log::set_max_level(LevelFilter::Trace);
}

/// The names that have been looked up on this thread.
pub fn context_reads() -> BTreeSet<String> {
    CONTEXT_READS.with_borrow(Clone::clone)
}

/// The last few warnings and errors that this thread has logged since the last call.
pub fn take_warnings() -> Vec<String> {
    WARNINGS.take()
}

/// The first entries that FRAME has logged as corrupt on this thread since the last call.
pub fn take_unreadable() -> Vec<Unreadable> {
    UNREADABLE.take()
}

/// Reads the line that frame-support logs for a value that does not decode.
fn corrupt_state(line: &str) -> Option<Unreadable> {
    let (key, cause) = line.strip_prefix("Corrupted state at `")?.split_once('`')?;
    Some(Unreadable::new(const_hex::decode(key).ok()?, cause.trim_start_matches([':', ' '])))
}

/// Runs `work`, and keeps none of the warnings that it logs.
#[cfg_attr(not(feature = "wasm"), allow(dead_code))]
pub fn silenced<T>(work: impl FnOnce() -> T) -> T {
    let (warnings, unreadable) = (WARNINGS.take(), UNREADABLE.take());
    let result = work();
    WARNINGS.set(warnings);
    UNREADABLE.set(unreadable);
    result
}
