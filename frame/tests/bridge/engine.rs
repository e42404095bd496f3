//! mbm's pallet against pallet-migrations, on random upgrades and governance calls.

use crate::reference::{Node, bare_runtime};
use codec::{Decode, Encode};
use fastrand::Rng;
use frame_support::dispatch::GetDispatchInfo;
use frame_support::migrations::*;
use frame_support::storage::unhashed::put;
use frame_support::traits::OnRuntimeUpgrade;
use frame_support::weights::{Weight, WeightMeter};
use mbm_frame::pallet as mbm_pallet;
use mbm_migrations::{ActiveCursor, Call, Cursor, HistoricSelector};
use mbm_primitives::storage::Item;
use scale_info::{PortableRegistry, TypeDef};
use sp_runtime::traits::Dispatchable;
use std::{cell::Cell, collections::BTreeSet};

thread_local! {
    /// Decides the migrations, the budget and the handler.
    static SEED: Cell<u64> = const { Cell::new(0) };
}

fn choices(topic: u64) -> Rng {
    Rng::with_seed(SEED.get() << 16 | topic)
}

pub struct Scripted<const N: u8>;

impl<const N: u8> SteppedMigration for Scripted<N> {
    type Cursor = u8;
    type Identifier = u8;

    // Ids repeat, so that some migrations are skipped, except for the integrity test's seed.
    fn id() -> u8 {
        if SEED.get() == 0 { N } else { choices(N.into()).u8(..20) }
    }

    fn max_steps() -> Option<u32> {
        Some(choices(100 + u64::from(N)).u32(..12)).filter(|steps| *steps < 4)
    }

    fn step(
        cursor: Option<u8>,
        meter: &mut WeightMeter,
    ) -> Result<Option<u8>, SteppedMigrationError> {
        let count = cursor.unwrap_or(0);
        let mut random = choices(u64::from(N) << 8 | u64::from(count) | 0x8000);
        sp_io::storage::append(b"steps", (N, count, meter.remaining()).encode());
        let required = Weight::from_parts(random.u64(..1_000_000_000), random.u64(..40_000))
            * [1, 1, 1, 1, 1, 0, 0, 30][random.usize(..8)];
        meter
            .try_consume(required)
            .map_err(|()| SteppedMigrationError::InsufficientWeight { required })?;
        match random.u8(..20) {
            0 => Err(SteppedMigrationError::Failed),
            1..12 => Ok(None),
            _ => Ok(Some(count.wrapping_add(1))),
        }
    }
}

pub struct Chosen;

impl FailedMigrationHandler for Chosen {
    fn failed(index: Option<u32>) -> FailedMigrationHandling {
        use FailedMigrationHandling::*;
        sp_io::storage::append(b"failures", index.encode());
        [KeepStuck, ForceUnstuck, Ignore][choices(200).usize(..3)]
    }
}

impl frame_support::traits::Get<Weight> for Chosen {
    fn get() -> Weight {
        Weight::from_parts(
            choices(201).u64(200_000_000..30_000_000_000),
            choices(202).u64(70_000..900_000),
        )
    }
}

type Five = (Scripted<0>, Scripted<1>, (Scripted<2>, Scripted<3>), Scripted<4>);
type Ten = (Five, (Scripted<5>, Scripted<6>, Scripted<7>, Scripted<8>, Scripted<9>));

bare_runtime!(stock, pallet_migrations, {
    type RuntimeEvent = RuntimeEvent;
    type Migrations = Ten;
    type FailedMigrationHandler = Chosen;
    type MaxServiceWeight = Chosen;
    type WeightInfo = ();
});

bare_runtime!(ours, mbm_pallet, {
    type Migrations = Ten;
    type FailedMigrationHandler = Chosen;
    type MaxServiceWeight = Chosen;
    type WeightInfo = mbm_migrations::ReferenceWeights;
});

fn random_call(random: &mut Rng) -> Call {
    let (index, inner_cursor) =
        (random.u32(..12), [None, Some(vec![2]), Some(vec![])][random.usize(..3)].clone());
    let started_at = random.u32(..20);
    match random.u8(..7) {
        0 => Call::force_set_cursor { cursor: None },
        1 => Call::force_set_cursor { cursor: Some(Cursor::Stuck) },
        2 => Call::force_set_cursor {
            cursor: Some(Cursor::Active(ActiveCursor { index, inner_cursor, started_at })),
        },
        3 => Call::force_set_active_cursor {
            index,
            inner_cursor,
            started_at: random.bool().then_some(started_at),
        },
        4 => Call::force_onboard_mbms,
        5 => Call::clear_historic {
            selector: HistoricSelector::Specific(vec![vec![index as u8], vec![started_at as u8]]),
        },
        _ => Call::clear_historic {
            selector: HistoricSelector::Wildcard {
                limit: random.bool().then_some(index % 3),
                previous_cursor: None,
            },
        },
    }
}

