//! `Release`: one version of a chain's code, with its pallets, migrations, limits and policy.
//!
//! This file has the builder methods, genesis and simple queries. Other modules add the rest:
//! `plan` derives the upgrade, `executive` builds blocks, and `integrity` and `metadata` check and
//! describe the release.

use crate::pallet::{ErasedPallet, PalletInfo};
use crate::records::OWNED_ITEMS;
use crate::system::{self, ReleaseId, ScheduledUpgrade};
use crate::{Hops, Pallet, Sample, System, Transaction, UpgradePolicy};
use alloc::{boxed::Box, format, vec::Vec};
use codec::Encode;
use mbm_migrations::shapes::{Sweep, rename_pallet};
use mbm_migrations::{Config, FailureHandling, owned, records};
use mbm_primitives::migration::{ErasedMigration, MigrationList};
use mbm_primitives::storage::{Item, ItemInfo, storage_version};
use mbm_primitives::{Error, OnRuntimeUpgrade, SteppedMigrations, Storage, Weight};

/// The engine's index in transactions and events.
pub const ENGINE_INDEX: u8 = 1;

/// The index under which metadata lists what mbm stores beside the engine.
pub(crate) const RECORDS_INDEX: u8 = u8::MAX;

pub(crate) struct Installed {
    pub info: PalletInfo,
    pub hops: Hops,
    /// Moves its storage over from its former name.
    pub rename: Option<Sweep>,
    pub pallet: Box<dyn ErasedPallet>,
}

impl Installed {
    fn new<M: Pallet>(pallet: M) -> Self {
        let mut hops = Hops::new(M::NAME);
        pallet.hops(&mut hops);
        let rename = pallet.former_name().map(|former| {
            rename_pallet(format!("rename-{former}-to-{}", M::NAME), former, M::NAME)
        });
        Self { info: PalletInfo::of(&pallet), hops, rename, pallet: Box::new(pallet) }
    }
}

/// One version of a chain's code. It holds no state between blocks.
pub struct Release {
    name: &'static str,
    spec_version: u32,
    about: &'static str,
    pub(crate) follows: Option<&'static str>,
    pub(crate) pallets: Vec<Installed>,
    pub(crate) order: Vec<&'static str>,
    pub(crate) single_block: Vec<Box<dyn OnRuntimeUpgrade + Send + Sync>>,
    pub(crate) stepped: MigrationList,
    pub(crate) engine: Config,
    pub(crate) block_limit: Weight,
    pub(crate) policy: UpgradePolicy,
    /// For a chain's first release, the encoded ids of its later ones.
    pub(crate) successors: Option<Vec<Vec<u8>>>,
}

/// One row of the version map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PalletVersion {
    /// The pallet's name.
    pub pallet: &'static str,
    /// The version in storage, if one was ever written.
    pub stored: Option<u16>,
    /// The version that the release's code expects.
    pub declared: u16,
}

impl Release {
    /// A release with only the system pallet and the engine, and Polkadot's limits.
    pub fn new(name: &'static str, spec_version: u32) -> Self {
        Self {
            name,
            spec_version,
            about: "",
            follows: None,
            pallets: [Installed::new(System::default())].into(),
            order: Vec::new(),
            single_block: Vec::new(),
            stepped: MigrationList::default(),
            engine: Config::default(),
            block_limit: Weight::BLOCK,
            policy: UpgradePolicy::paused(),
            successors: None,
        }
    }

    /// Says in a line what upgrading to it does.
    pub fn about(self, about: &'static str) -> Self {
        Self { about, ..self }
    }

    /// Names the release that it upgrades from. The default is the chain's first.
    pub fn follows(self, release: &'static str) -> Self {
        Self { follows: Some(release), ..self }
    }

    /// Replaces the system pallet.
    pub fn system(mut self, system: System) -> Self {
        self.pallets.splice(..1, [Installed::new(system)]);
        self
    }

