//! How much memory states may take, and where the rest of them goes.
//!
//! Nearly all bytes of a state are in immutable `Blob`s. Those stay on the heap until they take half of
//! the limit. Later ones go to files, which the system maps into memory, and reads and evicts by itself.
//! The limit holds for the whole process, since forks share their blobs.

mod blob;
mod machine;
mod mapping;

pub(crate) use blob::{Blob, scratch_file};
pub use machine::{available_bytes, used_bytes};
pub(crate) use mapping::Mapping;

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{LazyLock, OnceLock};

/// The environment variable that sets the limit, also for a library's user.
pub const VARIABLE: &str = "MBM_MEMORY";
const DEFAULT_LIMIT_BYTES: u64 = 2_000_000_000;

static LIMIT_BYTES: LazyLock<AtomicU64> = LazyLock::new(|| {
    let given = std::env::var(VARIABLE).ok().and_then(|text| parse_size(&text));
    let default = || available_bytes().map_or(u64::MAX, |bytes| bytes / 2).min(DEFAULT_LIMIT_BYTES);
    given.unwrap_or_else(default).into()
});
static ON_FAILURE: OnceLock<fn(&SpillError)> = OnceLock::new();

/// A part of a state could not be written to disk.
#[derive(Debug, thiserror::Error)]
#[error("the state is over the memory limit, and cannot be kept in {}: {cause}", folder.display())]
pub struct SpillError {
    /// Where it was to go.
    pub folder: PathBuf,
    /// Why it could not.
    pub cause: std::io::Error,
}

/// The limit, in bytes.
pub fn limit() -> u64 {
    LIMIT_BYTES.load(Relaxed)
}

/// Sets the limit for all states. What is in memory already stays there.
pub fn set_limit(bytes: u64) {
    LIMIT_BYTES.store(bytes, Relaxed);
}

/// Has `handler` told when the disk fails. If it returns, the bytes stay in memory and nothing is lost.
pub fn on_failure(handler: fn(&SpillError)) {
    _ = ON_FAILURE.set(handler);
}

/// Reads a size such as `500M`, `1.5GB` or `2GiB`. A bare number is bytes.
pub fn parse_size(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_uppercase();
    let (figure, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.strip_suffix('B').unwrap_or(unit);
    let (unit, base) = unit.strip_suffix('I').map_or((unit, 1000f64), |unit| (unit, 1024.0));
    let power = ["", "K", "M", "G", "T"].iter().position(|known| *known == unit)?;
    let figure = figure.trim_end().parse::<f64>().ok().filter(|figure| *figure >= 0.0)?;
    Some((figure * base.powi(power as i32)) as u64)
}

/// The sizes in which the work is done. They shrink with the limit.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    /// How many bytes of entries are sorted, built or packed at one time.
    pub batch: usize,
    /// The largest subtree that becomes one pack.
    pub pack: u64,
    /// The most that a trie's changed nodes may take before all of them are packed.
    pub loose: u64,
}

impl Sizes {
    pub fn now() -> Self {
        let batch = (limit() / 32).clamp(8 << 10, 4 << 20);
        Self { batch: batch as usize, pack: batch / 16, loose: limit() / 8 }
    }
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        let sizes =
            ["0", "512", "500m", " 1.5 GB", "2GiB", "4k"].map(|text| parse_size(text).unwrap());
        assert_eq!(sizes, [0, 512, 500_000_000, 1_500_000_000, 2 << 30, 4_000]);
        assert_eq!(["", "GB", "-1G", "1X", "nan", "inf", "1e9", "2 é"].map(parse_size), [None; 8]);
    }
}
