//! A bare FRAME runtime, and a node for it on sp-state-machine. The tests use them too.

use codec::{Decode, Encode};
use sp_core::{Blake2Hasher, H256, storage::StateVersion};
use sp_externalities::Extensions;
use sp_state_machine::{Ext, InMemoryBackend, OverlayedChanges, TrieBackendBuilder};
use sp_trie::{proof_size_extension::ProofSizeExt, recorder::Recorder};

/// Makes a module with a runtime whose engine is `$engine`, configured further by `$config`.
macro_rules! bare_runtime {
    ($module:ident, $engine:ident, { $($config:tt)* }) => {
        #[allow(missing_docs, reason = "FRAME makes public items with no docs")]
        pub mod $module {
            use super::*;
            use frame_support::{derive_impl, traits::ConstU32};
            use sp_runtime::{generic, traits::BlakeTwo256};

            pub type Block = generic::Block<generic::Header<u32, BlakeTwo256>, generic::UncheckedExtrinsic<u64, RuntimeCall, sp_runtime::testing::UintAuthorityId, ()>>;
            pub type Executive = frame_executive::Executive<Runtime, Block, frame_system::ChainContext<Runtime>, Runtime, AllPalletsWithSystem>;

            frame_support::construct_runtime! {
                pub enum Runtime {
                    System: frame_system,
                    Upgrades: $engine,
                }
            }

            #[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
            impl frame_system::Config for Runtime {
                type Block = Block;
                type Version = $crate::reference::Version;
                type MultiBlockMigrator = Upgrades;
            }

            impl $engine::Config for Runtime {
                type CursorMaxLen = ConstU32<65_536>;
                type IdentifierMaxLen = ConstU32<256>;
                type MigrationStatusHandler = ();
                $($config)*
            }

            /// Builds the next block, which holds no extrinsics.
            #[allow(dead_code, reason = "some users drive the pallet directly")]
            pub fn build_block() -> Block {
                use sp_runtime::traits::Header;
                let number = System::block_number() + 1;
                Executive::initialize_block(&Header::new(number, Default::default(), Default::default(), [1; 32].into(), Default::default()));
                Block { header: Executive::finalize_block(), extrinsics: Vec::new() }
            }
        }
    };
}

pub(crate) use bare_runtime;

frame_support::parameter_types! {
    pub Version: sp_version::RuntimeVersion = sp_version::RuntimeVersion { spec_version: 2, system_version: 1, ..Default::default() };
}

/// State in sp-trie, in memory.
#[derive(Clone)]
pub struct Node(pub InMemoryBackend<Blake2Hasher>);

impl Node {
    /// The demo's accounts, in the old layout.
    pub fn with_accounts(count: u64) -> Self {
        let mut storage = sp_core::storage::Storage::default();
        mbm_demo::chain().first().sample_state(count, &mut |key, value| {
            drop(storage.top.insert(key.into(), value.into()))
        });
        Self((storage, StateVersion::V1).into())
    }

    /// Runs one block with its proof recorded. Returns the result, the root and the proof size.
    pub fn block<T>(&mut self, work: impl FnOnce() -> T) -> (T, H256, u64) {
        let (result, root, recorder) = self.recorded_block(work);
        (result, root, recorder.estimate_encoded_size() as u64)
    }

    pub fn recorded_block<T>(
        &mut self,
        work: impl FnOnce() -> T,
    ) -> (T, H256, Recorder<Blake2Hasher>) {
        let (recorder, mut overlay, mut extensions) =
            (Recorder::default(), OverlayedChanges::default(), Extensions::new());
        extensions.register(ProofSizeExt::new(recorder.clone()));
        let recording = TrieBackendBuilder::wrap(&self.0).with_recorder(recorder.clone()).build();
        let result = sp_externalities::set_and_run_with_externalities(
            &mut Ext::new(&mut overlay, &recording, Some(&mut extensions)),
            work,
        );
        let changes = overlay
            .drain_storage_changes(&recording, StateVersion::V1)
            .expect("every node is there");
        drop(recording);
        self.0.apply_transaction(changes.transaction_storage_root, changes.transaction);
        (result, changes.transaction_storage_root, recorder)
    }
}

/// The accounts migration, as it is written for FRAME.
pub struct PlainMergeFrozen;

impl frame_support::migrations::SteppedMigration for PlainMergeFrozen {
    type Cursor = sp_runtime::BoundedVec<u8, sp_core::ConstU32<128>>;
    type Identifier = [u8; 12];

    fn id() -> [u8; 12] {
        *b"merge-frozen"
    }

    fn step(
        cursor: Option<Self::Cursor>,
        meter: &mut frame_support::weights::WeightMeter,
    ) -> Result<Option<Self::Cursor>, frame_support::migrations::SteppedMigrationError> {
        use frame_support::migrations::SteppedMigrationError::Failed;
        use mbm_demo::accounts::{CONVERSION_WEIGHT as COST, merge_frozen, v0::ACCOUNT};
        let mut last = cursor.map_or(ACCOUNT.prefix().to_vec(), Into::into);
        while meter.try_consume((COST.ref_time, COST.proof_size).into()).is_ok() {
            let Some(key) =
                sp_io::storage::next_key(&last).filter(|key| key.starts_with(ACCOUNT.prefix()))
            else {
                return Ok(None);
            };
            let old = Decode::decode(&mut &sp_io::storage::get(&key).ok_or(Failed)?[..])
                .map_err(|_| Failed)?;
            sp_io::storage::set(&key, &merge_frozen(old).encode());
            last = key;
        }
        last.try_into().map(Some).map_err(|_| Failed)
    }
}
