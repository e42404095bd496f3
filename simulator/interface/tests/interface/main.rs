//! Pairs of small releases, and what must be said of each.
#![allow(dead_code, non_camel_case_types, reason = "these types exist for their metadata")]

mod release;
mod stored;

use codec::Compact;
use mbm_interface::Concern::{self, *};
use mbm_interface::Interface;
use mbm_text::Token;
use release::Release;
use scale_info::{TypeInfo, meta_type};

macro_rules! types {
    ($($item:item)*) => { $(#[derive(TypeInfo)] $item)* };
}

types! {
    struct Perbill(u32);
    struct Permill(u32);
    struct Order { item: u32, amount: u32 }
    enum Void {}
    enum Place { V2, V3, Nowhere(Void) }
    enum FewerPlaces { #[codec(index = 1)] V3, #[codec(index = 9)] Nowhere(Void) }
    enum MorePlaces { V2, V3, V4 }
    enum ShiftedPlaces { V3, V4 }

    enum Base { buy { item: u32, amount: u32 }, sell { item: u32, amount: u32 } }
    enum Added { buy { item: u32, amount: u32 }, sell { item: u32, amount: u32 }, close }
    enum Removed { buy { item: u32, amount: u32 } }
    enum Reused { buy { item: u32, amount: u32 }, burn { item: u32, amount: u32 } }
    enum Turned { buy { item: u32, amount: u32 }, sell_without_checks { item: u32, amount: u32 } }
    enum Renamed { buy { item: u32, amount: u32 }, sell_now { item: u32, amount: u32 } }
    enum Moved { sell { item: u32, amount: u32 }, buy { item: u32, amount: u32 } }
    enum Swapped { buy { amount: u32, item: u32 }, sell { item: u32, amount: u32 } }
    enum Wider { buy { item: u32, amount: u64 }, sell { item: u32, amount: u32 } }
    enum Relabelled { buy { item: u32, quantity: u32 }, sell { item: u32, amount: u32 } }
    enum Wrapped { buy { order: Order }, sell { item: u32, amount: u32 } }
    enum Taking<T> { send { to: T }, ask { of: T }, tell { whom: Vec<T> } }
    enum Keeping { close { keep_alive: bool } }
    enum Killing { close { allow_death: bool } }
    enum Clock<T> { set { now: T } }
}

fn between(old: &Release, new: &Release) -> Interface {
    Interface::between(&old.schema(), &new.schema(), &Token::new(Some("DOT"), Some(2)), &[])
        .unwrap()
}

fn concerns(old: &Release, new: &Release) -> Vec<Concern> {
    between(old, new).alerts().iter().map(|it| it.concern).collect()
}

fn of_calls<Old: TypeInfo + 'static, New: TypeInfo + 'static>() -> Vec<Concern> {
    concerns(&Release::with_calls::<Old>(), &Release::with_calls::<New>())
}

#[test]
fn the_version_must_rise_just_where_old_bytes_are_misread() {
    for quiet in [
        of_calls::<Base, Base>(),
        of_calls::<Base, Added>(),
        of_calls::<Base, Relabelled>(),
        of_calls::<Base, Wrapped>(),
        of_calls::<Taking<Place>, Taking<MorePlaces>>(),
        of_calls::<Taking<Compact<u32>>, Taking<Compact<u64>>>(),
    ] {
        assert_eq!(quiet, []);
    }
    for misread in [
        of_calls::<Base, Moved>(),
        of_calls::<Base, Swapped>(),
        of_calls::<Base, Wider>(),
        of_calls::<Keeping, Killing>(),
        of_calls::<Taking<Perbill>, Taking<Permill>>(),
        of_calls::<Taking<Compact<Perbill>>, Taking<Compact<Permill>>>(),
    ] {
        assert_eq!(misread, [VersionNotRaised]);
    }
    assert_eq!([of_calls::<Base, Removed>(), of_calls::<Base, Renamed>()], [[CallRemoved]; 2]);
    assert_eq!(
        [of_calls::<Base, Reused>(), of_calls::<Base, Turned>()],
        [[VersionNotRaised, CallRemoved]; 2]
    );
    assert!(of_calls::<Taking<Place>, Taking<ShiftedPlaces>>().contains(&VersionNotRaised));

    let raised = Release { transaction_version: 2, ..Release::with_calls::<Moved>() };
    let found = between(&Release::with_calls::<Base>(), &raised);
    assert!(found.transaction_version.must_rise && found.alerts().is_empty());
}

#[test]
fn a_type_that_several_calls_use_is_one_row_and_one_warning() {
    let found = between(
        &Release::with_calls::<Taking<Place>>(),
        &Release::with_calls::<Taking<FewerPlaces>>(),
    );
    let [alert] = &found.alerts()[..] else { panic!("{found:?}") };
    assert_eq!(
        (alert.concern, &*alert.message),
        (VariantRemoved, "3 calls of Shop can no longer be given Place::V2")
    );
    assert_eq!((found.changes.len(), Interface::by_cause(&found.changes).len()), (3, 1));
}

#[test]
fn an_inherent_is_no_users_transaction() {
    let [old, new] = [Release::with_calls::<Clock<u32>>(), Release::with_calls::<Clock<u64>>()];
    assert_eq!(concerns(&old, &new), [VersionNotRaised]);
    let seen =
        Interface::between(&old.schema(), &new.schema(), &Token::default(), &["Shop.set".into()]);
    assert!(seen.unwrap().alerts().is_empty());
    let [old, new] = [old, new].map(|it| Release { pallet: "Timestamp", ..it });
    assert_eq!(concerns(&old, &new), []);
}

#[test]
fn an_extension_matters_if_it_has_bytes() {
    let old = Release::with_calls::<Base>();
    let with = |extensions: &[_]| {
        concerns(&old, &Release { extensions: extensions.into(), ..old.clone() })
    };
    let (nonce, none) = (old.extensions[0], meta_type::<()>());
    assert_eq!(with(&[("CheckWeight", none), nonce]), []);
    for breaking in [
        &[nonce, ("CheckHash", meta_type::<u8>())][..],
        &[],
        &[("CheckNonce", meta_type::<u64>())],
        &[("CheckTip", nonce.1)],
    ] {
        assert_eq!(with(breaking), [VersionNotRaised]);
    }
}

#[test]
fn an_api_needs_a_new_version_for_new_types_and_events_need_nothing() {
    let old = Release { events: meta_type::<Base>(), ..Release::with_calls::<Base>() };
    let with = |api| concerns(&old, &Release { api, events: meta_type::<Moved>(), ..old.clone() });
    assert_eq!(with((1, meta_type::<u64>())), [ApiChanged]);
    assert_eq!([with((2, meta_type::<u64>())), with(old.api)], [[]; 2]);
    assert_eq!(with((0, old.api.1)), [ApiRemoved]);
}

#[test]
fn amounts_are_shown_in_the_token_and_warned_of_from_tenfold() {
    let with =
        |name, value| Release { constants: vec![(name, value)], ..Release::with_calls::<Base>() };
    let change = |name, old, new| concerns(&with(name, old), &with(name, new));
    assert_eq!([change("Fee", 100, 999), change("ExistentialDeposit", 100, 99)], [[]; 2]);
    assert_eq!([change("Fee", 100, 1_000), change("Fee", 100, 10)], [[AmountChanged]; 2]);
    assert_eq!(change("ExistentialDeposit", 100, 101), [DepositRaised]);
    assert_eq!(change("SS58Prefix", 42, 0), [PrefixChanged]);
    assert_eq!(
        between(&with("Fee", 150), &with("Fee", 200_000)).changes[0].detail,
        "1.5 DOT -> 2,000 DOT"
    );
}
