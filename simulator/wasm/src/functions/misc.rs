//! The host functions for logs and panics, and those that reach only a node's own databases.

use super::{Call, Function, Reply, encoded};
use crate::{Stop, storage};
use log::{Level, LevelFilter};

/// What one call logs beyond these is dropped, so that a flood costs neither memory nor time.
const MAX_LINES: u32 = 10_000;
const MAX_ERRORS: usize = 1_000;
const MAX_LINE_BYTES: usize = 4 << 10;

pub(super) fn find(name: &str) -> Option<Function> {
    Some(match name {
        "logging_log_version_1" => log,
        "logging_max_level_version_1" => |_| Ok(Reply::Number(max_level() as u64)),
        "panic_handler_abort_on_panic_version_1" => {
            |call| Err(Stop::Panic(panic_message(&text(call, 0)?)))
        }
        "misc_runtime_version_version_1" => {
            |call| encoded(crate::encoded_version(call.bytes(0)?).ok())
        }
        // A runtime cannot read any of this back within a block.
        "misc_print_hex_version_1"
        | "misc_print_num_version_1"
        | "misc_print_utf8_version_1"
        | "offchain_index_clear_version_1"
        | "offchain_index_set_version_1"
        | "transaction_index_index_version_1"
        | "transaction_index_renew_version_1" => |_| Ok(Reply::Nothing),
        _ => return None,
    })
}

/// A runtime logs its panics as errors, so those are always asked for.
fn max_level() -> LevelFilter {
    storage::with(|it| it.log_level()).to_level_filter().max(log::max_level())
}

fn text(call: &Call, position: usize) -> Result<String, Stop> {
    let bytes = call.bytes(position)?;
    Ok(String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_LINE_BYTES)]).into())
}

/// Rust's text for a panic, on one line, and without the folders of the machine that built the blob.
fn panic_message(line: &str) -> String {
    let line = line.strip_prefix("panicked at ").unwrap_or(line);
    let Some((place, message)) = line.split_once(":\n") else { return line.replace('\n', " ") };
    let parts: Vec<_> = place.split('/').collect();
    let crate_folder = parts.iter().rposition(|part| *part == "src").unwrap_or(0).saturating_sub(1);
    format!("{}, at {}", message.replace('\n', " "), parts[crate_folder..].join("/"))
}

fn log(call: &mut Call) -> Result<Reply, Stop> {
    let levels = [Level::Error, Level::Warn, Level::Info, Level::Debug];
    let level = levels.get(call.arguments[0] as usize).copied().unwrap_or(Level::Trace);
    if level == Level::Error {
        let message = panic_message(&text(call, 2)?);
        // The last one may be a panic's message, so that is always kept.
        call.instance.errors.truncate(MAX_ERRORS - 1);
        call.instance.errors.push(message);
    }
    call.instance.logged_lines = call.instance.logged_lines.saturating_add(1);
    if call.instance.logged_lines <= MAX_LINES && level <= max_level() {
        let (target, message) = (text(call, 1)?, text(call, 2)?);
        log::log!(target: &target, level, "{message}");
        storage::with(|it| it.log(level, &target, &message));
    }
    Ok(Reply::Nothing)
}
