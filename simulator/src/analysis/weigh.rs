//! Measures what work costs on this machine, and fits a base and a cost per item to it.
//!
//! Measure a release build on the hardware that your validators run.
//!
//! ```
//! use mbm_migrations::shapes;
//! use mbm_primitives::storage::{Map, Twox64Concat};
//! use mbm_simulator::state::{StateBuilder, StateVersion};
//! use mbm_simulator::weigh::{fit, measure_step};
//!
//! const SCORES: Map<Twox64Concat, u32, u32> = Map::new("Game", "Scores");
//! let migration = shapes::translate("double", SCORES, SCORES, |old, _| Ok(old * 2));
//!
//! let mut samples = Vec::new();
//! for items in [10, 20, 40] {
//!     let mut state = StateBuilder::default();
//!     (0..items).try_for_each(|key| state.insert(&SCORES.raw_key(&key), &[0; 4]))?;
//!     samples.push((items.into(), measure_step(&migration, &state.build(StateVersion::V1)?)?.weight()));
//! }
//! let cost = fit(&samples).unwrap();
//! assert_eq!(cost.per_item.proof_size, 2_475 + 12 + 4);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::Item;
use mbm_primitives::{Error, StepContext, Storage, Weight, WeightMeter};
use mbm_state::{Access, Observer, Operation, State};
use std::collections::BTreeSet;
use std::time::Instant;

const REPEATS: usize = 31;

/// What one piece of work did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measurement {
    /// Its median time on state in memory, in picoseconds.
    pub compute_time: u64,
    /// How many distinct keys it read.
    pub reads: u64,
    /// How many distinct keys it wrote or removed.
    pub writes: u64,
    /// Its proof on this state, root included.
    pub proof_size: u64,
    /// Its proof by FRAME's rule: for each key, a full trie path and the entry.
    pub worst_proof_size: u64,
}

impl Measurement {
    /// What to declare: the time with the database's share, and the worst-case proof.
    pub fn weight(&self) -> Weight {
        let database = Weight::DB_READ.times(self.reads).plus(Weight::DB_WRITE.times(self.writes));
        Weight::new(self.compute_time, self.worst_proof_size.max(self.proof_size)).plus(database)
    }
}

#[derive(Default)]
struct Keys {
    read: BTreeSet<Vec<u8>>,
    written: BTreeSet<Vec<u8>>,
}

impl Observer for Keys {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        match access.operation {
            Operation::Read | Operation::Next => _ = self.read.insert(access.key.into()),
            Operation::Write | Operation::Remove => _ = self.written.insert(access.key.into()),
            _ => {}
        }
        Ok(())
    }
}

/// Runs `work` several times, each as a block of its own on `state`.
pub fn measure<E>(
    state: &State,
    mut work: impl FnMut(&mut dyn Storage) -> Result<(), E>,
) -> Result<Measurement, E> {
    let (mut keys, mut times) = (Keys::default(), Vec::new());
    let mut session = state.session();
    session.observe(&mut keys);
    work(&mut session)?;
    let proof_size = state.clone().commit(session.finish()).proof_size;
    for _ in 0..REPEATS {
        let (mut session, start) = (state.session(), Instant::now());
        work(&mut session)?;
        times.push(start.elapsed());
    }
    times.sort();
    let entry_size = |key: &Vec<u8>| {
        key.len().saturating_sub(Item::PREFIX_LEN) + state.get(key).map_or(0, <[u8]>::len)
    };
    Ok(Measurement {
        compute_time: u64::try_from(times[REPEATS / 2].as_nanos() * 1_000).unwrap_or(u64::MAX),
        reads: keys.read.len() as u64,
        writes: keys.written.len() as u64,
        proof_size,
        worst_proof_size: keys
            .read
            .union(&keys.written)
            .map(|key| Weight::TRIE_PATH.proof_size + entry_size(key) as u64)
            .sum(),
    })
}

/// Measures `migration`'s first step with no limit, which for a sweep is all of its work.
pub fn measure_step(migration: &dyn ErasedMigration, state: &State) -> Result<Measurement, Error> {
    measure(state, |storage| {
        let mut meter = WeightMeter::new(Weight::MAX);
        migration.transactional_step(None, &mut StepContext::new(storage, &mut meter, 1)).map(drop)
    })
}

/// A cost that grows with a number of items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fit {
    /// The cost of none.
    pub base: Weight,
    /// What each adds.
    pub per_item: Weight,
}

/// Fits a line to weights by item count. `None` unless there are two different counts.
///
/// The slope is that of least squares, rounded up. The base then lifts the line over every sample,
/// since a weight that is too low halts a chain and one that is too high only slows it.
pub fn fit(samples: &[(u64, Weight)]) -> Option<Fit> {
    let line = |dimension: fn(Weight) -> u64| {
        let points =
            || samples.iter().map(|(items, weight)| (*items as f64, dimension(*weight) as f64));
        let sum = |term: fn((f64, f64)) -> f64| points().map(term).sum::<f64>();
        let (count, items) = (samples.len() as f64, sum(|(x, _)| x));
        let spread = count * sum(|(x, _)| x * x) - items * items;
        let slope = (spread > 0.0)
            .then(|| (count * sum(|(x, y)| x * y) - items * sum(|(_, y)| y)) / spread)?
            .ceil() as u64;
        let bases = samples
            .iter()
            .map(|(items, weight)| dimension(*weight).saturating_sub(slope.saturating_mul(*items)));
        Some((bases.max()?, slope))
    };
    let (time, proof) = (line(|weight| weight.ref_time)?, line(|weight| weight.proof_size)?);
    Some(Fit { base: Weight::new(time.0, proof.0), per_item: Weight::new(time.1, proof.1) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fit_finds_a_line_and_lies_over_noise() {
        let samples =
            [(0, Weight::new(100, 9)), (10, Weight::new(170, 2)), (20, Weight::new(200, 5))];
        assert_eq!(
            fit(&samples),
            Some(Fit { base: Weight::new(120, 9), per_item: Weight::new(5, 0) })
        );
        assert_eq!(fit(&[samples[1], samples[1]]), None);
    }
}
