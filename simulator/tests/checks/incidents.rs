//! Faults that real chains have shipped, each beside its correction.

use crate::gallery::*;
use codec::Encode;
use mbm_migrations::invariants::Checked;
use mbm_migrations::shapes::{self, ENTRY_WEIGHT};
use mbm_migrations::{Config, Cursor, FailureHandling, OneStep, Versioned};
use mbm_primitives::storage::{Identity, Map, storage_version};
use mbm_primitives::{Error, Storage, Weight};
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

fn by_hand(migration: ByHand) -> mbm_runtime::Release {
    Gallery::widened_by(move || migration).release()
}

#[test]
fn one_block_overruns_on_real_state_and_not_on_a_testnet() {
    let at_once = || {
        let all = Once(|storage| {
            let works: Vec<_> = OLD.iter(storage).collect::<Result<_, _>>()?;
            works.iter().try_for_each(|work| {
                NEW.put(storage, &work.key, &(work.value.0, work.value.1.into()))
            })
        });
        Gallery {
            hops: Arc::new(move |hops| hops.single_block(0, Once(all.0))),
            ..Gallery::sound()
        }
        .release()
    };
    Trial { works: 10, ..Trial::default() }.is_clean(at_once());

    let real = Trial { works: 6_000, ..Trial::default() };
    assert!(!real.finds(at_once(), &["weight/over-limit", "weight/undeclared-proof"]).passes());
    real.is_clean(Gallery::sound().release());
}

#[test]
fn a_step_charges_database_weights_and_moves_one_entry_a_block() {
    let cost = Weight::DB_READ.plus(Weight::DB_WRITE);
    let slow = by_hand(ByHand { cost, per_step: 1, ..ByHand::sound() });
    let verdict = Trial::default().finds(slow, &["weight/empty-blocks"]);
    assert_eq!(verdict.findings[1].name, "slightly-undeclared-proof");
    assert!(
        !Trial { works: 600, ..Trial::default() }
            .finds(by_hand(ByHand { cost, ..ByHand::sound() }), &["weight/undeclared-proof"])
            .passes()
    );
    Trial::default().is_clean(by_hand(ByHand::sound()));
}

#[test]
fn the_old_struct_lacks_a_field() {
    fn checked<M>(migration: M) -> Checked<M> {
        Checked::new(migration)
            .conserved_total((OLD, |work| work.1.into()), (NEW, |work| work.1.into()))
    }
    let convert = |key: &[u8], value: Vec<u8>, cx: &mut mbm_primitives::StepContext| {
        let price: u32 = leniently(&value).unwrap();
        cx.storage.put(key, &(1u32, u64::from(price)).encode()).map(|()| true)
    };
    Trial::default().finds(
        Gallery::widened_by(move || checked(ByHand { convert, ..ByHand::sound() })).release(),
        &["invariants/violated", "meaning/field-constant"],
    );
    let strictly = || {
        shapes::translate("m", Map::<_, u32, u32>::new("Gallery", "Works"), NEW, |price, _| {
            Ok((1, price.into()))
        })
    };
    Trial::default().finds(Gallery::widened_by(strictly).release(), &["progress/failed"]);
    Trial::default().is_clean(Gallery::widened_by(|| checked(widen())).release());
}

#[test]
fn old_and_new_entries_are_left_mixed() {
    let convert = |key: &[u8], value, cx: &mut mbm_primitives::StepContext| {
        Ok((ByHand::sound().convert)(key, value, cx)? && key[32] < 0x80)
    };
    let verdict = Trial::default().finds(
        by_hand(ByHand { convert, ..ByHand::sound() }),
        &[
            "decode/undecodable",
            "ledger/sweep-incomplete",
            "aftermath/unreadable",
            "aftermath/call-refused",
        ],
    );
    let row = verdict.ledger.iter().find(|row| row.item == "Works").unwrap();
    assert!(
        row.undecodable > 0
            && row.undecodable == row.untouched
            && row.untouched + row.rewritten == u64::from(WORKS)
    );
}

#[test]
fn keys_change_inside_the_map_being_swept() {
    let convert = |key: &[u8], value: Vec<u8>, cx: &mut mbm_primitives::StepContext| {
        cx.storage.remove(key)?;
        cx.storage.put(&OLD.raw_key(&(OLD.decode_key(key)? + 1_000)), &value).map(|()| true)
    };
    let renumbered = || Gallery::unchanged().release();
    assert!(
        !Trial::default()
            .finds(
                renumbered().stepped(ByHand { convert, ..ByHand::sound() }),
                &["ledger/own-output"]
            )
            .passes()
    );
    Trial::default().is_clean(
        renumbered().stepped(shapes::rekey("m", OLD, OLD, |id, work, _| Ok((id + 1_000, work)))),
    );
}

