//! `#[derive(Migrate)]`.

use mbm_primitives::migration::MigrationEvent;
use mbm_primitives::storage::MemoryStorage;
use mbm_primitives::{Error, Migrate, StepContext, Weight, WeightMeter};

struct Old<T> {
    r#type: T,
    amount: u64,
    left: u8,
    right: u8,
    cx: u8,
}

#[derive(Debug, PartialEq, Migrate)]
#[migrate(from = Old<T>, drop(cx))]
#[migrate(emit = MigrationEvent::new("Converted", &(new.quantity, cx)))]
struct New<T> {
    r#type: T,
    #[migrate(from = amount, with = u8::try_from)]
    quantity: u8,
    #[migrate(from = right)]
    left: u8,
    #[migrate(from = left)]
    right: u8,
    #[migrate(new = old.amount * 2)]
    doubled: u64,
}

fn migrate(amount: u64) -> (Result<New<char>, Error>, Vec<MigrationEvent>) {
    let (mut storage, mut meter) = (MemoryStorage::default(), WeightMeter::new(Weight::MAX));
    let mut cx = StepContext::new(&mut storage, &mut meter, 1);
    (
        New::migrate(Old { r#type: 'x', amount, left: 1, right: 2, cx: 9 }, &mut cx),
        cx.into_output().events,
    )
}

#[test]
fn fields_are_carried_renamed_converted_seeded_and_dropped() {
    let expected = New { r#type: 'x', quantity: 7, left: 2, right: 1, doubled: 14 };
    assert_eq!(migrate(7), (Ok(expected), vec![MigrationEvent::new("Converted", &(7u8, 9u8))]));
}

#[test]
fn a_failed_conversion_names_its_field_and_emits_nothing() {
    let (result, events) = migrate(256);
    assert!(
        result.unwrap_err().to_string().starts_with("the field `quantity` cannot be converted: ")
    );
    assert_eq!(events, []);
}

/// `TRYBUILD=overwrite` rewrites the expected messages.
#[test]
fn mistakes_do_not_compile() {
    trybuild::TestCases::new().compile_fail("tests/derive_errors/*.rs");
}

#[test]
fn a_conversion_that_cannot_fail_needs_no_result() {
    #[derive(Debug, PartialEq, Migrate)]
    #[migrate(from = Old<u16>, drop(left, right, cx))]
    struct Wider {
        #[migrate(into)]
        r#type: u32,
        #[migrate(map = |amount| amount.checked_sub(1))]
        amount: Option<u64>,
    }
    let (mut storage, mut meter) = (MemoryStorage::default(), WeightMeter::new(Weight::MAX));
    let new = Wider::migrate(
        Old { r#type: 300, amount: 0, left: 0, right: 0, cx: 0 },
        &mut StepContext::new(&mut storage, &mut meter, 1),
    );
    assert_eq!(new, Ok(Wider { r#type: 300, amount: None }));
}
