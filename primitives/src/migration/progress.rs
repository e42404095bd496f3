//! An estimate of how far a migration has come, and of how many blocks it still needs.
//!
//! A migration derives it from its cursor, in `SteppedMigration::progress`, and the engine's status
//! passes it on for display. No step depends on it.

use codec::{Decode, Encode};

const WHOLE: u32 = 1_000_000;

/// An estimate of how far some work has come, in millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub struct Progress(u32);

impl Progress {
    /// Not started.
    pub const NONE: Self = Self(0);
    /// Finished.
    pub const DONE: Self = Self(WHOLE);

    /// `done` out of `total`.
    pub fn ratio(done: u64, total: u64) -> Self {
        let share = (u128::from(done.min(total)) * u128::from(WHOLE)).checked_div(total.into());
        share.map_or(Self::DONE, |share| Self(share as u32))
    }

    /// How far `key` lies through the keys under `prefix`.
    ///
    /// Hashed keys are spread evenly, so a key's position estimates progress without counting
    /// entries. The estimate is poor for keys that are not hashed.
    pub fn of_key(prefix: &[u8], key: &[u8]) -> Self {
        let mut position = [0; 4];
        let suffix = key.strip_prefix(prefix).unwrap_or_default();
        position.iter_mut().zip(suffix).for_each(|(to, from)| *to = *from);
        Self::ratio(u32::from_be_bytes(position).into(), 1 << 32)
    }

    /// The overall progress of `parts` equal parts, where `self` is the progress within part
    /// `index` (from 0).
    pub fn as_part(self, index: u32, parts: u32) -> Self {
        let whole = u64::from(WHOLE);
        Self::ratio(u64::from(index) * whole + u64::from(self.0), u64::from(parts) * whole)
    }

    /// From 0 to 1,000,000.
    pub fn millionths(self) -> u32 {
        self.0.min(WHOLE)
    }

    /// How many more blocks are likely, when reaching this point took `elapsed`.
    pub fn blocks_left(self, elapsed: u32) -> Option<u32> {
        let done = u64::from(self.millionths());
        let left = (u64::from(WHOLE) - done) * u64::from(elapsed);
        (done > 0).then(|| u32::try_from(left.div_ceil(done)).unwrap_or(u32::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quarter_of_the_key_space_leaves_three_times_as_long() {
        let progress = Progress::of_key(b"map", b"map\x40");
        assert_eq!(progress.millionths(), 250_000);
        assert_eq!(progress.blocks_left(10), Some(30));
        assert_eq!(progress.as_part(1, 2).millionths(), 625_000);
        assert_eq!(Progress::NONE.blocks_left(10), None);
    }
}