#[test]
fn an_undecodable_entry_becomes_a_default_and_is_deleted() {
    let trial =
        Trial { edit: |storage| storage.put(&OLD.raw_key(&GIFT), &[1]), ..Trial::default() };
    let convert =
        |key: &[u8], value: Vec<u8>, cx: &mut mbm_primitives::StepContext| match leniently(&value)
            .unwrap_or_default()
        {
            (0u32, 0u32) => cx.storage.remove(key).map(|()| true),
            _ => (ByHand::sound().convert)(key, value, cx),
        };
    trial.finds(by_hand(ByHand { convert, ..ByHand::sound() }), &["ledger/entries-deleted"]);
    trial.is_clean(Gallery::widened_by(|| widen().quarantine()).release());
}

fn double_fee(storage: &mut dyn Storage) -> Result<(), Error> {
    let fee = FEE.get(storage)?.unwrap_or(0);
    FEE.put(storage, &(fee * 2))
}

fn with_fee_hop() -> Gallery {
    Gallery {
        version: 1,
        hops: Arc::new(|hops| hops.single_block(0, Once(double_fee))),
        ..Gallery::unchanged()
    }
}

#[test]
fn a_stale_guard_keeps_the_migration_from_running() {
    let stale = Once(|storage| {
        if storage_version("Gallery").get(storage)? == Some(7) {
            double_fee(storage)
        } else {
            Ok(())
        }
    });
    Trial::default()
        .finds(Gallery::unchanged().release().single_block(stale), &["ledger/writes-nothing"]);
    Trial::default().is_clean(with_fee_hop().release());
}

#[test]
fn a_layout_changes_with_no_migration() {
    let verdict = Trial::default().finds(
        Gallery { is_wide: true, ..Gallery::unchanged() }.release(),
        &["decode/undecodable", "aftermath/unreadable", "aftermath/transactions-fail"],
    );
    assert_eq!(
        (verdict.findings[0].count, verdict.findings[0].item.as_deref()),
        (WORKS.into(), Some("Gallery.Works"))
    );
    Trial::default().is_clean(Gallery::sound().release());
}

#[test]
fn the_version_is_not_written_and_the_migration_runs_again() {
    Trial::default().finds(
        Gallery::unchanged().release().single_block(Once(double_fee)),
        &["rerun/runs-again"],
    );
    let forgets = Once(|storage| storage_version("Gallery").remove(storage));
    Trial::default().finds(
        with_fee_hop().release().single_block(forgets),
        &["versions/wrong-version", "rerun/runs-again"],
    );
}

#[test]
fn a_single_block_migration_overtakes_the_stepped_one_before_it() {
    let overtaking = Gallery { version: 2, ..Gallery::sound() }
        .release()
        .single_block(Versioned::new("Gallery", 1, 2, Once(double_fee)));
    Trial::default().finds(overtaking, &["plan/refused"]);
    let hops = Arc::new(|hops: &mut mbm_runtime::Hops| {
        hops.stepped(0, widen());
        hops.single_block(1, Once(double_fee));
    });
    Trial::default().is_clean(Gallery { version: 2, hops, ..Gallery::sound() }.release());
}

#[test]
fn a_genesis_erases_what_was_just_migrated() {
    let migrate = || OneStep::new("migrate", Once(double_fee));
    let genesis = || OneStep::new("genesis", Once(|storage| FEE.put(storage, &1)));
    Trial::default().finds(
        Gallery::unchanged().release().stepped((migrate(), genesis())),
        &["ledger/overwritten"],
    );
    Trial::default().is_clean(Gallery::unchanged().release().stepped((genesis(), migrate())));
}

#[test]
fn work_is_done_in_hash_map_order() {
    let release = |write: fn(&mut dyn Storage) -> Result<(), Error>| {
        Gallery::unchanged().release().stepped(OneStep::new("list", Once(write)))
    };
    let verdict = Trial::default().finds(
        release(|storage| {
            NOTES.put(storage, &HashSet::<u8>::from_iter(0..99).into_iter().collect())
        }),
        &["determinism/diverges", "resume/depends-on-budget"],
    );
    assert!(
        verdict.findings.iter().any(
            |it| it.name == "diverges" && it.first.key_name.as_deref() == Some("Gallery.Notes")
        )
    );
    Trial::default().is_clean(release(|storage| {
        NOTES.put(storage, &BTreeSet::<u8>::from_iter(0..99).into_iter().collect())
    }));
}

