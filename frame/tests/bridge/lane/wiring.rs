//! What the integrity test refuses.

use super::*;
use frame_support::traits::IntegrityTest;
use mbm_frame::lane::Scope;

fn refusal(scope: Scope, miswired: Option<Miswiring>) -> Option<String> {
    SETUP.set(Setup { scope, miswired, ..Setup::default() });
    let panic = std::panic::catch_unwind(<Mbm as IntegrityTest>::integrity_test).err()?;
    panic.downcast_ref::<String>().cloned().or(panic.downcast_ref::<&str>().map(|it| (*it).into()))
}

#[test]
fn a_mistake_that_would_open_more_is_refused() {
    use Miswiring::*;
    for (scope, miswired, words) in [
        (Scope::Everyone, Some(NoDeferring), "`lane::Deferring` must be"),
        (Scope::Everyone, Some(NoPausedQueues), "`lane::PauseQueues` must be"),
        (BESIDE_THE_SHOP, Some(ExemptQueue), "does not leave `MessageQueue` open beside `prices`"),
        (Scope::Everyone, Some(ExemptShop), "governance's calls use the data of `Shop`"),
        (Scope::Open(&[("Shopp", &["Bank"])]), None, "`Shopp`, which is no pallet"),
        (Scope::Open(&[("Shop", &["Bnak"])]), None, "`Bnak`, which is no pallet"),
        (Scope::Open(&[("Shop", &["Shop"])]), None, "`Shop` cannot stay open"),
        (Scope::Everyone, Some(NoReferenda), "submit a referendum and advance it"),
        (Scope::Everyone, Some(LowVersion), "the versions [1], which must rise and end at"),
        (Scope::Everyone, Some(MigratesLocks), "use the data of `Balances`"),
        (Scope::Everyone, Some(NoPrefixes), "`stock` declares no prefixes"),
    ] {
        let found = refusal(scope, miswired);
        assert!(found.as_ref().is_some_and(|it| it.contains(words)), "{words}: {found:?}");
    }
    assert_eq!(refusal(Scope::Open(&[("Shop", &["MessageQueue"])]), Some(ExemptQueue)), None);
}

#[test]
fn the_preset_takes_the_calls_of_governance_and_no_others() {
    use frame_support::traits::Contains;
    let calls: [RuntimeCall; 4] = [
        pallet_referenda::Call::nudge_referendum { index: 0 }.into(),
        pallet_preimage::Call::note_preimage { bytes: Vec::new() }.into(),
        batch([]),
        raise(0),
    ];
    assert_eq!(
        calls.map(|it| mbm_frame::lane::UsualGovernance::contains(&it)),
        [true, true, false, false]
    );
}

#[test]
fn metadata_gives_the_events_as_those_of_pallet_migrations() {
    let events = <mbm_frame::pallet::Event<Runtime> as scale_info::TypeInfo>::type_info();
    assert_eq!(events.path.segments[0], "pallet_migrations");
}
