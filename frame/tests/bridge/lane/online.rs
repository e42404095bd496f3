//! Each way of using an online map gives the new layout, at every point of its sweep.

use super::*;
use frame_support::storage::StoragePrefixedMap;
use std::collections::BTreeMap;

type Funds = bank::Funds<Runtime>;
type Notes = bank::Notes<Runtime>;

/// Runs `test` before the upgrade's first block, and after each number of blocks up to its end.
fn at_every_block(test: impl Fn()) {
    for blocks in 0..22 {
        before_the_upgrade(0, || {
            (0..blocks).for_each(|_| block(|| ()));
            test();
        });
    }
}

#[test]
fn reads_convert_and_write_nothing() {
    at_every_block(|| {
        let _guard = frame_support::StorageNoopGuard::default();
        let expected = BTreeMap::from_iter((0..KEYS).map(|key| (key, key + STEP)));
        assert_eq!(BTreeMap::from_iter(Funds::iter()), expected);
        assert_eq!(
            [
                Funds::iter_values().sum::<u32>(),
                <Funds as StoragePrefixedMap<_>>::iter_values().sum()
            ],
            [expected.values().sum::<u32>(); 2]
        );
        assert_eq!(
            (Funds::get(7), Funds::get(KEYS), Funds::iter_keys().count()),
            (Some(7 + STEP), None, KEYS as usize)
        );
        assert_eq!((Notes::decode_len(1, 7), Notes::get(1, 7).into_inner()), (Some(2), vec![0, 7]));
        assert!(
            Notes::iter()
                .all(|(first, second, notes)| first == second % 3 && notes[..] == [0, second])
        );
        assert_eq!(
            Notes::iter_prefix(2).filter(|(second, notes)| notes[..] == [0, *second]).count(),
            8
        );
    });
}

#[test]
fn what_is_written_is_never_converted_again() {
    at_every_block(|| {
        Funds::mutate(0, |it| *it = it.map(|funds| funds + 1));
        Funds::swap(1, KEYS);
        Funds::insert(2, 2);
        assert_eq!((Funds::take(3), Bank::funds(4)), (Some(3 + STEP), Some(4 + STEP)));
        assert_eq!([Notes::try_append(0, 0, 5), Notes::try_append(0, 0, 6)], [Ok(()), Err(())]);
        assert!(Notes::iter_prefix_values(1).all(|notes| notes.len() == 2));
        assert_eq!(Notes::drain_prefix(2).count(), 8);
        Notes::insert(2, 2, Notes::get(1, 1));
        finish();
        let stored =
            [0, 1, 2, 3, 4, KEYS].map(|key| unhashed::get::<u32>(&raw_key("Bank", "Funds", key)));
        assert_eq!(stored, [Some(STEP + 1), None, Some(2), None, Some(STEP + 4), Some(STEP + 1)]);
        assert_eq!(
            [Notes::get(0, 0), Notes::get(1, 4), Notes::get(2, 2)].map(Vec::from),
            [vec![0, 0, 5], vec![0, 4], vec![0, 1]]
        );
    });
}

#[test]
fn the_view_function_gives_what_the_metadata_describes() {
    before_the_upgrade(0, || {
        block(|| ());
        for key in 0..KEYS {
            assert_eq!(
                Mbm::entry(raw_key("Bank", "Funds", key)),
                Some((key + STEP).to_le_bytes().into())
            );
            assert_eq!(Mbm::entry(raw_key("Shop", "Prices", key)), None);
        }
    });
}

#[test]
fn bytes_that_are_left_over_are_ignored_as_in_frame() {
    before_the_upgrade(0, || {
        (5..7).for_each(|key| unhashed::put_raw(&raw_key("Bank", "Funds", key), &[7, 0, 0, 0, 9]));
        assert_eq!(Funds::get(5), Some(7 + STEP));
        Funds::mutate(5, |it| *it = it.map(|funds| funds + 1));
        finish();
        assert_eq!([Funds::get(5), Funds::get(6)], [Some(8 + STEP), Some(7 + STEP)]);
    });
}