#[test]
fn stored_data_halts_the_chain_447_blocks_later() {
    const AGENDA: Map<Identity, u32, u32> = Map::new("Gallery", "Agenda");
    const WIDE_AGENDA: Map<Identity, u32, u64> = Map::new("Gallery", "Agenda");
    let mut trial = Trial { edit: |storage| AGENDA.put(storage, &448, &1), ..Trial::default() };
    trial.options.aftermath_blocks = mbm_simulator::check::Options::default().aftermath_blocks;
    let scheduler = |extra| {
        Gallery {
            extra,
            on_initialize: |storage, block| {
                if block > 2 { WIDE_AGENDA.get(storage, &block).map(drop) } else { Ok(()) }
            },
            ..Gallery::unchanged()
        }
        .release()
    };
    let verdict = trial.finds(scheduler(None), &["aftermath/halts-later"]);
    assert!(
        verdict.findings[0].first.message.starts_with("447 blocks after the upgrade"),
        "{verdict}"
    );
    trial.is_clean(scheduler(Some(|| WIDE_AGENDA.info())).stepped(shapes::translate(
        "m",
        AGENDA,
        WIDE_AGENDA,
        |task, _| Ok(task.into()),
    )));
}

fn audit(storage: &mut dyn Storage) -> Result<(), Error> {
    NEW.iter(storage).try_for_each(|work| work.map(drop))
}

#[test]
fn a_failure_leaves_governance_no_way_in() {
    let unless_running =
        |storage: &mut dyn Storage, _| match Config::default().cursor().get(storage)? {
            Some(Cursor::Active(_)) => Ok(()),
            _ => audit(storage),
        };
    let few = Trial { works: 70, ..Trial::default() };
    // The locks keep this hook off the half-migrated data, so blocks go on.
    few.is_clean(Gallery { on_initialize: unless_running, ..Gallery::sound() }.release());
    let unstuck = Gallery::sound()
        .release()
        .configure(|config| config.failure_handler = Box::new(FailureHandling::ForceUnstuck));
    // Its locks outlast the cursor.
    few.is_clean(unstuck);
    let unless_ongoing = |storage: &mut dyn Storage, _| {
        if Config::default().cursor().exists(storage)? { Ok(()) } else { audit(storage) }
    };
    few.is_clean(Gallery { on_initialize: unless_ongoing, ..Gallery::sound() }.release());
}

#[test]
fn a_migration_with_no_deadline_makes_no_progress() {
    let stalled = ByHand { cost: Weight::BLOCK, max_steps: None, ..ByHand::sound() };
    let verdict = Trial::default().finds(by_hand(stalled), &["progress/endless"]);
    assert_eq!(verdict.findings[1].name, "no-deadline");
    Trial::default()
        .finds(by_hand(ByHand { max_steps: Some(5), ..stalled }), &["progress/timed-out"]);
    Trial::default().is_clean(by_hand(ByHand { cost: ENTRY_WEIGHT, ..ByHand::sound() }));
}

#[test]
fn a_hook_runs_on_half_migrated_data() {
    let peek = |storage: &mut dyn Storage, _| storage.get(&NEW.raw_key(&GIFT)).map(drop);
    assert!(
        !Trial::default()
            .finds(
                Gallery { on_initialize: peek, ..Gallery::sound() }.release(),
                &["isolation/hook-held"]
            )
            .passes()
    );
    // This migration declares no prefix and has no version, so nothing is locked and the prefix is inferred.
    let mint = |storage: &mut dyn Storage, block| {
        if block == 1 { OLD.put(storage, &9_999, &(1, 1)) } else { Ok(()) }
    };
    let gallery = Gallery { is_wide: true, on_initialize: mint, ..Gallery::unchanged() };
    let found = Trial::default().verdict(gallery.release().stepped(ByHand::sound()));
    assert!(names(&found).contains("isolation/write-during-migration"), "{:?}", names(&found));
    Trial::default().is_clean(
        Gallery { on_initialize: |storage, _| FEE.put(storage, &1), ..Gallery::sound() }.release(),
    );
}

/// Stands for a failure handler that calls into a pallet which is not ready for it.
struct Panicking;

impl mbm_migrations::FailureHandler for Panicking {
    fn failed(&self, _: &mut dyn Storage, _: Option<u32>) -> Result<FailureHandling, Error> {
        panic!("it was never tried")
    }
}

#[test]
fn the_very_block_of_a_failure_halts() {
    let release =
        Gallery::sound().release().configure(|config| config.failure_handler = Box::new(Panicking));
    Trial::default().finds(release, &["recovery/halts-after-failure"]);
}
