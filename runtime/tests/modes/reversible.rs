use crate::bank::*;
use mbm_migrations::{shapes, witness};
use mbm_primitives::storage::{Identity, ItemInfo, Map};
use mbm_primitives::{Error, OnRuntimeUpgrade, Storage, Weight};
use mbm_runtime::*;
use std::collections::BTreeMap;

const REVERSIBLE: UpgradePolicy = UpgradePolicy::paused().reversible();

/// Writes, and then fails if told to.
struct Prelude(bool);

impl OnRuntimeUpgrade for Prelude {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        SEEN.put(storage, &99)?;
        if self.0 { Err(Error::rejected("broken")) } else { Ok(Weight::ZERO) }
    }
}

/// All that is stored, but for what every block writes and the schedule, which is used up.
fn lasting(node: &Node) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let passing = [
        system::NUMBER.item(),
        system::EVENTS,
        system::BLOCK_WEIGHT.item(),
        system::SCHEDULED.item(),
    ];
    node.storage
        .entries()
        .into_iter()
        .filter(|(key, _)| passing.iter().all(|item| key != item.prefix()))
        .collect()
}

/// After `scale`, it moves every balance by one key and back, so that keys come and go.
fn upgrade(
    name: &'static str,
    first: impl Fn() -> shapes::Sweep + Send + Sync + 'static,
    broken_move: Option<u8>,
) -> Release {
    let there =
        shapes::rekey("there", BALANCES, BALANCES, |who, balance, _| Ok((who + 1, balance)));
    let back = shapes::rekey("back", BALANCES, BALANCES, move |who, balance, _| {
        if Some(who) == broken_move {
            Err(Error::rejected("broken"))
        } else {
            Ok((who - 1, balance))
        }
    });
    let roomy = |config: &mut mbm_migrations::Config| {
        config.max_service_weight = config.overhead().plus(Weight::from_micros(90_000, 110_000))
    };
    release(name, bank(first), REVERSIBLE)
        .single_block(Prelude(false))
        .stepped((there, back))
        .configure(roomy)
}

#[track_caller]
fn is_undone(broken: Release, interfere: impl FnOnce(&mut Node), cause: &str) {
    let mut node = Node::new([broken, upgrade("new", || scale(None), None)]);
    let before = lasting(&node);
    interfere(&mut node);
    let failures = node.settle();
    assert!(matches!(&failures[..], [only] if only.contains(cause)), "{failures:?}");
    assert_eq!(lasting(&node), before);
    assert_eq!(node.chain.current(&mut node.storage).unwrap().name(), "old");
    assert_eq!(node.send(Call::Wave), Ok(None));

    node.enact("new");
    assert_eq!(node.settle(), [""; 0]);
    node.assert_scaled_once();
    assert_eq!(node.under("MultiBlockMigrations").len(), 3);
}

#[test]
fn a_failure_at_any_entry_is_undone() {
    for half in 0..40 {
        is_undone(upgrade("broken", move || scale(Some(half * 2)), None), |_| {}, "broken");
        is_undone(upgrade("broken", || scale(None), Some(half * 2 + 1)), |_| {}, "broken");
    }
}

#[test]
fn an_abort_or_a_cleared_cursor_in_any_block_is_undone() {
    for blocks in 0..8 {
        let wait = |node: &mut Node| (0..blocks).for_each(|_| assert!(node.block(&[]).0.paused));
        let sound = || upgrade("broken", || scale(None), None);
        is_undone(
            sound(),
            |node| (wait(node), node.govern(system::Call::abort_upgrade)).1,
            "aborted",
        );
        is_undone(sound(), |node| (wait(node), node.clear_cursor()).1, "aborted");
    }
}

#[test]
fn a_deadline_a_single_block_failure_and_a_failed_audit_are_undone() {
    is_undone(release("broken", bank(|| scale(None).deadline(0)), REVERSIBLE), |_| {}, "max_steps");
    is_undone(
        upgrade("broken", || scale(None), None).single_block(Prelude(true)),
        |_| {},
        "single-block migration 1 failed",
    );
    let witnessed = || {
        shapes::translate("scale", BALANCES, BALANCES, |old, cx| {
            witness::add(cx, "money", old.into()).map(|()| old * 10)
        })
    };
    let audit = witness::audit("audit", BALANCES, "money", u128::from);
    is_undone(
        release("broken", bank(witnessed), REVERSIBLE).stepped(audit),
        |_| {},
        "`money` was 820 before the migration, and is 8200",
    );
}

#[test]
fn a_plan_that_is_online_and_reversible_is_refused() {
    let both = release("new", bank(|| scale(None)), UpgradePolicy::online(50).reversible());
    assert_eq!(both.integrity_check(), Err(ReleaseError::ReversibleWithUsers));
}

/// A new pallet whose hook creates a key in each block, and needs what its genesis and the
/// release's single-block migration wrote.
struct Diary;

const PAGES: Map<Identity, u32, u64> = Map::new("Diary", "Pages");

impl Pallet for Diary {
    const NAME: &str = "Diary";
    const INDEX: u8 = 3;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![PAGES.info()]
    }

    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        PAGES.put(storage, &0, &0).map(|()| Weight::ZERO)
    }

    fn on_finalize(&self, cx: &mut PalletContext<Self>) -> Result<(), Error> {
        PAGES.get(cx.storage, &0)?.ok_or(Error::rejected("it has had no genesis"))?;
        let seen = SEEN.get(cx.storage)?.unwrap_or(0);
        SEEN.put(cx.storage, &(seen + 1))?;
        PAGES.put(cx.storage, &cx.block, &seen)
    }
}

#[test]
fn hooks_neither_halt_a_rollback_nor_outlast_it() {
    is_undone(upgrade("broken", || scale(Some(70)), None).pallet(Diary), |_| {}, "broken");
    let never_starts = upgrade("broken", || scale(None), None).single_block(Prelude(true));
    is_undone(never_starts.pallet(Diary), |_| {}, "single-block migration 1 failed");
}

#[test]
fn a_reversible_release_goes_on_from_a_failed_one_or_goes_back_to_it() {
    let safely = UpgradePolicy::scoped().failing_safely();
    let mut node = Node::new([
        release("half", bank(|| scale(Some(40))), safely),
        upgrade("broken", || scale(Some(70)), None),
        upgrade("new", || scale(None), None),
    ]);
    node.settle();
    let before = lasting(&node);
    node.enact("broken");
    assert_eq!((node.settle().len(), lasting(&node)), (1, before));
    node.enact("new");
    assert_eq!(node.settle(), [""; 0]);
    node.assert_scaled_once();
}
