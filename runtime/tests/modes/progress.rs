//! The record of progress: corrected releases, forced cursors, and governance's repairs.

use crate::bank::*;
use codec::Encode;
use mbm_migrations::shapes::{self, ENTRY_WEIGHT, Stages};
use mbm_migrations::{Call as Force, Cursor, online, records};
use mbm_primitives::storage::{Bookmark, next_key_under};
use mbm_primitives::{Error, Origin, Step, StepContext, SteppedMigration};
use mbm_runtime::system::{Call as Govern, Error as Refusal, Layout};
use mbm_runtime::*;

fn scale_online() -> Bank {
    bank(|| online::translate("scale", BALANCES, BALANCES, |old| Ok(old * 10)))
}

/// A hand-written sweep that goes over the map `passes` times.
struct ByHand {
    passes: u8,
}

impl SteppedMigration for ByHand {
    type Cursor = (u8, Option<Bookmark>);

    fn id(&self) -> Vec<u8> {
        b"scale".into()
    }

    fn step(
        &self,
        cursor: Option<Self::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<Self::Cursor>, Error> {
        let (mut pass, mut last) = cursor.unwrap_or_default();
        while cx.meter.try_consume(ENTRY_WEIGHT) {
            let Some(key) = next_key_under(cx.storage, BALANCES.prefix(), last.as_deref())? else {
                (pass, last) = (pass + 1, None);
                if pass == self.passes {
                    return Ok(Step::Done);
                }
                continue;
            };
            let old = BALANCES.decode_value(&key, &cx.storage.get(&key)?.unwrap())?;
            cx.storage.put(&key, &(old * if pass == 0 { 10 } else { 1 }).encode())?;
            last = Some(Bookmark::new(key)?);
        }
        Ok(Step::Continue((pass, last)))
    }
}

impl Node {
    fn force(&mut self, index: u32, inner_cursor: Option<Vec<u8>>) {
        let call = Force::force_set_active_cursor { index, inner_cursor, started_at: None };
        assert_eq!(self.block(&[Transaction::to_engine(Origin::Root, &call)]).1, [Ok(None)]);
    }

    fn inner_cursor(&mut self) -> Option<Vec<u8>> {
        match mbm_migrations::Config::default().cursor().get(&mut self.storage) {
            Ok(Some(Cursor::Active(cursor))) => cursor.inner_cursor,
            _ => None,
        }
    }

    /// The first of `releases` converts some entries, and governance stops it.
    fn stopped(releases: impl IntoIterator<Item = Release>) -> Self {
        let mut node = Self::new(releases);
        node.block(&[]);
        node.govern(Govern::stop_upgrade { release: None });
        node
    }

