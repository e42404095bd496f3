//! The remaining findings, and what makes a verdict.

use crate::gallery::*;
use mbm_migrations::invariants::Checked;
use mbm_migrations::shapes::{self, ENTRY_WEIGHT, Stages};
use mbm_migrations::{Config, Cursor};
use mbm_primitives::storage::{Bookmark, Identity, Map};
use mbm_primitives::{Error, Step, StepContext, SteppedMigration, Storage, Weight};
use mbm_simulator::check::{Check, CheckStatus, Severity, Standing, Verdict};

fn status(verdict: &Verdict, check: Check) -> CheckStatus {
    result_of(verdict, check).0
}

#[test]
fn a_check_that_could_not_run_never_reads_as_passed() {
    let sound = Trial::default().is_clean(Gallery::sound().release());
    assert_eq!(status(&sound, Check::Invariants), CheckStatus::Skipped);
    let checked =
        Gallery::widened_by(|| Checked::new(widen()).equal_counts(OLD.item(), NEW.item()));
    let sound = Trial::default().is_clean(checked.release());
    assert!(sound.checks.iter().all(|check| check.status == CheckStatus::Passed));

    let panics = ByHand { convert: |_, _, _| panic!("oops"), ..ByHand::sound() };
    let verdict =
        Trial::default().finds(Gallery::widened_by(move || panics).release(), &["progress/halts"]);
    let ran: Vec<_> = verdict
        .checks
        .iter()
        .filter(|check| check.status != CheckStatus::Skipped)
        .map(|check| check.name)
        .collect();
    assert_eq!(ran, [Check::Plan, Check::Progress]);
    assert!(
        verdict
            .checks
            .iter()
            .all(|check| check.status == CheckStatus::Passed || check.reason.is_some())
    );

    let mut nothing = Trial::default();
    nothing.options.checks.clear();
    assert!(!nothing.verdict(Gallery::sound().release()).passes());
}

#[test]
fn a_warning_asks_for_a_review_until_it_is_allowed() {
    let twice = || {
        let bump =
            |id| shapes::translate(id, OLD, OLD, |(edition, price), _| Ok((edition + 1, price)));
        Gallery::unchanged().release().stepped(Stages::new("twice").then(bump("a")).then(bump("b")))
    };
    let mut trial = Trial::default();
    let verdict = trial.finds(twice(), &["ledger/written-twice"]);
    assert_eq!(
        (verdict.standing(), status(&verdict, Check::Ledger)),
        (Standing::Review, CheckStatus::Review)
    );
    assert!(!verdict.passes());
    trial.options.deny_warnings = false;
    assert!(trial.verdict(twice()).passes());
    trial.options.deny_warnings = true;
    for (allowed, passes) in [
        ("written-twice:Gallery.Fee", false),
        ("written-twice:Gallery.Works", true),
        ("written-twice:twice", true),
        ("written-twice", true),
    ] {
        trial.options.allow = vec![allowed.into()];
        assert_eq!(trial.verdict(twice()).passes(), passes, "{allowed}");
    }
}

#[test]
fn old_corruption_is_listed_apart() {
    let trial = Trial { edit: |storage| storage.put(FEE.raw_key(), &[1]), ..Trial::default() };
    let verdict = trial.is_clean(Gallery::sound().release());
    assert_eq!(
        (verdict.findings[0].name, verdict.findings[0].severity),
        ("undecodable-before", Severity::Note)
    );
}

#[test]
fn plans_that_do_not_fit_are_found() {
    Trial::default().finds(
        Gallery::sound().release().stepped(widen()),
        &["plan/unfit", "ledger/writes-nothing"],
    );
    let stuck = Trial {
        edit: |storage| Config::default().cursor().put(storage, &Cursor::Stuck),
        ..Trial::default()
    };
    stuck.finds(Gallery::sound().release(), &["plan/cursor-exists", "progress/failed"]);
    let done = Trial {
        edit: |storage| Config::default().historic().put(storage, &b"m".into(), &()),
        ..Trial::default()
    };
    done.finds(
        Gallery::unchanged().release().stepped(shapes::clear_item("m", FEE.item())),
        &["plan/already-historic"],
    );
}

#[test]
fn a_result_that_depends_on_the_block_must_say_so() {
    let stamp =
        || shapes::translate("m", OLD, NEW, |(edition, _), cx| Ok((edition, cx.block().into())));
    Trial::default().finds(Gallery::widened_by(stamp).release(), &["resume/depends-on-budget"]);
    Trial::default().is_clean(Gallery::widened_by(move || stamp().depends_on_block()).release());
}

