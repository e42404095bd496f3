//! A FRAME runtime, as the simulator sees it.

mod attribution;
mod blocks;
mod executive;
mod facts;
mod host;
mod runtime;

pub use executive::FrameExecutive;
pub use host::Host;

use crate::from_frame::Nth;
use attribution::Attribution;
use codec::{Decode, Encode};
use executive::Calls;
use facts::Facts;
use frame_metadata::RuntimeMetadataPrefixed;
use frame_support::migrations::SteppedMigrations;
use frame_support::traits::OnRuntimeUpgrade;
use frame_support::weights::Weight as FrameWeight;
use mbm_migrations::{Config, Engine};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::{Error, Origin, Weight, decode_strict};
use mbm_simulator::Upgrades;
use mbm_simulator::state::{Session, State, StateVersion};
use sp_externalities::Extensions;
use sp_runtime::{Digest, transaction_validity::TransactionValidityError};
use std::sync::OnceLock;

#[derive(Debug, thiserror::Error)]
enum RehearsalError {
    #[error("the runtime's metadata {0}")]
    Metadata(&'static str),
    #[error(
        "the state has already run {name} {stored}, so {own} would trigger no upgrade; raise `spec_version`, or use an older state"
    )]
    NoUpgrade { name: String, stored: u32, own: u32 },
    #[error("inherent {position} was refused: {cause}")]
    Inherent { position: u32, cause: TransactionValidityError },
    #[error("the block may hold only inherents")]
    OnlyInherents,
    #[error("this runtime has no `sample_state`")]
    NoSample,
}

type Hook<In, Out> = Box<dyn Fn(In) -> Out + Send + Sync>;

#[derive(Clone, Copy)]
enum Entry {
    Executive(Calls),
    MigrationsOnly { run: fn() -> FrameWeight, check: fn() -> Result<(), Error> },
}

/// One upgrade of a FRAME runtime, for the simulator.
///
/// Give it to `mbm_simulator::main` for the whole command line, or to `mbm_simulator::check` in a
/// test. Hooks run on the state before their block, and what they write is thrown away.
pub struct Upgrade {
    name: String,
    about: String,
    entry: Entry,
    facts: Facts,
    migrations: Vec<Box<dyn ErasedMigration + Send + Sync>>,
    config: Config,
    /// What the runtime's pallet charges for a block, and for each attempt at a migration.
    overhead: OnceLock<(Weight, Weight)>,
    inherents: Option<Hook<u64, Vec<Vec<u8>>>>,
    digest: Hook<u64, Digest>,
    traffic: Hook<[u8; 32], Option<Vec<u8>>>,
    sign: Hook<(Origin, Vec<u8>), Option<Vec<u8>>>,
    sample_state: Option<Hook<u64, ()>>,
    extensions: Hook<(), Extensions>,
    old_metadata: Option<Vec<u8>>,
}

fn on_empty_state<T>(extensions: Extensions, work: impl FnOnce() -> T) -> T {
    Host::new(&mut State::empty(StateVersion::V1).session(), extensions).run(work)
}

