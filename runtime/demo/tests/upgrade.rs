//! The accounts upgrade, block by block, as users and governance meet it.

use codec::Encode;
use mbm_demo::accounts::{v0, v1};
use mbm_demo::transfers::{Call::transfer, Transfers};
use mbm_demo::{MergeFrozen, with_new_accounts};
use mbm_migrations::{Call, Cursor, HistoricSelector, Status};
use mbm_primitives::storage::MemoryStorage;
use mbm_primitives::{AccountId, Origin, Storage, Weight};
use mbm_runtime::*;
use std::collections::VecDeque;

const ACCOUNTS: u64 = 100;

struct Node {
    release: Release,
    storage: MemoryStorage,
    pool: VecDeque<Transaction>,
    users: Vec<AccountId>,
}

impl Node {
    /// A chain about to upgrade, with room for about 20 accounts a block.
    fn new() -> Self {
        let (chain, mut storage) = (mbm_demo::chain(), MemoryStorage::default());
        chain.first().genesis(&mut storage).unwrap();
        chain.first().sample_state(ACCOUNTS, &mut |key, value| storage.put(key, value).unwrap());
        let users = v0::ACCOUNT.iter(&mut storage).map(|entry| entry.unwrap().key).collect();
        let release =
            with_new_accounts("new", MergeFrozen).block_limit(Weight::new(u64::MAX, 160_000));
        release.schedule_next(&mut storage).unwrap();
        Self { release, storage, pool: VecDeque::new(), users }
    }

    /// A chain stuck on its 51st account, and the cursor from before the failure.
    fn stuck() -> (Self, Cursor) {
        let mut node = Self::new();
        node.storage.put(&v0::ACCOUNT.raw_key(&node.users[50]), b"junk").unwrap();
        node.block();
        loop {
            let cursor = node.release.config().cursor().get(&mut node.storage).unwrap().unwrap();
            if node.block().failure.is_some() {
                assert_eq!(node.status(), Status::Stuck);
                return (node, cursor);
            }
        }
    }

    fn pay(&mut self, from: usize, to: usize) {
        let call = transfer { to: self.users[to], amount: 5 };
        let origin = Origin::Signed(self.users[from]);
        self.pool.push_back(Transaction::new::<Transfers<v1::Balances>>(origin, &call));
    }

    fn block(&mut self) -> BlockSummary {
        let mut block =
            self.release.begin_block(&mut self.storage, BlockOptions::default()).unwrap();
        self.pool.retain(|transaction| match block.apply(transaction) {
            Ok(failure) => failure.is_some_and(|failure| panic!("{failure:?}")),
            Err(Exclusion::UpgradeInProgress | Exclusion::BlockFull | Exclusion::Held { .. }) => {
                true
            }
            Err(other) => panic!("{other}"),
        });
        block.finish().unwrap()
    }

    fn govern(&mut self, call: Call) {
        self.pool.push_back(Transaction::to_engine(Origin::Root, &call));
        self.block();
    }

    fn repair(&mut self) {
        let repaired = mbm_demo::accounts::Account::<v0::Balances>::default().encode();
        let items = vec![(v0::ACCOUNT.raw_key(&self.users[50]), repaired)];
        let call = system::Call::set_storage { items };
        self.pool.push_back(Transaction::new::<System>(Origin::Root, &call));
    }

    fn status(&mut self) -> Status {
        self.release.status(&mut self.storage).unwrap()
    }

    fn finish(&mut self) {
        while self.status() != Status::Idle || !self.pool.is_empty() {
            assert_eq!(self.block().failure, None);
        }
    }

    fn converted_once(&mut self) -> usize {
        let accounts = v1::ACCOUNT.iter(&mut self.storage).flatten();
        accounts.filter(|a| a.value.data.flags == v1::NEW_LOGIC && a.value.data.frozen < 13).count()
    }
}

