//! The cost of the engine's own bookkeeping, apart from the migrations' work.
//!
//! The engine charges it through `Config::weights`. `ReferenceWeights` is the default, and
//! `mbm-benches` generates an implementation of `WeightInfo` for the machine that it runs on.

use super::Config;
use mbm_primitives::Weight;

/// What the engine's own work costs on a chain's hardware.
pub trait WeightInfo {
    /// Onboarding an upgrade.
    fn onboard(&self) -> Weight;
    /// Looking at the cursor, which every block does.
    fn idle_block(&self) -> Weight;
    /// Finding the end of the list, and completing the upgrade.
    fn complete_upgrade(&self) -> Weight;
    /// Skipping a historic migration.
    fn skip(&self) -> Weight;
    /// The bookkeeping around a step that advances.
    fn advance(&self) -> Weight;
    /// The bookkeeping around a step that completes.
    fn complete(&self) -> Weight;
    /// The bookkeeping around a step that fails.
    fn fail(&self) -> Weight;
    /// The call `force_set_cursor`.
    fn force_set_cursor(&self) -> Weight;
    /// The call `force_set_active_cursor`.
    fn force_set_active_cursor(&self) -> Weight;
    /// The call `force_onboard_mbms`.
    fn force_onboard_mbms(&self) -> Weight;
    /// The call `clear_historic`, for up to `ids` ids.
    fn clear_historic(&self, ids: u32) -> Weight;

    /// What an attempt at a migration is charged, before it is known how the attempt will end.
    fn attempt(&self) -> Weight {
        self.complete_upgrade()
            .max(self.skip())
            .max(self.advance())
            .max(self.complete())
            .max(self.fail())
    }
}

/// The figures that pallet-migrations 20 uses when a chain has measured none of its own.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReferenceWeights;

const fn cost(nanos: u64, proof_size: u64, reads: u64, writes: u64) -> Weight {
    Weight::new(nanos * 1_000, proof_size)
        .plus(Weight::DB_READ.times(reads))
        .plus(Weight::DB_WRITE.times(writes))
}

impl WeightInfo for ReferenceWeights {
    fn onboard(&self) -> Weight {
        cost(4_542, 67_035, 2, 1)
    }

    fn idle_block(&self) -> Weight {
        cost(834, 67_035, 1, 0)
    }

    fn complete_upgrade(&self) -> Weight {
        cost(3_951, 3_465, 1, 1)
    }

    fn skip(&self) -> Weight {
        cost(7_407, 3_731, 2, 0)
    }

    fn advance(&self) -> Weight {
        cost(7_033, 3_731, 2, 0)
    }

    fn complete(&self) -> Weight {
        cost(8_455, 3_731, 2, 1)
    }

    fn fail(&self) -> Weight {
        cost(9_053, 3_731, 2, 1)
    }

    fn force_set_cursor(&self) -> Weight {
        cost(2_212, 0, 0, 1)
    }

    fn force_set_active_cursor(&self) -> Weight {
        cost(2_609, 0, 0, 1)
    }

    fn force_onboard_mbms(&self) -> Weight {
        cost(3_114, 67_035, 2, 0)
    }

    fn clear_historic(&self, ids: u32) -> Weight {
        let per_id = Weight::new(1_455_402, 2_740).plus(cost(0, 0, 1, 1));
        Weight::new(12_864_005, 3_834).plus(Weight::DB_READ).plus(per_id.times(ids.into()))
    }
}

macro_rules! as_reference {
    ($($name:ident)*) => { $(fn $name(&self) -> Weight { ReferenceWeights.$name() })* };
}

/// The same as [`ReferenceWeights`], as FRAME's pallets spell it.
impl WeightInfo for () {
    as_reference!(onboard idle_block complete_upgrade skip advance complete fail);
    as_reference!(force_set_cursor force_set_active_cursor force_onboard_mbms);

    fn clear_historic(&self, ids: u32) -> Weight {
        ReferenceWeights.clear_historic(ids)
    }
}

impl Config {
    /// What the engine charges in a block before a migration's first step gets anything.
    pub fn overhead(&self) -> Weight {
        self.weights.idle_block().plus(self.weights.attempt())
    }

    /// The most that one step can get.
    pub fn step_weight(&self) -> Weight {
        self.max_service_weight.minus(self.overhead())
    }
}
