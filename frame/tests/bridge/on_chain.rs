//! A migration written with mbm's shapes, under the real executive on sp-state-machine.

use crate::reference::{Node, PlainMergeFrozen, bare_runtime};
use frame_support::migrations::{FreezeChainOnFailedMigration, MultiStepMigrator};
use frame_support::weights::Weight;
use mbm_demo::accounts::v0::ACCOUNT;
use mbm_frame::{AsFrame, Migration, pallet as mbm_pallet};
use sp_state_machine::{Backend, IterArgs};

const ACCOUNTS: u64 = 1_500;
const SERVICE_PROOF: u64 = 130_000;

frame_support::parameter_types! {
    pub const Service: Weight = Weight::from_parts(500_000_000_000, SERVICE_PROOF);
}

pub struct PackedAccounts;

impl Migration for PackedAccounts {
    fn build() -> impl mbm_primitives::SteppedMigration {
        mbm_demo::packed_accounts()
    }
}

macro_rules! on_stock {
    ($module:ident, $migrations:ty) => {
        bare_runtime!($module, pallet_migrations, {
            type RuntimeEvent = RuntimeEvent;
            type Migrations = $migrations;
            type FailedMigrationHandler = FreezeChainOnFailedMigration;
            type MaxServiceWeight = Service;
            type WeightInfo = ();
        });
    };
}

on_stock!(plain, PlainMergeFrozen);
on_stock!(stock, AsFrame<PackedAccounts>);
bare_runtime!(ours, mbm_pallet, {
    type Migrations = AsFrame<PackedAccounts>;
    type FailedMigrationHandler = FreezeChainOnFailedMigration;
    type MaxServiceWeight = Service;
    type WeightInfo = mbm_migrations::ReferenceWeights;
});

/// Builds a block, imports it on a second node, and says whether the upgrade goes on.
macro_rules! advance {
    ($runtime:ident, $node:expr) => {{
        let mut importer = $node.clone();
        let ((block, is_ongoing), root, proof_size) =
            $node.block(|| ($runtime::build_block(), $runtime::Upgrades::ongoing()));
        assert!(proof_size <= SERVICE_PROOF);
        assert_eq!(importer.block(|| $runtime::Executive::execute_block(block.into())).1, root);
        is_ongoing
    }};
}

fn run(mut advance: impl FnMut(&mut Node, u32) -> bool) -> (Node, u32) {
    let mut node = Node::with_accounts(ACCOUNTS);
    let blocks = (1..100).find(|block| !advance(&mut node, *block)).expect("it should end");
    (node, blocks)
}

fn accounts(node: &Node) -> Vec<(Vec<u8>, Vec<u8>)> {
    let mut range = IterArgs::default();
    range.prefix = Some(ACCOUNT.prefix());
    node.0.pairs(range).unwrap().map(Result::unwrap).collect()
}

#[test]
fn either_pallet_can_take_any_step_and_the_state_ends_the_same() {
    let (by_hand, plain_blocks) = run(|node, _| advance!(plain, node));
    let (under_stock, blocks) = run(|node, _| advance!(stock, node));
    assert_eq!(accounts(&under_stock), accounts(&by_hand));
    assert_ne!(accounts(&under_stock), accounts(&Node::with_accounts(ACCOUNTS)));
    assert!(blocks > 3 && blocks * 8 < plain_blocks, "{blocks} against {plain_blocks}");

    for swap_after in [0, 1, 3] {
        let (swapped, _) =
            run(
                |node, block| {
                    if block <= swap_after { advance!(stock, node) } else { advance!(ours, node) }
                },
            );
        assert_eq!(swapped.0.root(), under_stock.0.root());
    }
}

/// What a parachain's inherent does before the step: it reads a pending code upgrade, and brings
/// inbound messages in the block's body. Neither is declared as weight.
#[test]
fn a_packed_step_leaves_room_for_the_rest_of_the_block() {
    const PENDING_CODE: &[u8] = b"pending code";
    for (code_len, body_len) in [(90_000, 0), (0, 90_000), (45_000, 45_000)] {
        let mut node = Node::with_accounts(ACCOUNTS);
        node.block(|| sp_io::storage::set(PENDING_CODE, &vec![7; code_len]));
        node.block(stock::build_block);
        let before = accounts(&node);
        let ((), _, proof_size) = node.block(|| {
            use sp_runtime::traits::Header;
            let (zero, parent) = (Default::default(), [1; 32].into());
            stock::Executive::initialize_block(&Header::new(
                2,
                zero,
                zero,
                parent,
                Default::default(),
            ));
            sp_io::storage::get(PENDING_CODE);
            frame_system::BlockSize::<stock::Runtime>::put(body_len);
            stock::Executive::finalize_block();
        });
        assert!(proof_size + u64::from(body_len) <= SERVICE_PROOF, "{proof_size} and {body_len}");
        assert_ne!(accounts(&node), before);
    }
}

/// Writes far from each entry that it reads, and declares a whole path for that.
pub struct Scatter;

impl frame_support::migrations::SteppedMigration for Scatter {
    type Cursor = u64;
    type Identifier = u8;

    fn id() -> u8 {
        1
    }

    fn step(
        next: Option<u64>,
        meter: &mut frame_support::weights::WeightMeter,
    ) -> Result<Option<u64>, frame_support::migrations::SteppedMigrationError> {
        let mut next = next.unwrap_or(0);
        while meter.try_consume((1_000_000, 2_603).into()).is_ok() {
            let hash = sp_io::hashing::blake2_256(&next.to_le_bytes());
            sp_io::storage::set(&[ACCOUNT.prefix(), &hash].concat(), &[1]);
            next += 1;
        }
        Ok(Some(next))
    }
}

on_stock!(scattering, mbm_frame::Packed<Scatter>);

#[test]
fn a_packed_migration_that_only_writes_stays_within_the_proof_limit() {
    let mut node = Node::with_accounts(ACCOUNTS);
    // Starting the upgrade takes most of the first block's proof.
    let proofs = [(); 3].map(|()| node.block(scattering::build_block).2);
    assert!(
        proofs[1] > SERVICE_PROOF / 5 && proofs.iter().all(|it| *it <= SERVICE_PROOF),
        "{proofs:?}"
    );
}
