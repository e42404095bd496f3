//! The conformance suite, and attribution, on a tuple of several migrations.

use crate::farm::{ROW, ROWS, Twist, crop_key, upgrade};
use crate::opaque::Opaque;
use mbm_chain::{Cause, Runtime, assert_conforms};
use mbm_primitives::storage::Item;
use mbm_simulator::state::{Access, Observer};
use mbm_simulator::{Outcome, Run, Settings, sample_state};
use std::collections::BTreeSet;

#[test]
fn each_entry_conforms_also_with_no_more_than_a_node_sees() {
    for is_light in [false, true] {
        let inner = &upgrade(Twist::None, is_light);
        let state = sample_state(inner, 0).unwrap();
        assert_conforms(inner, state.clone());
        assert_conforms(&Opaque::new(inner, true), state);
    }
}

#[test]
fn the_block_interval_comes_from_metadata() {
    assert_eq!(upgrade(Twist::None, false).describe().block_interval.as_millis(), 2_000);
}

/// Who accessed each field's crops, and the seasons, which are `None`.
#[derive(Default)]
struct Visitors(BTreeSet<(Option<u8>, String)>);

impl Observer for Visitors {
    fn observe(&mut self, access: Access) -> Result<(), mbm_primitives::Error> {
        let field = (0..4).find(|field| access.key.starts_with(&crop_key(*field, 0)[..33]));
        if field.is_some() || access.key == Item::prefix_of("Farm", "Seasons") {
            self.0.insert((field, format!("{:?}", access.actor)));
        }
        Ok(())
    }
}

#[test]
fn each_access_is_put_down_to_its_own_migration() {
    let runtime = upgrade(Twist::None, false);
    let mut run = Run::new(&runtime, sample_state(&runtime, 0).unwrap(), Settings::new(0, 0));
    let mut visitors = Visitors::default();
    while run.advance(Some(&mut visitors)).is_some() {}
    let blocks = Vec::from_iter(run.blocks().iter().map(|block| &block.built));
    let expected = [
        (None, "Hook(255)"),
        (Some(0), "Migration(0)"),
        (Some(2), "Migration(2)"),
        (Some(3), "Migration(3)"),
    ];
    assert_eq!(visitors.0, expected.map(|(field, actor)| (field, actor.into())).into());

    let shared = blocks
        .iter()
        .find(|built| built.observed.len() == 4)
        .expect("four migrations share a block");
    assert_eq!(shared.steps.iter().map(|step| step.index).collect::<Vec<_>>(), [0, 2, 3]);
    assert_eq!(shared.observed[1].id, b"farm\x01\x02");
    // The pallet's own weight is left out. What remains is the rows', and that of the reset.
    let steps = blocks
        .iter()
        .filter(|built| built.observed.iter().all(|it| it.index < 4))
        .flat_map(|built| &built.steps);
    let proof: u64 = steps.map(|step| step.weight.proof_size).sum();
    let rows = ROWS.map(u64::from).iter().sum::<u64>();
    assert!(
        proof.is_multiple_of(ROW.proof_size())
            && (rows / 2..=rows).contains(&(proof / ROW.proof_size())),
        "{proof}"
    );
}

#[test]
fn a_failure_is_put_down_to_its_own_migration() {
    for (twist, cause, words) in [
        (Twist::Fails(0), Cause::Error, "migration `farm v0 to v1` failed: its step returned"),
        (Twist::Fails(3), Cause::Error, "migration `farm v3 to v4` failed: its step returned"),
        (
            Twist::Late(3),
            Cause::TimedOut,
            "migration `farm v3 to v4` failed: it has outlasted its `max_steps` of 0",
        ),
    ] {
        let runtime = upgrade(twist, false);
        let outcome =
            Run::new(&runtime, sample_state(&runtime, 0).unwrap(), Settings::default()).finish();
        let Outcome::Failed(failure) = outcome else { panic!("{twist:?} completed") };
        assert!(failure.cause == cause && failure.message.starts_with(words), "{failure:?}");
    }
}