#[test]
fn users_wait_during_the_upgrade_and_no_transaction_is_lost() {
    let mut node = Node::new();
    let before = v0::ACCOUNT.get(&mut node.storage, &node.users[0]).unwrap().unwrap();
    let mut sent = 0;
    while sent == 0 || node.status() != Status::Idle {
        (1..=10).for_each(|to| node.pay(0, to));
        sent += 10;
        assert!(node.block().paused);
        assert_eq!(node.pool.len(), sent, "also the block that completes the upgrade is closed");
    }
    assert!(sent >= 50);
    node.finish();
    let after = v1::ACCOUNT.get(&mut node.storage, &node.users[0]).unwrap().unwrap();
    assert_eq!(after.nonce - before.nonce, sent as u32);
    assert_eq!(before.data.free - after.data.free, 5 * sent as u128);
    assert_eq!(node.converted_once(), 100);
}

#[test]
fn an_imported_block_may_not_carry_a_user_through_the_pause() {
    let mut node = Node::new();
    node.pay(0, 1);
    let result = node.release.import_block(
        &mut node.storage,
        BlockOptions::default(),
        node.pool.make_contiguous(),
    );
    let reason = Exclusion::UpgradeInProgress;
    assert_eq!(result, Err(BlockError::BadTransaction { position: 0, reason }));
}

#[test]
fn force_set_cursor_to_none_ends_the_pause_and_keeps_users_off_the_half_migrated_map() {
    let (mut node, _) = Node::stuck();
    node.pay(0, 1);
    node.block();
    assert_eq!(node.pool.len(), 1);
    node.govern(Call::force_set_cursor { cursor: None });
    assert!(!node.block().paused);
    assert_eq!(node.pool.len(), 1);
}

#[test]
fn force_set_cursor_resumes_after_a_repair() {
    let (mut node, cursor) = Node::stuck();
    node.repair();
    node.govern(Call::force_set_cursor { cursor: Some(cursor) });
    node.finish();
    assert_eq!(node.converted_once(), 100);
}

#[test]
fn force_set_active_cursor_resumes_after_a_repair() {
    let (mut node, Cursor::Active(cursor)) = Node::stuck() else { panic!("it was running") };
    node.repair();
    node.govern(Call::force_set_active_cursor {
        index: 0,
        inner_cursor: cursor.inner_cursor,
        started_at: None,
    });
    node.finish();
    assert_eq!(node.converted_once(), 100);
}

#[test]
fn force_onboard_mbms_starts_over_once_the_cursor_is_gone() {
    let mut node = Node::new();
    node.users.swap(0, 50);
    node.storage.put(&v0::ACCOUNT.raw_key(&node.users[50]), b"junk").unwrap();
    assert!(node.block().failure.is_some());

    let onboard = Transaction::to_engine(Origin::Root, &Call::force_onboard_mbms);
    let mut block = node.release.begin_block(&mut node.storage, BlockOptions::default()).unwrap();
    let ongoing = TransactionFailure::Pallet { index: ENGINE_INDEX, error: vec![0] };
    assert_eq!(block.apply(&onboard), Ok(Some(ongoing)));
    block.finish().unwrap();

    node.repair();
    node.pool
        .push_back(Transaction::to_engine(Origin::Root, &Call::force_set_cursor { cursor: None }));
    node.govern(Call::force_onboard_mbms);
    node.finish();
    assert_eq!(node.converted_once(), 100);
}

#[test]
fn the_version_still_guards_the_accounts_after_clear_historic() {
    let mut node = Node::new();
    node.block();
    node.finish();
    let historic = node.release.config().historic();
    assert_eq!(historic.iter(&mut node.storage).count(), 1);
    let selector = HistoricSelector::Wildcard { limit: Some(10), previous_cursor: None };
    node.govern(Call::clear_historic { selector });
    assert_eq!(historic.iter(&mut node.storage).count(), 0);
    node.govern(Call::force_onboard_mbms);
    node.finish();
    assert_eq!(node.converted_once(), 100);
}

#[test]
fn users_cannot_make_force_calls() {
    let mut node = Node::new();
    node.block();
    node.finish();
    let call = Call::force_set_cursor { cursor: Some(Cursor::Stuck) };
    let mut block = node.release.begin_block(&mut node.storage, BlockOptions::default()).unwrap();
    let attempt = block.apply(&Transaction::to_engine(Origin::Signed(node.users[0]), &call));
    assert_eq!(attempt, Ok(Some(TransactionFailure::BadOrigin)));
    block.finish().unwrap();
    assert_eq!(node.status(), Status::Idle);
}
