//! Upgrades that could pass for sound, and verdicts that could read better than what was checked.

use crate::gallery::*;
use mbm_migrations::shapes::{self, ENTRY_WEIGHT};
use mbm_migrations::{Config, OneStep};
use mbm_primitives::{Error, OnRuntimeUpgrade, Storage, Weight};
use mbm_runtime::Release;
use mbm_simulator::check;
use mbm_simulator::check::{Check, CheckStatus, Severity, Verdict};

fn mark_historic(storage: &mut dyn Storage, id: &[u8]) -> Result<(), Error> {
    Config::default().historic().put(storage, &id.into(), &())
}

/// Checks `release` on a chain whose last release already had the new types, over the old data.
fn after_a_botched_release(trial: &Trial, release: Release) -> Verdict {
    let (chain, state) = trial.chain(Gallery { is_wide: true, ..Gallery::unchanged() }, release);
    check(chain.get("new").unwrap(), state, &trial.options)
}

#[test]
fn old_damage_is_an_error_where_the_release_claims_to_migrate_it() {
    let mut trial = Trial {
        edit: |storage| {
            [&b"widen"[..], b"by-hand", b"fee"].iter().try_for_each(|id| mark_historic(storage, id))
        },
        ..Trial::default()
    };
    trial.options.checks = [Check::Plan, Check::Decode].into();
    let wide = || Gallery { is_wide: true, ..Gallery::unchanged() }.release();
    // By its declared prefix, and by what it would read.
    for release in [wide().stepped(widen()), wide().stepped(ByHand::sound())] {
        let verdict = after_a_botched_release(&trial, release);
        assert_eq!(
            names(&verdict),
            ["decode/undecodable".into(), "plan/already-historic".into()].into()
        );
        let error = &verdict.findings[0];
        assert_eq!(
            (error.severity, error.count, verdict.passes()),
            (Severity::Error, WORKS.into(), false)
        );
        assert!(error.first.message.ends_with("skipped as historic"), "{verdict}");
    }
    let about_the_fee = OneStep::new("fee", Once(|storage| FEE.get(storage).map(drop)));
    let verdict = after_a_botched_release(&trial, wide().stepped(about_the_fee));
    assert!(verdict.passes(), "{verdict}");
    let notes = Vec::from_iter(verdict.findings.iter().map(|it| it.name));
    assert_eq!(notes, ["already-historic", "undecodable-before"]);
}

#[test]
fn a_skipped_migration_is_named_as_it_was_written_and_the_advice_names_clear_historic() {
    let mut trial =
        Trial { edit: |storage| mark_historic(storage, b"system\0\x01"), ..Trial::default() };
    let release =
        || Gallery::unchanged().release().stepped(shapes::clear_item("system\0\x01", FEE.item()));
    let verdict = trial.finds(release(), &["plan/already-historic"]);
    assert!(verdict.to_string().contains("by `system v0 to v1`"), "{verdict}");
    assert!(verdict.findings[0].advice.contains("`clear_historic`"));
    for name in ["system v0 to v1", "system\\x00\\x01"] {
        trial.options.allow = vec![format!("already-historic:{name}")];
        trial.is_clean(release());
    }
}

#[test]
fn resume_does_not_pass_unless_blocks_ended_elsewhere() {
    let resume = |migration: ByHand| {
        let verdict = Trial::default().verdict(Gallery::widened_by(move || migration).release());
        result_of(&verdict, Check::Resume).0
    };
    assert_eq!(resume(ByHand::sound()), CheckStatus::Passed);
    // The deadline forbids a lower budget.
    assert_eq!(resume(ByHand { max_steps: Some(20), ..ByHand::sound() }), CheckStatus::Skipped);
    assert_eq!(resume(ByHand { per_step: 1, ..ByHand::sound() }), CheckStatus::Skipped);
}

#[test]
fn skips_are_in_the_first_line_and_fail_where_a_check_is_required() {
    let mut trial = Trial::default();
    let first_line = |verdict: &Verdict| verdict.to_string().lines().next().unwrap().to_owned();
    let verdict = trial.is_clean(Gallery::sound().release());
    assert!(
        first_line(&verdict).starts_with("PASS, with the authors' own checks skipped:"),
        "{verdict}"
    );
    let mut fewer = Trial::default();
    fewer.options.checks.remove(&Check::Rerun);
    let verdict = fewer.is_clean(Gallery::sound().release());
    assert!(first_line(&verdict).starts_with("PASS, with 2 checks SKIPPED:"), "{verdict}");
    trial.options.require = [Check::Decode].into();
    trial.is_clean(Gallery::sound().release());
    trial.options.require.insert(Check::Invariants);
    let verdict = trial.finds(Gallery::sound().release(), &[]);
    assert!(
        !verdict.passes() && first_line(&verdict).contains("skipped (invariants)"),
        "{verdict}"
    );
}

#[test]
fn an_allowance_that_matches_nothing_is_reported() {
    let mut trial = Trial::default();
    trial.options.deny_warnings = true;
    trial.options.checks.remove(&Check::Rerun);
    trial.options.allow = [
        "entries-deleted:Gallery.Fee",
        "entries-deleted:Gallery.Works",
        "own-output",
        "runs-again",
    ]
    .map(String::from)
    .into();
    let verdict =
        trial.is_clean(Gallery::unchanged().release().stepped(shapes::clear_item("m", FEE.item())));
    assert_eq!(verdict.unmatched_allow, ["entries-deleted:Gallery.Works", "own-output"]);
}

/// Reads every artwork, and declares this weight for each.
struct ReadAll(Weight);

impl OnRuntimeUpgrade for ReadAll {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let works = OLD.iter(storage).count();
        NOTES.put(storage, &vec![1]).map(|()| self.0.times(works as u64))
    }
}

#[test]
fn the_engines_own_proof_does_not_hide_a_single_block_shortfall() {
    let release =
        |each| Release::new("new", 2).pallet(Gallery::unchanged()).single_block(ReadAll(each));
    let trial = Trial { works: 400, ..Trial::default() };
    let verdict = trial.finds(release(Weight::DB_READ), &["weight/undeclared-proof"]);
    assert!(
        verdict.findings[0].first.message.starts_with("the single-block migrations declared 0 B")
    );
    trial.is_clean(release(ENTRY_WEIGHT));
}

#[test]
fn a_step_that_loops_over_storage_is_stopped_with_its_name_and_its_block() {
    let convert = |key: &[u8], value, cx: &mut mbm_primitives::StepContext| {
        while cx.block() == 3 {
            _ = cx.storage.get(FEE.raw_key());
        }
        (ByHand::sound().convert)(key, value, cx)
    };
    let mut trial = Trial::default();
    trial.options.checks = [Check::Progress].into();
    let looping = ByHand { convert, ..ByHand::sound() };
    let verdict =
        trial.finds(Gallery::widened_by(move || looping).release(), &["progress/endless"]);
    let finding = &verdict.findings[0];
    assert_eq!((finding.migration.as_deref(), finding.first.block), (Some("by-hand"), Some(3)));
}
