//! The back ends' traits: their conformance suite, and a runtime that lacks abilities.

use crate::gallery::*;
use crate::opaque::Opaque;
use mbm_chain::assert_conforms;
use mbm_migrations::shapes;
use mbm_simulator::check::{Check, CheckStatus};
use mbm_simulator::{Outcome, Run, Settings, check};

fn two_migrations() -> mbm_runtime::Release {
    Gallery::sound().release().stepped(shapes::clear_item("drop-fee", FEE.item()))
}

#[test]
fn mbms_runtime_conforms_also_when_it_hides_its_abilities() {
    let (chain, state) = Trial::default().chain(Gallery::unchanged(), two_migrations());
    let inner = chain.get("new").unwrap();
    assert_conforms(inner, state.clone());
    assert_conforms(&Opaque::new(inner, true), state);
}

#[test]
#[should_panic(expected = "a migration that is held makes no step")]
fn a_runtime_that_claims_an_ability_it_lacks_does_not_conform() {
    let (chain, state) = Trial::default().chain(Gallery::unchanged(), two_migrations());
    assert_conforms(&Opaque::new(chain.get("new").unwrap(), false), state);
}

#[test]
fn a_runtime_with_no_plan_is_checked_by_what_its_blocks_observe() {
    let (chain, state) = Trial::default().chain(Gallery::unchanged(), two_migrations());
    let opaque = Opaque::new(chain.get("new").unwrap(), true);
    let verdict = check(&opaque, state, &Trial::default().options);
    assert_eq!(names(&verdict), ["ledger/entries-deleted".into()].into(), "{verdict}");
    assert_eq!(verdict.findings[0].migration.as_deref(), Some("drop-fee"));
    assert_eq!(result_of(&verdict, Check::Resume), (CheckStatus::Skipped, "it is opaque"));
    assert_eq!(result_of(&verdict, Check::Recovery).0, CheckStatus::Passed);
    assert!(result_of(&verdict, Check::Plan).1.contains("any that no block came to"));
}

#[test]
fn a_record_that_does_not_decode_is_an_error_and_never_reads_as_absent() {
    use mbm_migrations::records::{LOCKS, REVERSAL, THROTTLE};
    use mbm_primitives::Storage;
    let historic = [mbm_migrations::Config::default().historic().prefix(), &[0xff; 9]].concat();
    let number = mbm_runtime::system::NUMBER;
    for (key, name) in [
        (LOCKS.raw_key(), "Mbm.Locks"),
        (REVERSAL.raw_key(), "Mbm.Reversal"),
        (THROTTLE.raw_key(), "Mbm.Throttle"),
        (number.raw_key(), "System.Number"),
        (&historic, "Historic"),
    ] {
        let (chain, mut state) = Trial::default().chain(Gallery::unchanged(), two_migrations());
        let mut session = state.session();
        session.put(key, &[0xff; 3]).unwrap();
        state.commit(session.finish());
        let outcome = Run::new(chain.get("new").unwrap(), state, Settings::default()).finish();
        let words = format!("`{name}` does not decode");
        assert!(
            matches!(&outcome, Outcome::Failed(it) if it.message.contains(&words)),
            "{outcome:?}"
        );
    }
}
