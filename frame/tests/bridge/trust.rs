//! What a PASS means for a FRAME runtime.

use crate::farm::{Twist, upgrade, verdict};
use crate::incidents::grave;
use mbm_simulator::check::{Check, CheckStatus, Verdict};

fn result_of(verdict: &Verdict, check: Check) -> (CheckStatus, &str) {
    let result = verdict.checks.iter().find(|result| result.name == check).unwrap();
    (result.status, result.reason.as_deref().unwrap_or_default())
}

/// What this runtime does on purpose.
fn allow_intended(options: &mut mbm_simulator::check::Options) {
    options.allow =
        vec!["already-historic:farm v1 to v2".into(), "entries-deleted:ResetPallet<Shed>".into()];
}

#[test]
fn a_stock_chain_passes_with_warnings_denied() {
    let verdict = verdict(&upgrade(Twist::None, false), |options| {
        allow_intended(options);
        options.deny_warnings = true;
    });
    assert!(verdict.passes() && verdict.unmatched_allow.is_empty(), "{verdict}");
    let has = |name| verdict.findings.iter().any(|finding| finding.name == name);
    assert!(has("no-deadline") && (cfg!(feature = "try-runtime") || has("governance-locked-out")));
}

#[test]
fn a_second_reset_is_named_and_the_advice_can_be_followed() {
    let verdict = verdict(&upgrade(Twist::ResetBefore, false), allow_intended);
    assert_eq!(grave(&verdict), ["already-historic"].into(), "{verdict}");
    let finding = &verdict.findings[0];
    assert_eq!(finding.migration_name.as_deref(), Some("ResetPallet<Shed>"));
    assert!(finding.advice.contains("`clear_historic`"));
}

#[test]
fn a_skipped_migration_that_leaves_old_data_fails_under_both_entries() {
    for is_light in [true, false] {
        let runtime = upgrade(Twist::SkippedTooEarly, is_light);
        // The last release had the same types, so the entries did not decode before either.
        let same = mbm_chain::Runtime::schema(&runtime);
        let verdict = verdict(&runtime, |options| {
            options.old_schema = Some(mbm_simulator::schema::Schema::clone(same));
            options.checks = [Check::Decode].into();
        });
        assert_eq!(grave(&verdict), ["undecodable"].into(), "{verdict}");
        assert_eq!((verdict.findings[0].count, verdict.passes()), (100, false));
    }
}

#[test]
fn a_transaction_that_meets_such_data_is_found() {
    let verdict = verdict(&upgrade(Twist::SkippedTooEarly, false), |options| {
        options.checks = [Check::Aftermath].into();
    });
    assert_eq!(grave(&verdict), ["unreadable"].into(), "{verdict}");
}

#[test]
fn a_single_block_shortfall_is_found_under_both_entries() {
    for is_light in [true, false] {
        let verdict = verdict(&upgrade(Twist::SingleBlockReadsAll, is_light), allow_intended);
        assert_eq!(grave(&verdict), ["undeclared-proof"].into(), "{verdict}");
        assert!(verdict.findings[0].first.message.contains("single-block migrations declared 0 B"));
    }
}

#[test]
fn invariants_does_not_pass_where_no_check_looked_at_data() {
    for is_light in [true, false] {
        // Of this runtime's migrations, only the reset has checks.
        let verdict = verdict(&upgrade(Twist::ResetBefore, is_light), |_| {});
        assert_eq!(result_of(&verdict, Check::Invariants).0, CheckStatus::Skipped, "{verdict}");
    }
}

#[test]
#[cfg(feature = "try-runtime")]
fn invariants_runs_the_pallets_checks_or_says_that_it_did_not() {
    for check in ["pre_upgrade", "post_upgrade", "try_state"] {
        let verdict = verdict(&upgrade(Twist::Checks(check), false), allow_intended);
        assert_eq!(grave(&verdict), ["violated"].into(), "{verdict}");
        let words = format!("`{check}` of Farm: the barn is empty");
        assert!(verdict.findings[0].first.message.contains(&words), "{verdict}");
    }
    let sound = verdict(&upgrade(Twist::Checks("none"), false), allow_intended);
    assert_eq!(result_of(&sound, Check::Invariants), (CheckStatus::Passed, ""));
    let light = verdict(&upgrade(Twist::Checks("try_state"), true), allow_intended);
    assert!(
        result_of(&light, Check::Invariants).1.starts_with("not checked: the pallets' own checks")
    );
}
