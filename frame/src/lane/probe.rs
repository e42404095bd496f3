//! Lets the integrity test see which of the lane's parts a runtime really calls, whatever wraps them.

use alloc::vec::Vec;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Extension,
    #[cfg_attr(not(any(feature = "scheduler", feature = "std")), allow(dead_code))]
    Scheduler,
    Queues {
        has_exemptions: bool,
    },
}

environmental::environmental!(reached: Vec<Part>);

/// Does nothing outside the integrity test.
pub fn note(part: Part) {
    reached::with(|parts| parts.push(part));
}

#[cfg(feature = "std")]
pub fn reached_by(work: impl FnOnce()) -> Vec<Part> {
    let mut parts = Vec::new();
    reached::using(&mut parts, work);
    parts
}

#[cfg(feature = "std")]
pub fn is_watching() -> bool {
    reached::with(|_| ()).is_some()
}
