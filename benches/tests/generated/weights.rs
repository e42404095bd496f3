//! The engine's weights, as `mbm-benches` measured them, with the database's share.

use mbm_migrations::WeightInfo;
use mbm_primitives::Weight;

/// Give it to the engine as `Config::weights`.
pub struct MeasuredWeights;

impl WeightInfo for MeasuredWeights {
    fn onboard(&self) -> Weight {
        Weight::new(126783000, 68025)
    }

    fn idle_block(&self) -> Weight {
        Weight::new(159832000, 68025)
    }

    fn complete_upgrade(&self) -> Weight {
        Weight::new(125230000, 2485)
    }

    fn skip(&self) -> Weight {
        Weight::new(150511000, 5226)
    }

    fn advance(&self) -> Weight {
        Weight::new(150611000, 5226)
    }

    fn complete(&self) -> Weight {
        Weight::new(250791000, 5226)
    }

    fn fail(&self) -> Weight {
        Weight::new(150691000, 5226)
    }

    fn force_set_cursor(&self) -> Weight {
        Weight::new(133811000, 2475)
    }

    fn force_set_active_cursor(&self) -> Weight {
        Weight::new(133310000, 2475)
    }

    fn force_onboard_mbms(&self) -> Weight {
        Weight::new(125240000, 2475)
    }

    fn clear_historic(&self, ids: u32) -> Weight {
        let per_id = Weight::new(125239752, 2741);
        Weight::new(25110248, 2475).plus(per_id.times(ids.into()))
    }
}