#[test]
fn smaller_faults_of_a_sweep_are_found() {
    let release = |migration: ByHand| Gallery::widened_by(move || migration).release();
    Trial::default().finds(
        Gallery::widened_by(|| widen().deadline(8)).release(),
        &["progress/little-headroom"],
    );
    Trial::default().finds(
        release(ByHand { cost: Weight::new(0, ENTRY_WEIGHT.proof_size), ..ByHand::sound() }),
        &["weight/undeclared-work"],
    );
    let huge = Trial {
        edit: |storage| storage.put(&OLD.raw_key(&GIFT), &[0; 100_000]),
        ..Trial::default()
    };
    huge.finds(
        Gallery::sound().release(),
        &["weight/too-heavy", "weight/undeclared-proof", "progress/failed"],
    );

    let stray = || {
        shapes::translate("m", OLD, NEW, |(edition, price), cx| {
            NOTES.put(cx.storage, &vec![]).map(|()| (edition, price.into()))
        })
    };
    Trial::default().finds(Gallery::widened_by(stray).release(), &["ledger/outside-prefixes"]);
    Trial::default()
        .is_clean(Gallery::widened_by(move || stray().writes_under(NOTES.raw_key())).release());

    let convert = |key: &[u8], value, cx: &mut StepContext| {
        if key == OLD.raw_key(&GIFT) { Ok(true) } else { (ByHand::sound().convert)(key, value, cx) }
    };
    let verdict = Trial::default().finds(
        release(ByHand { convert, ..ByHand::sound() }),
        &["ledger/entries-skipped", "decode/undecodable", "aftermath/unreadable"],
    );
    assert_eq!(verdict.ledger.iter().find(|row| row.item == "Works").unwrap().skipped, 1);
}

#[test]
fn orphans_and_lost_entries_are_found() {
    const INDEX: Map<Identity, u32, u32> = Map::new("Gallery", "Index");
    let index = |offset| {
        let backfill = shapes::backfill("m", OLD, INDEX, move |id, _| {
            (id > 0 || offset == 0).then_some((id, id + offset))
        });
        Checked::new(backfill)
    };
    let gallery = || Gallery { extra: Some(|| INDEX.info()), ..Gallery::unchanged() };
    let release = |migration| gallery().release().stepped(migration);
    Trial::default()
        .finds(release(index(1).equal_counts(OLD.item(), INDEX.item())), &["invariants/violated"]);
    Trial::default()
        .finds(release(index(1).no_orphans(INDEX, OLD, |_, id| id)), &["invariants/violated"]);
    Trial::default().is_clean(release(index(0).equal_counts(OLD.item(), INDEX.item()).no_orphans(
        INDEX,
        OLD,
        |_, id| id,
    )));
}

/// Flips between two cursors for ever, and writes in its check.
struct Restless;

impl SteppedMigration for Restless {
    type Cursor = Bookmark;

    fn id(&self) -> Vec<u8> {
        b"restless".into()
    }

    fn step(
        &self,
        cursor: Option<Bookmark>,
        cx: &mut StepContext,
    ) -> Result<Step<Bookmark>, Error> {
        let next = cursor.map_or(0, |last| u8::from(*last == [0]));
        cx.charge(ENTRY_WEIGHT).and_then(|()| NOTES.put(cx.storage, &vec![next]))?;
        Bookmark::new(vec![next]).map(Step::Continue)
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        FEE.put(storage, &0).map(|()| Vec::new())
    }
}

#[test]
fn a_cycle_and_a_check_that_writes_are_found() {
    let verdict = Trial::default().finds(
        Gallery::unchanged().release().stepped(Restless),
        &["progress/endless", "invariants/check-writes", "weight/empty-blocks"],
    );
    assert!(verdict.to_string().contains("goes in circles"));
    assert_eq!(status(&verdict, Check::Decode), CheckStatus::Skipped);
}

struct Vain;

impl mbm_primitives::OnRuntimeUpgrade for Vain {
    fn on_runtime_upgrade(&self, _: &mut dyn Storage) -> Result<Weight, Error> {
        Ok(Weight::ZERO)
    }

    fn check_after(&self, _: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        FEE.put(storage, &0)
    }
}

#[test]
fn a_single_block_migrations_checks_run_and_may_not_write() {
    let verdict = Trial::default().finds(
        Gallery::unchanged().release().single_block(Vain),
        &["invariants/violated", "ledger/writes-nothing"],
    );
    assert!(verdict.to_string().contains("a check must not write"));
}

#[test]
fn a_single_block_migration_counts_as_checked_only_if_it_has_a_check() {
    struct WithCheck(Once);

    impl mbm_primitives::OnRuntimeUpgrade for WithCheck {
        fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
            self.0.on_runtime_upgrade(storage)
        }

        fn check_after(&self, _: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
            FEE.get(storage)?.map(drop).ok_or(Error::rejected("the fee is gone"))
        }
    }

    let (release, once) = (
        || Gallery::unchanged().release(),
        || Once(|storage| FEE.get(storage).and(FEE.put(storage, &9))),
    );
    let invariants = |release| status(&Trial::default().verdict(release), Check::Invariants);
    assert_eq!(invariants(release().single_block(once())), CheckStatus::Skipped);
    assert_eq!(invariants(release().single_block(WithCheck(once()))), CheckStatus::Passed);
}

