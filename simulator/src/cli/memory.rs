//! `--memory`, and a clear end with status 2 when memory or the disk runs out.
//!
//! Ending the process at any moment damages nothing: a database keeps its last whole block, outputs are
//! renamed into place, and spilled files have no names.

use super::output::{ExitStatus, warn};
use mbm_state::memory;
use mbm_text::bytes;
use std::sync::{Arc, atomic::AtomicBool};
use std::time::Duration;

const WATCH_INTERVAL: Duration = Duration::from_millis(50);
/// Past this share of the available memory, the system is about to kill the process with no word.
const MAX_USED_PERCENT: u64 = 92;

pub fn size(text: &str) -> Result<u64, &'static str> {
    memory::parse_size(text).ok_or("write it as 500MB, 2GB or 1.5GiB")
}

fn give_up(message: &str) -> ! {
    warn("error", message);
    std::process::exit(ExitStatus::Unusable as i32)
}

pub fn configure(limit: Option<u64>) {
    limit.into_iter().for_each(memory::set_limit);
    memory::on_failure(|error| {
        give_up(&format!(
            "{error}; free some space, as with `mbm cache clear`, or point XDG_CACHE_HOME at a larger disk, or raise --memory"
        ))
    });
    // When an allocation fails, Rust says so and aborts.
    let always = Arc::new(AtomicBool::new(true));
    _ = signal_hook::flag::register_conditional_shutdown(
        signal_hook::consts::SIGABRT,
        ExitStatus::Unusable as i32,
        always,
    );
    let Some(available) = memory::available_bytes() else { return };
    _ = std::thread::Builder::new().spawn(move || {
        while let Some(used) = memory::used_bytes() {
            if used > available / 100 * MAX_USED_PERCENT {
                give_up(&format!(
                    "mbm has used {} of the {} of memory that it can have here; give a lower --memory, so that more of the state goes to disk, or use a larger machine",
                    bytes(used),
                    bytes(available)
                ));
            }
            std::thread::sleep(WATCH_INTERVAL);
        }
    });
}