impl Upgrade {
    /// Real blocks, through the runtime's executive `E`, whose stepped migrations are the tuple `M`.
    ///
    /// # Panics
    /// If `metadata` is not `Runtime::metadata`, or block numbers are not `u32`.
    pub fn new<E: FrameExecutive, M: SteppedMigrations + 'static>(
        name: &str,
        metadata: fn() -> RuntimeMetadataPrefixed,
    ) -> Self {
        Self::with_entry::<M>(name, metadata, Entry::Executive(E::CALLS))
    }

    /// Only the stepped migrations `M` and the single-block ones `S`, under mbm's engine.
    ///
    /// This is the way for parachains, whose blocks need inherents from a relay chain. It leaves out
    /// hooks, inherents, transactions, pallets' own `on_runtime_upgrade`, and the failure handler.
    ///
    /// # Panics
    /// As [`new`](Self::new) does.
    pub fn migrations_only<M: SteppedMigrations + 'static, S: OnRuntimeUpgrade>(
        name: &str,
        metadata: fn() -> RuntimeMetadataPrefixed,
    ) -> Self {
        let entry = Entry::MigrationsOnly {
            run: S::on_runtime_upgrade,
            check: executive::check_single_block::<S>,
        };
        Self::with_entry::<M>(name, metadata, entry)
    }

    fn with_entry<M: SteppedMigrations + 'static>(
        name: &str,
        metadata: fn() -> RuntimeMetadataPrefixed,
        entry: Entry,
    ) -> Self {
        let facts = Facts::read(on_empty_state(Extensions::new(), metadata))
            .unwrap_or_else(|error| panic!("{error}"));
        let mut config = Config::default();
        // The engine's name is a constant everywhere else, and this happens once for each upgrade.
        config.pallet = facts.engine.0.clone().leak();
        config.max_service_weight = facts.block_limit.percent(80);
        Self {
            name: name.into(),
            about: format!("{} {}", facts.version.spec_name, facts.version.spec_version),
            entry,
            facts,
            migrations: Nth::<M>::all().map(|migration| Box::new(migration) as _).collect(),
            config,
            overhead: OnceLock::new(),
            inherents: None,
            digest: Box::new(|_| Digest::default()),
            traffic: Box::new(|_| None),
            sign: Box::new(|_| None),
            sample_state: None,
            extensions: Box::new(|()| Extensions::new()),
            old_metadata: None,
        }
    }

    /// Says in a line what it does.
    pub fn about(self, about: &str) -> Self {
        Self { about: about.into(), ..self }
    }

    /// Gives the pallet's `MaxServiceWeight`, which metadata lacks. The default is 80% of a block.
    pub fn service_weight(mut self, weight: FrameWeight) -> Self {
        self.config.max_service_weight = crate::from_frame(weight);
        self
    }

    /// Makes each block's inherents from its time in milliseconds. The default sets the timestamp.
    pub fn inherents<X: Encode>(
        self,
        make: impl Fn(u64) -> Vec<X> + Send + Sync + 'static,
    ) -> Self {
        Self {
            inherents: Some(Box::new(move |now| make(now).iter().map(X::encode).collect())),
            ..self
        }
    }

    /// Makes each block's pre-runtime digest from its time, such as Aura's slot.
    pub fn digest(self, make: impl Fn(u64) -> Digest + Send + Sync + 'static) -> Self {
        Self { digest: Box::new(make), ..self }
    }

    /// Makes up a user's extrinsic from entropy. With none, users send nothing.
    pub fn sample_transaction<X: Encode>(
        self,
        make: impl Fn([u8; 32]) -> Option<X> + Send + Sync + 'static,
    ) -> Self {
        Self { traffic: Box::new(move |entropy| make(entropy).as_ref().map(X::encode)), ..self }
    }

    /// Makes the extrinsic with which an origin makes a call, for a scenario's `send` and `call`.
    ///
    /// For `Origin::Root`, wrap the call as your governance would, such as in `sudo`.
    pub fn sign<C: Decode, X: Encode>(
        self,
        make: impl Fn(Origin, C) -> Option<X> + Send + Sync + 'static,
    ) -> Self {
        let sign = move |(origin, call): (Origin, Vec<u8>)| {
            Some(make(origin, decode_strict(&call).ok()?)?.encode())
        };
        Self { sign: Box::new(sign), ..self }
    }

    /// Writes the old state of a chain with so many accounts, for runs with no `--state`.
    pub fn sample_state(self, write: impl Fn(u64) + Send + Sync + 'static) -> Self {
        Self { sample_state: Some(Box::new(write)), ..self }
    }

    /// Makes the extensions that the runtime's own host functions need, anew for each block.
    pub fn extensions(self, make: impl Fn() -> Extensions + Send + Sync + 'static) -> Self {
        Self { extensions: Box::new(move |()| make()), ..self }
    }

    /// Gives the encoded metadata of the release before, for a state that has no runtime of its own.
    pub fn old_metadata(self, metadata: Vec<u8>) -> Self {
        Self { old_metadata: Some(metadata), ..self }
    }

    fn host<'s, 'a>(&self, session: &'s mut Session<'a>) -> Host<'s, 'a> {
        let mut host = Host::new(session, (self.extensions)(()));
        host.attribution =
            Attribution::new(&self.config, self.migrations.iter().map(|migration| migration.id()));
        host
    }

    fn on_empty_state<T>(&self, work: impl FnOnce() -> T) -> T {
        on_empty_state((self.extensions)(()), work)
    }

    fn with_engine<T>(&self, work: impl FnOnce(Engine) -> T) -> T {
        let list = self.migrations.iter().map(|migration| &**migration as &dyn ErasedMigration);
        work(Engine::from_list(&self.config, list.collect()))
    }

    /// Whether the executive would take the next block for a release's first. It needs a host.
    fn is_due(&self) -> bool {
        blocks::last_upgrade().is_none_or(|last| last.was_upgraded(&self.facts.version))
    }
}

impl From<Upgrade> for Upgrades {
    fn from(upgrade: Upgrade) -> Self {
        Self::default().with(upgrade)
    }
}