    fn refusal_of(&mut self, name: &str) -> Option<Obstacle> {
        match self.chain.release(name).unwrap().plan(&mut self.storage) {
            Err(PlanError::HalfDone { obstacle, .. }) => Some(obstacle),
            other => other.map(|_| None).unwrap(),
        }
    }
}

fn paused(name: &'static str, bank: Bank) -> Release {
    release(name, bank, UpgradePolicy::paused())
}

#[test]
fn any_sweep_under_any_policy_takes_over_from_any_other() {
    let sweeps: [fn() -> Bank; 3] =
        [|| bank(|| scale(None)), scale_online, || bank(|| ByHand { passes: 1 })];
    let policies = [UpgradePolicy::paused(), UpgradePolicy::scoped(), UpgradePolicy::online(50)];
    let kinds = || sweeps.into_iter().flat_map(|sweep| policies.map(|policy| (sweep, policy)));
    for ((first, before), (second, after)) in kinds().flat_map(|a| kinds().map(move |b| (a, b))) {
        let mut node =
            Node::stopped([release("a", first(), before), release("b", second(), after)]);
        // These are held unless the map is open, and either way leave every balance as it was.
        let touch = |node: &mut Node| [2, 40, 42, 78].map(|who| node.send(Call::Rewrite(who)));
        _ = touch(&mut node);
        node.enact("b");
        _ = touch(&mut node);
        node.force(0, None);
        assert_eq!(node.settle(), [""; 0]);
        node.assert_scaled_once();
    }
}

#[test]
fn a_long_run_of_marks_does_not_stall_a_hand_written_sweep() {
    let online = release("a", scale_online(), UpgradePolicy::online(50));
    let mut node = Node::stopped([online, paused("b", bank(|| ByHand { passes: 1 }))]);
    (20..38).for_each(|half| assert_eq!(node.send(Call::Rewrite(2 * half)), Ok(None)));
    node.enact("b");
    node.force(0, None);
    assert_eq!(node.settle(), [""; 0]);
    node.assert_scaled_once();
}

#[test]
fn a_forced_cursor_neither_repeats_work_nor_passes_any_over() {
    let mut node = Node::new([paused("new", bank(|| scale(None)))]);
    node.block(&[]);
    let stale = node.inner_cursor();
    for (index, inner) in [(0, stale), (7, None)] {
        node.force(index, inner);
        node.block(&[]);
        assert!(node.emitted(system::Event::CursorCorrected { migration: b"scale".into() }));
    }
    node.settle();
    node.assert_scaled_once();
}

#[test]
fn a_release_that_cannot_go_on_is_refused_with_the_reason() {
    let staged = || bank(|| Stages::new("scale").then(scale(None)));
    let renamed = bank(|| shapes::translate("again", BALANCES, BALANCES, |old, _| Ok(old * 10)));
    let mut node = Node::stopped([
        paused("shape", bank(|| scale(None))),
        paused("staged", staged()),
        paused("renamed", renamed),
    ]);
    assert_eq!(node.refusal_of("staged"), Some(Obstacle::OtherShape));
    assert_eq!(node.refusal_of("renamed"), Some(Obstacle::Overtaken { by: b"again".into() }));

    let longer = bank(|| Stages::new("scale").then(scale(None)).then(ByHand { passes: 0 }));
    let other_first = bank(|| Stages::new("scale").then(ByHand { passes: 0 }).then(scale(None)));
    let mut node = Node::stopped([
        paused("staged", staged()),
        paused("shape", bank(|| scale(None))),
        paused("longer", longer),
        paused("other-first", other_first),
    ]);
    assert_eq!(
        ["shape", "longer", "other-first"].map(|name| node.refusal_of(name)),
        [Some(Obstacle::OtherCursor), None, Some(Obstacle::OtherCursor)]
    );
}

#[test]
fn a_second_pass_runs_by_itself_and_fails_where_entries_are_hidden_from_it() {
    let twice = || paused("twice", bank(|| ByHand { passes: 2 }));
    let mut alone = Node::new([twice()]);
    assert_eq!(alone.settle(), [""; 0]);
    alone.assert_scaled_once();

    let mut node = Node::stopped([paused("shape", bank(|| scale(None))), twice()]);
    node.enact("twice");
    node.force(0, None);
    assert!(node.settle()[0].ends_with("it cannot go over the map twice"));
}

#[test]
fn an_entry_mended_in_the_old_layout_is_converted_once_wherever_the_sweep_stands() {
    // The sweep has passed the first, a user has written the second, and the third is untouched.
    for (who, balance) in [(0, 1u64), (76, 39), (78, 40)] {
        let mut node = Node::stopped([release("new", scale_online(), UpgradePolicy::online(50))]);
        assert_eq!(node.send(Call::Open(76)), Ok(None));
        let mended =
            [(who, balance), (76, 39)].map(|(who, old)| (BALANCES.raw_key(&who), old.encode()));
        node.govern(Govern::set_storage { items: mended.into() });
        node.force(0, None);
        node.settle();
        node.assert_scaled_once();
    }
}

#[test]
fn a_repair_that_would_leave_the_wrong_layout_is_refused() {
    let mut node = Node::stopped([paused("new", bank(|| scale(None)))]);
    let mend = |who: u8, value: u64, layout| Govern::mend_entry {
        migration: b"scale".into(),
        key: BALANCES.raw_key(&who),
        value: value.encode(),
        layout,
    };
    let raw = Govern::set_storage { items: vec![(BALANCES.raw_key(&0), 1u64.encode())] };
    node.is_refused(raw, Refusal::AlreadyConverted);
    node.is_refused(mend(78, 400, Layout::New), Refusal::NotConverted);
    node.govern(mend(0, 10, Layout::New));
    node.govern(mend(78, 40, Layout::Old));
    node.force(0, None);
    node.settle();
    node.is_refused(mend(78, 40, Layout::Old), Refusal::NotBeingMigrated);
    node.assert_scaled_once();
}

#[test]
fn a_paused_upgrade_that_was_begun_with_no_record_is_taken_up_from_its_cursor() {
    let unrecorded = |second: Release| {
        let mut node = Node::new([paused("a", scale_online()), second]);
        node.block(&[]);
        records::UNFINISHED.remove(&mut node.storage).unwrap();
        records::CHECKPOINTS.remove(&mut node.storage, &b"scale".into()).unwrap();
        node
    };
    let mut node = unrecorded(paused("b", bank(|| scale(None))));
    assert_eq!(node.refusal_of("b"), Some(Obstacle::OtherCursor));
    node.settle();
    node.assert_scaled_once();

    let mut node = unrecorded(release("b", scale_online(), UpgradePolicy::online(50)));
    node.enact("b");
    assert_eq!(node.send(Call::Rewrite(0)), Err(Exclusion::Held(b"scale".into())));
    node.force(0, None);
    assert_eq!([0, 78].map(|who| node.send(Call::Rewrite(who))), [Ok(None), Ok(None)]);
    node.settle();
    node.assert_scaled_once();
}