#[test]
fn keys_that_no_item_owns_are_never_taken_for_valid() {
    const STRAY: Map<Identity, u8, u8> = Map::new("Gallery", "Stray");
    let writes =
        Gallery::unchanged().release().single_block(Once(|storage| STRAY.put(storage, &1, &1)));
    Trial::default().finds(writes, &["decode/unowned"]);
    let had_it = Trial { edit: |storage| STRAY.put(storage, &1, &1), ..Trial::default() };
    assert_eq!(had_it.is_clean(Gallery::sound().release()).findings[0].name, "unowned-before");
}

#[test]
fn a_sweep_over_a_misspelt_map_writes_only_its_version() {
    let misspelt = || {
        shapes::translate(
            "widen",
            Map::<Identity, u8, u8>::new("Gallery", "Wroks"),
            Map::new("Gallery", "Wroks"),
            |old, _| Ok(old),
        )
    };
    Trial::default().finds(
        Gallery::widened_by(misspelt).release(),
        &[
            "ledger/writes-nothing",
            "decode/undecodable",
            "aftermath/unreadable",
            "aftermath/transactions-fail",
        ],
    );
}

#[test]
fn a_migration_that_fits_one_block_is_made_to_resume_all_the_same() {
    /// It loses the entry after each cursor.
    struct SkipsOnResuming;

    impl SteppedMigration for SkipsOnResuming {
        type Cursor = Bookmark;

        fn id(&self) -> Vec<u8> {
            b"skips".into()
        }

        fn step(
            &self,
            cursor: Option<Bookmark>,
            cx: &mut StepContext,
        ) -> Result<Step<Bookmark>, Error> {
            let next = cursor.map(|last| cx.storage.next_key(&last)).transpose()?.flatten();
            ByHand::sound().step(next.map(Bookmark::new).transpose()?, cx)
        }
    }

    let small = Trial { works: 9, ..Trial::default() };
    small.finds(
        Gallery::widened_by(|| SkipsOnResuming).release(),
        &[
            "resume/depends-on-budget",
            "ledger/entries-skipped",
            "decode/undecodable",
            "aftermath/unreadable",
        ],
    );
    let whole = Gallery::unchanged()
        .release()
        .stepped(mbm_migrations::OneStep::new("m", Once(|storage| FEE.put(storage, &9))));
    assert_eq!(status(&small.verdict(whole), Check::Resume), CheckStatus::Skipped);
}

#[test]
fn without_old_types_a_missed_migration_is_still_told_from_one_corrupt_entry() {
    let mut blind = Trial::default();
    blind.options.old_schema = Some(Default::default());
    blind.finds(
        Gallery { is_wide: true, ..Gallery::unchanged() }.release(),
        &["decode/undecodable", "aftermath/unreadable", "aftermath/transactions-fail"],
    );
    let ends_early = ByHand {
        convert: |key, value, cx| {
            Ok(*key != OLD.raw_key(&7) && (ByHand::sound().convert)(key, value, cx)?)
        },
        ..ByHand::sound()
    };
    blind.finds(
        Gallery::widened_by(move || ends_early).release(),
        &[
            "decode/undecodable",
            "ledger/sweep-incomplete",
            "ledger/entries-skipped",
            "aftermath/unreadable",
            "aftermath/call-refused",
        ],
    );

    blind.edit = |storage| storage.put(&OLD.raw_key(&999), &[1]);
    assert!(
        !blind.finds(Gallery::unchanged().release(), &["decode/undecodable-untouched"]).passes()
    );
}

#[test]
fn one_cause_gives_one_finding_and_still_fails_each_check_that_saw_it() {
    let unmigrated = || Gallery { is_wide: true, ..Gallery::unchanged() }.release();
    let mut trial = Trial::default();
    let verdict = trial.verdict(unmigrated());
    let [finding] = &verdict.findings[..] else { panic!("{verdict}") };
    assert_eq!((finding.name, finding.consequences.len()), ("undecodable", 2));
    assert_eq!(result_of(&verdict, Check::Aftermath).0, CheckStatus::Failed);
    trial.options.allow = vec!["unreadable".into()];
    let verdict = trial.verdict(unmigrated());
    assert!(!verdict.passes() && verdict.unmatched_allow.is_empty(), "{verdict}");
    trial.options.allow = vec!["undecodable:Gallery.Works".into()];
    trial.is_clean(unmigrated());
    trial.options.checks = [Check::Aftermath].into();
    assert_eq!(trial.verdict(unmigrated()).findings[0].name, "unreadable");
}
