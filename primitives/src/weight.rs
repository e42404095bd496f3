//! `Weight`, the cost of work in time and in proof, and `WeightMeter`, which counts it.
//!
//! Each step and hook gets a meter with its budget, and pays before it works. The constants here
//! are the unit costs from which the other crates build their own weights.

use codec::{Decode, Encode, MaxEncodedLen};
use core::fmt;
use scale_info::TypeInfo;

const PICOS_PER_MICRO: u64 = 1_000_000;

/// The cost of some work, in the two resources that a block runs out of.
///
/// Weights have no total order: compare them with [`fits_in`](Self::fits_in). Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Weight {
    /// Time on reference hardware, in picoseconds.
    #[codec(compact)]
    pub ref_time: u64,
    /// Bytes of state that a validator needs in order to repeat the work.
    #[codec(compact)]
    pub proof_size: u64,
}

impl Weight {
    /// No work.
    pub const ZERO: Self = Self::new(0, 0);
    /// No limit.
    pub const MAX: Self = Self::new(u64::MAX, u64::MAX);
    /// The time of one database read.
    pub const DB_READ: Self = Self::from_micros(25, 0);
    /// The time of one database write.
    pub const DB_WRITE: Self = Self::from_micros(100, 0);
    /// The proof that FRAME allows for the trie path to one entry of a large map.
    pub const TRIE_PATH: Self = Self::new(0, 2_475);
    /// A read of one entry of a large map: [`DB_READ`](Self::DB_READ) and its trie path.
    pub const KEY_READ: Self = Self::DB_READ.plus(Self::TRIE_PATH);
    /// A block of Polkadot's system chains: 2 seconds and 10 MiB.
    pub const BLOCK: Self = Self::from_micros(2_000_000, 10 * 1024 * 1024);

    /// A weight from picoseconds and bytes.
    pub const fn new(ref_time: u64, proof_size: u64) -> Self {
        Self { ref_time, proof_size }
    }

    /// A weight from microseconds and bytes.
    pub const fn from_micros(micros: u64, proof_size: u64) -> Self {
        Self::new(micros.saturating_mul(PICOS_PER_MICRO), proof_size)
    }

    /// The sum, in each dimension.
    pub const fn plus(self, other: Self) -> Self {
        Self::new(
            self.ref_time.saturating_add(other.ref_time),
            self.proof_size.saturating_add(other.proof_size),
        )
    }

    /// The difference, in each dimension.
    pub const fn minus(self, other: Self) -> Self {
        Self::new(
            self.ref_time.saturating_sub(other.ref_time),
            self.proof_size.saturating_sub(other.proof_size),
        )
    }

    /// This weight, `count` times over.
    pub const fn times(self, count: u64) -> Self {
        Self::new(self.ref_time.saturating_mul(count), self.proof_size.saturating_mul(count))
    }

    /// A share of this weight, rounded down. A share above 100 counts as 100.
    pub const fn percent(self, share: u8) -> Self {
        const fn scale(value: u64, share: u8) -> u64 {
            (value as u128 * share as u128 / 100) as u64
        }
        let share = if share > 100 { 100 } else { share };
        Self::new(scale(self.ref_time, share), scale(self.proof_size, share))
    }

    /// The smaller figure of each dimension.
    pub fn min(self, other: Self) -> Self {
        Self::new(self.ref_time.min(other.ref_time), self.proof_size.min(other.proof_size))
    }

    /// The larger figure of each dimension.
    pub fn max(self, other: Self) -> Self {
        Self::new(self.ref_time.max(other.ref_time), self.proof_size.max(other.proof_size))
    }

    /// Whether neither dimension is above `limit`'s.
    pub const fn fits_in(self, limit: Self) -> bool {
        self.ref_time <= limit.ref_time && self.proof_size <= limit.proof_size
    }
}

impl fmt::Display for Weight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let micros = self.ref_time.div_ceil(PICOS_PER_MICRO);
        write!(f, "{micros} µs and {} bytes of proof", self.proof_size)
    }
}

/// Counts weight against a limit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WeightMeter {
    limit: Weight,
    consumed: Weight,
    largest_charge: Weight,
}

impl WeightMeter {
    /// A meter with nothing consumed.
    pub const fn new(limit: Weight) -> Self {
        Self { limit, consumed: Weight::ZERO, largest_charge: Weight::ZERO }
    }

    /// The limit that the meter was made with.
    pub const fn limit(&self) -> Weight {
        self.limit
    }

    /// What was consumed so far. [`consume`](Self::consume) can take it past the limit.
    pub const fn consumed(&self) -> Weight {
        self.consumed
    }

    /// What is left.
    pub const fn remaining(&self) -> Weight {
        self.limit.minus(self.consumed)
    }

    /// A copy with the same limit and consumption, and with `largest_charge` reset. `Packed` uses
    /// it to find the largest charge of one step.
    #[doc(hidden)]
    pub const fn fork(&self) -> Self {
        Self { largest_charge: Weight::ZERO, ..*self }
    }

    /// The largest single charge so far, in each dimension.
    #[doc(hidden)]
    pub const fn largest_charge(&self) -> Weight {
        self.largest_charge
    }

    /// Whether `weight` still fits.
    pub fn can_consume(&self, weight: Weight) -> bool {
        let fits = |used: u64, more, limit| used.checked_add(more).is_some_and(|sum| sum <= limit);
        fits(self.consumed.ref_time, weight.ref_time, self.limit.ref_time)
            && fits(self.consumed.proof_size, weight.proof_size, self.limit.proof_size)
    }

    /// Consumes `weight` if it fits, and says whether it did.
    #[must_use = "work that does not fit must not be done"]
    pub fn try_consume(&mut self, weight: Weight) -> bool {
        let fits = self.can_consume(weight);
        if fits {
            self.consume(weight);
        }
        fits
    }

    /// Consumes `weight` even past the limit, for work that cannot be refused.
    pub fn consume(&mut self, weight: Weight) {
        self.consumed = self.consumed.plus(weight);
        self.largest_charge = self.largest_charge.max(weight);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_charge_must_fit_in_both_dimensions() {
        let mut meter = WeightMeter::new(Weight::new(10, 10));
        assert!(!meter.try_consume(Weight::new(11, 0)));
        assert!(!meter.try_consume(Weight::new(0, 11)));
        assert!(meter.try_consume(Weight::new(10, 4)));
        assert_eq!(meter.remaining(), Weight::new(0, 6));
    }

    #[test]
    fn an_overdrawn_meter_refuses_even_nothing() {
        let mut meter = WeightMeter::new(Weight::new(10, 10));
        meter.consume(Weight::new(0, 11));
        assert!(!meter.can_consume(Weight::ZERO));
    }

    #[test]
    fn overflow_does_not_wrap_into_a_fit() {
        let mut meter = WeightMeter::new(Weight::MAX);
        meter.consume(Weight::new(1, 0));
        assert!(!meter.can_consume(Weight::MAX));
        assert_eq!(Weight::MAX.percent(200), Weight::MAX);
    }
}