    /// Adds a pallet. Hooks and hops run in the order in which pallets were added.
    pub fn pallet(mut self, pallet: impl Pallet) -> Self {
        self.pallets.push(Installed::new(pallet));
        self
    }

    /// Runs these pallets' hops first, in this order.
    pub fn migrate_first(self, pallets: &[&'static str]) -> Self {
        Self { order: pallets.into(), ..self }
    }

    /// Adds single-block migrations that belong to no hop. They run before any stepped one.
    pub fn single_block(
        mut self,
        migrations: impl OnRuntimeUpgrade + Send + Sync + 'static,
    ) -> Self {
        self.single_block.push(Box::new(migrations));
        self
    }

    /// Adds stepped migrations that belong to no hop. They run after all hops.
    pub fn stepped(mut self, migrations: impl SteppedMigrations + Send + Sync + 'static) -> Self {
        self.stepped.push(migrations);
        self
    }

    /// Changes the engine's configuration.
    pub fn configure(mut self, change: impl FnOnce(&mut Config)) -> Self {
        change(&mut self.engine);
        self
    }

    /// Sets a block's limit, and the service weight to the policy's share of it.
    pub fn block_limit(mut self, block_limit: Weight) -> Self {
        self.engine.max_service_weight = block_limit.percent(self.policy.service_percent);
        Self { block_limit, ..self }
    }

    /// Sets what an upgrade means for the rest of a block.
    pub fn policy(mut self, policy: UpgradePolicy) -> Self {
        if policy.fails_safely {
            self.engine.failure_handler = Box::new(FailureHandling::ForceUnstuck);
        }
        if policy.converts_on_access {
            self.engine.max_service_weight = self.block_limit.percent(policy.service_percent);
        }
        Self { policy, ..self }
    }

    /// What an upgrade to it means for the rest of the chain.
    #[doc(hidden)]
    pub fn upgrade_policy(&self) -> UpgradePolicy {
        self.policy
    }

    /// Its name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Its number.
    pub fn spec_version(&self) -> u32 {
        self.spec_version
    }

    /// What upgrading to it does.
    #[doc(hidden)]
    pub fn description(&self) -> &'static str {
        self.about
    }

    /// The engine's configuration.
    pub fn config(&self) -> &Config {
        &self.engine
    }

    /// The most that a block may weigh.
    #[doc(hidden)]
    pub fn max_block_weight(&self) -> Weight {
        self.block_limit
    }

    /// Every stepped migration that it could run, whether or not the state calls for it.
    pub(crate) fn known_migrations(&self) -> Vec<&dyn ErasedMigration> {
        let hops = self.pallets.iter().flat_map(|installed| &installed.hops.registered);
        let renames = self
            .pallets
            .iter()
            .filter_map(|installed| Some(installed.rename.as_ref()? as &dyn ErasedMigration));
        renames.chain(hops.map(|(_, hop)| hop.stepped())).chain(self.stepped.list()).collect()
    }

    /// Whether `id` names a single-block hop in its `OneStep` form.
    pub(crate) fn is_single_block_hop(&self, id: &[u8]) -> bool {
        let mut hops = self.pallets.iter().flat_map(|installed| &installed.hops.registered);
        hops.any(|(_, hop)| hop.single_block().is_some() && hop.stepped().id() == id)
    }

    /// Writes the state of a new chain that starts with this release.
    pub fn genesis(&self, storage: &mut dyn Storage) -> Result<(), Error> {
        system::RELEASE.put(storage, &self.id())?;
        self.record_owned_items(storage)?;
        self.pallets.iter().try_for_each(|installed| installed.install(storage).map(drop))
    }

    /// Schedules this release for the next block, as governance would have.
    pub fn schedule_next(&self, storage: &mut dyn Storage) -> Result<(), Error> {
        let height = system::NUMBER.get(storage)?.unwrap_or(0).saturating_add(1);
        system::SCHEDULED.put(storage, &ScheduledUpgrade { name: self.name.into(), height })
    }

