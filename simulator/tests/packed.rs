//! `Packed` on the real trie: a block's proof, root included, stays within what it was charged.

use codec::Encode;
use mbm_migrations::{MAX_PACKED_ROUNDS, Packed, shapes};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::{Blake2_128Concat, Bookmark, Map, next_key_under};
use mbm_primitives::{Error, Step, StepContext, Weight, WeightMeter};
use mbm_state::{State, StateBuilder, StateVersion};

type Blobs = Map<Blake2_128Concat, u32, Vec<u8>>;

const SOURCE: Blobs = Map::new("Test", "Source");
const TARGET: Blobs = Map::new("Test", "Target");
const HUGE_VALUE: usize = 3 << 19;

type Work = fn(u32, &[u8], &mut StepContext) -> Result<(), Error>;

/// A hand-written sweep that never reads a value.
struct Blind(Weight, Work);

impl mbm_primitives::SteppedMigration for Blind {
    type Cursor = Bookmark;

    fn id(&self) -> Vec<u8> {
        b"blind".into()
    }

    fn step(
        &self,
        cursor: Option<Bookmark>,
        cx: &mut StepContext,
    ) -> Result<Step<Bookmark>, Error> {
        let mut last = cursor.map(|last| last.to_vec());
        cx.charge(self.0)?;
        while let Some(key) = next_key_under(cx.storage, SOURCE.prefix(), last.as_deref())? {
            self.1(SOURCE.decode_key(&key)?, &key, cx)?;
            if !cx.meter.try_consume(self.0) {
                return Ok(Step::Continue(Bookmark::new(key)?));
            }
            last = Some(key);
        }
        Ok(Step::Done)
    }
}

/// Returns the final state and the number of blocks.
fn migrate(migration: &dyn ErasedMigration, mut state: State, budget: Weight) -> (State, u32) {
    let mut cursor = None;
    for block in 1.. {
        let (mut session, mut meter) = (state.session(), WeightMeter::new(budget));
        let step = migration.transactional_step(
            cursor.as_deref(),
            &mut StepContext::new(&mut session, &mut meter, block),
        );
        let measured = state.commit(session.finish()).proof_size;
        let charged = meter.consumed();
        assert!(
            measured <= charged.proof_size && charged.fits_in(budget),
            "block {block} used {measured} of {charged}"
        );
        match step.unwrap() {
            Step::Continue(next) => cursor = Some(next),
            Step::Done => return (state, block),
        }
    }
    unreachable!()
}

#[test]
fn measured_proof_stays_within_the_budget_and_the_result_is_the_same() {
    let (mut plain_blocks, mut packed_blocks) = (0, 0);
    for seed in 0..24 {
        let mut random = fastrand::Rng::with_seed(seed);
        let version = [StateVersion::V0, StateVersion::V1][seed as usize % 2];
        let (count, largest) = [(400, 40), (150, 9_000), (24, HUGE_VALUE)][seed as usize / 2 % 3];
        let mut builder = StateBuilder::default();
        for key in 0..count {
            for table in [SOURCE, TARGET] {
                let len = if random.u8(..6) == 0 { largest } else { random.usize(..40) };
                builder
                    .insert(
                        &table.raw_key(&key),
                        &[&key.encode()[..], &vec![random.u8(..); len]].concat().encode(),
                    )
                    .unwrap();
            }
        }
        let state = builder.build(version).unwrap();
        // Under version 0 a node holds its value, and one entry's work can load three such nodes.
        let item = Weight::new(0, 3 * (largest as u64 + 100) + 2 * Weight::TRIE_PATH.proof_size);
        let budget = Weight::new(u64::MAX, item.proof_size * random.u64(2..12));

        let works: [Work; 4] = [
            |_, key, cx| cx.storage.remove(key),
            |id, key, cx| if id % 3 == 0 { Ok(()) } else { cx.storage.remove(key) },
            |id, _, cx| TARGET.put(cx.storage, &id, &vec![1]),
            |id, _, cx| TARGET.remove(cx.storage, &id),
        ];
        let mut compare = |plain: &dyn ErasedMigration, packed: &dyn ErasedMigration| {
            let [plain, packed] =
                [plain, packed].map(|migration| migrate(migration, state.clone(), budget));
            assert_eq!(plain.0.root(), packed.0.root(), "seed {seed}");
            assert!(packed.1 <= plain.1, "seed {seed}");
            (plain_blocks, packed_blocks) = (plain_blocks + plain.1, packed_blocks + packed.1);
        };
        works
            .into_iter()
            .for_each(|work| compare(&Blind(item, work), &Packed::new(Blind(item, work))));
        let shapes: [fn() -> shapes::Sweep; 5] = [
            || shapes::translate("m", SOURCE, SOURCE, |blob, _| Ok(blob[..2].to_vec())),
            || {
                shapes::translate_keyed("m", SOURCE, SOURCE, |id, blob, _| {
                    Ok((id % 2 == 0).then_some(blob))
                })
            },
            || shapes::rekey("m", SOURCE, SOURCE, |id, _, _| Ok((id + 1, vec![]))),
            || shapes::rename_pallet("m", "Test", "Renamed"),
            || shapes::clear_pallet("m", "Test"),
        ];
        shapes
            .into_iter()
            .for_each(|shape| compare(&shape().weight(item), &Packed::new(shape().weight(item))));
    }
    // Blind writes keep their whole reserve, so only some of these migrations can gain.
    assert!(packed_blocks < plain_blocks, "nothing was packed");
}

/// Adds `self.0` to its cursor, and charges nothing.
struct Counter(u32);

impl mbm_primitives::SteppedMigration for Counter {
    type Cursor = u32;

    fn id(&self) -> Vec<u8> {
        b"counter".into()
    }

    fn step(&self, cursor: Option<u32>, cx: &mut StepContext) -> Result<Step<u32>, Error> {
        cx.count_items(1);
        Ok(Step::Continue(cursor.unwrap_or(0) + self.0))
    }
}

#[test]
fn an_unchanged_cursor_the_cap_or_a_host_with_no_proof_ends_the_block() {
    let rounds = |increment, storage: &mut dyn mbm_primitives::Storage| {
        let mut meter = WeightMeter::new(Weight::BLOCK);
        let mut cx = StepContext::new(storage, &mut meter, 1);
        Packed::new(Counter(increment)).transactional_step(Some(&5u32.encode()), &mut cx).unwrap();
        cx.into_output().items
    };
    let state = State::empty(StateVersion::V1);
    assert_eq!(rounds(0, &mut state.session()), 1);
    assert_eq!(rounds(1, &mut state.session()), u64::from(MAX_PACKED_ROUNDS));
    assert_eq!(rounds(1, &mut mbm_primitives::storage::MemoryStorage::default()), 1);
}
