//! Stored calls, before and after a release that misreads some.

use crate::release::Release;
use crate::{Base, Moved, Relabelled, Swapped, Wider};
use codec::Encode;
use mbm_interface::Concern;
use mbm_interface::stored::{Holdings, broken};
use mbm_primitives::storage::Item;
use mbm_state::{State, StateBuilder, StateVersion};
use scale_info::TypeInfo;

type Entry = (Vec<u8>, Vec<u8>);

const HASH: [u8; 32] = [9; 32];

fn call(index: u8) -> Vec<u8> {
    (1u8, index, 7u32, 8u32).encode()
}

fn entry(pallet: &str, item: &str, key: impl Encode, value: impl Encode) -> Entry {
    ((Item::prefix_of(pallet, item), key).encode(), value.encode())
}

fn inline(block: u32, call: Vec<u8>) -> Entry {
    entry("Scheduler", "Agenda", block, vec![(None::<u8>, 1u8, call)])
}

fn by_hash(block: u32) -> Entry {
    entry("Scheduler", "Agenda", block, vec![(None::<u8>, 2u8, HASH, 10u32)])
}

fn preimage(call: Vec<u8>) -> Entry {
    entry("Preimage", "PreimageFor", (HASH, 10u32), call)
}

fn state(entries: &[Entry]) -> State {
    let mut builder = StateBuilder::default();
    entries.iter().for_each(|(key, value)| builder.insert(key, value).unwrap());
    builder.build(StateVersion::V1).unwrap()
}

fn found<New: TypeInfo + 'static>(
    before: &[Entry],
    after: &[Entry],
    dispatched: &[Entry],
) -> Vec<(Concern, String)> {
    let (old, new) =
        (Release::with_calls::<Base>().schema(), Release::with_calls::<New>().schema());
    let (before, after) = (state(before), state(after));
    let found = broken(
        Holdings { schema: &old, state: &before, dispatched: &[] },
        Holdings { schema: &new, state: &after, dispatched },
    );
    found.iter().map(|it| (it.concern(), it.sentence(|_| None))).collect()
}

fn untouched<New: TypeInfo + 'static>(entries: &[Entry]) -> Vec<(Concern, String)> {
    found::<New>(entries, entries, &[])
}

#[test]
fn a_call_is_found_by_type_and_by_hash_and_shown_in_both_readings() {
    let sentence = "the stored call Shop.buy(item: 7, amount: 8) now reads as Shop.sell(item: 7, amount: 8). It is due at block 1,000,000";
    for entries in [&[inline(1_000_000, call(0))][..], &[by_hash(1_000_000), preimage(call(0))]] {
        assert_eq!(untouched::<Moved>(entries), [(Concern::StoredCall, sentence.into())]);
        assert_eq!(
            [untouched::<Swapped>(entries).len(), untouched::<Wider>(entries).len()],
            [1, 1]
        );
        assert_eq!([untouched::<Base>(entries), untouched::<Relabelled>(entries)], [[], []]);
    }
    let proposal = [((Item::prefix_of("Council", "ProposalOf"), 1u8).encode(), call(0))];
    assert!(untouched::<Wider>(&proposal)[0].1.ends_with("no longer decodes, as it ends early"));
}

#[test]
fn a_migration_that_only_moves_calls_does_not_hide_them() {
    let before = [inline(10, call(0)), inline(11, call(1))];
    assert_eq!(found::<Moved>(&before, &[inline(20, call(0)), inline(22, call(1))], &[]).len(), 2);
    assert_eq!(found::<Moved>(&before, &[inline(20, call(1)), inline(22, call(0))], &[]), []);
    assert_eq!(found::<Moved>(&before[..1], &[], &[inline(20, call(0))]).len(), 1);
}

#[test]
fn a_preimage_is_judged_by_what_waits_for_it() {
    assert_eq!(untouched::<Wider>(&[preimage(call(0))])[0].0, Concern::StalePreimage);
    assert_eq!(untouched::<Moved>(&[preimage(call(0))])[0].0, Concern::StoredCall);
    assert_eq!(untouched::<Wider>(&[preimage(b"no call".into()), inline(5, vec![1, 0, 3])]), []);
    let lost = found::<Base>(&[by_hash(5), preimage(call(0))], &[by_hash(5)], &[]);
    assert!(lost[0].1.contains("has lost its preimage"), "{lost:?}");
}