    /// Whether this release built the last block, or the genesis.
    pub fn is_current(&self, storage: &mut dyn Storage) -> Result<bool, Error> {
        // Bytes are compared, since state from another chain may hold anything here.
        Ok(storage.get(system::RELEASE.raw_key())? == Some(self.id().encode()))
    }

    /// Whether this release may build a block in which no upgrade is due. It may if it built the
    /// last block. A chain's first release also may on any state that none of its successors built,
    /// such as an imported one.
    pub(crate) fn may_continue(&self, storage: &mut dyn Storage) -> Result<bool, Error> {
        let stored = storage.get(system::RELEASE.raw_key())?.unwrap_or_default();
        Ok(stored == self.id().encode()
            || self.successors.as_ref().is_some_and(|later| !later.contains(&stored)))
    }

    /// The item of one of its pallets that `key` is under.
    #[doc(hidden)]
    pub fn item_at(&self, key: &[u8]) -> Option<&ItemInfo> {
        let mut items = self.pallets.iter().flat_map(|installed| &installed.info.storage);
        items.find(|info| key.starts_with(info.item.prefix()))
    }

    /// Each of its items, and whether only an entry's owner may rewrite it.
    pub(crate) fn items(&self) -> impl Iterator<Item = (Item, bool)> {
        self.pallets
            .iter()
            .flat_map(|installed| &installed.info.storage)
            .map(|info| (info.item, owned::is_owned(info)))
    }

    pub(crate) fn record_owned_items(&self, storage: &mut dyn Storage) -> Result<(), Error> {
        let owned: Vec<_> = self
            .items()
            .filter(|(_, is_owned)| *is_owned)
            .map(|(item, _)| *item.prefix())
            .collect();
        if owned.is_empty() {
            OWNED_ITEMS.remove(storage)
        } else {
            OWNED_ITEMS.put(storage, &owned)
        }
    }

    /// For each owned map, how many owners still have an entry in the old layout.
    pub fn owners_remaining(&self, storage: &mut dyn Storage) -> Result<Vec<(Item, u32)>, Error> {
        let owned = self.items().filter(|(_, is_owned)| *is_owned);
        owned
            .map(|(item, _)| {
                Ok((item, records::OWNERS_REMAINING.get(storage, item.prefix())?.unwrap_or(0)))
            })
            .collect()
    }

    /// The version map: each pallet's stored version beside its declared one.
    pub fn versions(&self, storage: &mut dyn Storage) -> Result<Vec<PalletVersion>, Error> {
        let row = |Installed { info, .. }: &Installed| {
            let stored = storage_version(info.name).get(storage)?;
            Ok(PalletVersion { pallet: info.name, stored, declared: info.version })
        };
        self.pallets.iter().map(row).collect()
    }

    /// For rehearsals: each pallet's made-up entries for a chain with `accounts` users.
    #[doc(hidden)]
    pub fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) {
        self.pallets
            .iter()
            .for_each(|installed| installed.pallet.sample_state(accounts, &mut Sample(put)));
    }

    /// For rehearsals: a made-up user's transaction, from the first pallet that offers one.
    ///
    /// `entropy` picks the pallet to ask first.
    #[doc(hidden)]
    pub fn sample_transaction(
        &self,
        storage: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<Transaction>, Error> {
        let [.., first] = entropy;
        for installed in self.pallets.iter().cycle().skip(first.into()).take(self.pallets.len()) {
            if let Some(transaction) = installed.pallet.sample_transaction(storage, entropy)? {
                return Ok(Some(transaction));
            }
        }
        Ok(None)
    }

    pub(crate) fn id(&self) -> ReleaseId {
        ReleaseId { spec_version: self.spec_version, spec_name: self.name.into() }
    }
}

impl Installed {
    /// Gives a pallet with no storage its genesis and its version.
    pub fn install(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let weight = self.pallet.genesis(storage)?;
        storage_version(self.info.name).put(storage, &self.info.version)?;
        Ok(weight.plus(Weight::DB_WRITE))
    }
}