#[test]
fn a_corrupt_entry_reads_as_absent_and_is_kept_if_it_is_written_over_or_drained() {
    before_the_upgrade(0, || {
        (5..7).for_each(|key| unhashed::put_raw(&raw_key("Bank", "Funds", key), &[1, 2, 3]));
        assert_eq!(Funds::get(5), None);
        Funds::insert(5, 9);
        assert_eq!(Funds::drain().count(), KEYS as usize - 1);
        Funds::insert(5, 9);
        finish();
        assert_eq!(Vec::from_iter(Funds::iter()), [(5, 9)]);
        assert_eq!(
            Vec::from_iter(mbm_frame::lane::Quarantine::<Runtime>::iter_values()),
            [[1, 2, 3]; 2]
        );
    });
}

#[test]
fn the_block_pays_for_the_mark_that_a_getter_leaves() {
    before_the_upgrade(0, || {
        let charged = [4, 4, KEYS].map(|key| {
            let before = System::block_weight().total();
            Bank::funds(key);
            (System::block_weight().total() - before).all_gt(Default::default())
        });
        assert_eq!(charged, [true, false, true]);
    });
}

#[test]
fn an_entry_that_a_user_has_just_written_is_mended_rightly() {
    before_the_upgrade(0, || {
        block(|| {
            assert!(gets_in(bank::Call::replace { key: 4, old: Some(4 + STEP), new: Some(1) }));
            by_root(mbm_frame::lane::Call::mend_entry {
                migration: b"Bank.Funds v1".into(),
                key: raw_key("Bank", "Funds", 4),
                value: Some(9u32.to_le_bytes().into()),
                is_new_layout: false,
            })
            .unwrap();
            assert_eq!(Funds::get(4), Some(9 + STEP));
        });
        finish();
        assert_eq!(Funds::get(4), Some(9 + STEP));
    });
}

#[test]
fn maps_that_drop_move_and_count_can_be_used_in_every_block_of_their_sweeps() {
    for seed in 0..20 {
        before_the_upgrade(0, || {
            let (mut model, random) = (vault::Model::new(), &mut fastrand::Rng::with_seed(seed));
            set_up(|it| it.entries_per_block = 1 + seed % 3);
            while StorageVersion::get::<Vault>() < 4 {
                // Users come late, so that the sweeps have entries left to convert.
                block(|| (StorageVersion::get::<Bank>() == 2).then(|| model.act(random)));
                model.check();
                assert!(
                    StorageVersion::get::<Shop>() < 2 || mbm_frame::is_ready::<Runtime, Vault>()
                );
            }
            finish();
            model.conclude();
        });
    }
}

#[test]
fn an_entry_that_has_yet_to_move_is_viewed_under_its_new_key_and_mended_under_its_old_one() {
    use frame_support::{Blake2_128Concat, StorageHasher};
    before_the_upgrade(0, || {
        let hashed = Blake2_128Concat::hash(&1_005u64.to_le_bytes());
        let (old, new) = (
            raw_key("Vault", "Debts", 5),
            [&Item::prefix_of("Vault", "Loans")[..], &hashed].concat(),
        );
        block(|| ());
        assert_eq!(Mbm::entry(new.clone()), Some((STEP + 10).to_le_bytes().into()));
        let mend = |key: &Vec<u8>, is_new_layout| {
            let (migration, value) =
                (b"Vault.Loans v2 from Debts f-c".into(), Some(1u32.to_le_bytes().into()));
            by_root(mbm_frame::lane::Call::mend_entry {
                migration,
                key: key.clone(),
                value,
                is_new_layout,
            })
            .is_ok()
        };
        assert_eq!([mend(&old, true), mend(&new, false), mend(&old, false)], [false, false, true]);
        finish();
        assert_eq!(
            (vault::Loans::<Runtime>::get(1_005), vault::Loans::<Runtime>::count()),
            (Some(STEP + 6), 7)
        );
    });
}