/// One block, and what came of it beside the state root. The root covers cursor, events and weight.
macro_rules! play {
    ($runtime:ident, $seed:expr) => {
        || {
            use $runtime::*;
            let random = &mut Rng::with_seed($seed);
            let events = || {
                System::events()
                    .iter()
                    .map(|record| format!("{:?}", record.event))
                    .collect::<Vec<_>>()
            };
            // Calls come before the step, as from the scheduler. After it, the reference's wildcard
            // would also remove the ids that this block added, over its limit.
            let called = (random.u8(..4) == 0).then(|| {
                let call =
                    RuntimeCall::decode(&mut &(1u8, random_call(random)).encode()[..]).unwrap();
                let origin = if random.u8(..8) == 0 {
                    RuntimeOrigin::signed(1)
                } else {
                    RuntimeOrigin::root()
                };
                (call.get_dispatch_info(), call.dispatch(origin))
            });
            // The one event that pallet-migrations lacks.
            let drop_faults = || {
                let mut kept = System::events();
                kept.retain(|record| !format!("{:?}", record.event).contains("UpgradeFault"));
                put(&Item::prefix_of("System", "EventCount"), &(kept.len() as u32));
                put(&Item::prefix_of("System", "Events"), &kept);
            };
            drop_faults();
            let earlier = events();
            build_block();
            let onboarding = (random.u8(..15) == 0).then(Upgrades::on_runtime_upgrade);
            drop_faults();
            (onboarding, called, [earlier, events()].concat(), Upgrades::status().encode())
        }
    };
}

#[test]
fn storage_events_and_weights_are_those_of_pallet_migrations() {
    let mut seen = BTreeSet::new();
    for seed in 0..150 {
        SEED.set(seed);
        let [mut theirs, mut mine] = [(); 2].map(|()| Node::with_accounts(0));
        for block in 0..25 {
            let (expected, expected_root, _) = theirs.block(play!(stock, seed << 8 | block));
            let (actual, root, _) = mine.block(play!(ours, seed << 8 | block));
            assert_eq!((&actual, root), (&expected, expected_root), "seed {seed}, block {block}");
            seen.extend(
                actual.2.iter().map(|event| event.split([' ', ')']).next().unwrap().to_owned()),
            );
        }
    }
    assert_eq!(seen.len(), 8, "some kind of event never came up: {seen:?}");
}

/// A type's structure and names, without the paths of the crate that defines it.
fn shape(types: &PortableRegistry, ty: u32) -> String {
    let fields = |fields: &[scale_info::Field<_>]| {
        fields
            .iter()
            .map(|field: &scale_info::Field<scale_info::form::PortableForm>| {
                format!("{:?}: {}", field.name, shape(types, field.ty.id))
            })
            .collect::<Vec<_>>()
    };
    match &types.resolve(ty).unwrap().type_def {
        TypeDef::Composite(it) => fields(&it.fields).join(", "),
        TypeDef::Variant(it) => it
            .variants
            .iter()
            .filter(|it| (it.index, &*it.name) != (8, "UpgradeFault"))
            .map(|it| format!("{} {}({})", it.index, it.name, fields(&it.fields).join(", ")))
            .collect(),
        TypeDef::Sequence(it) => format!("[{}]", shape(types, it.type_param.id)),
        other => format!("{other:?}"),
    }
}

#[test]
fn the_metadata_has_the_same_storage_events_calls_and_errors() {
    use frame_metadata::{RuntimeMetadata::V14, v14::StorageEntryType::*};
    let [theirs, mine] = [stock::Runtime::metadata(), ours::Runtime::metadata()].map(|metadata| {
        let V14(metadata) = metadata.1 else { panic!("it is version 14") };
        let (pallet, shape) = (metadata.pallets[1].clone(), |ty| shape(&metadata.types, ty));
        let items = pallet.storage.unwrap().entries.into_iter().map(|entry| match entry.ty {
            Plain(value) => format!("{} {:?} {}", entry.name, entry.modifier, shape(value.id)),
            Map { hashers, key, value } => format!(
                "{} {:?} {hashers:?} {} {}",
                entry.name,
                entry.modifier,
                shape(key.id),
                shape(value.id)
            ),
        });
        let constants = pallet
            .constants
            .iter()
            .map(|constant| format!("{} {:?}", constant.name, constant.value));
        let enums = [pallet.calls.unwrap().ty, pallet.event.unwrap().ty, pallet.error.unwrap().ty]
            .map(|ty| shape(ty.id));
        items.chain(constants).chain(enums).collect::<Vec<_>>()
    });
    assert_eq!(mine, theirs);
}
