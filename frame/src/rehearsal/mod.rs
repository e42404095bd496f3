//! Plugs a linked FRAME runtime into the simulator.
//!
//! `Upgrade` holds what the user tells of their runtime. The simulator's `substrate` module builds
//! the blocks, so the files here only convert between it and the SDK's types: `runtime` and `upgrade` implement
//! the simulator's traits, `api` and `executive` make the runtime's calls, and `host` passes storage
//! accesses on. `own_engine` and `checks` do what only a linked runtime allows.

mod api;
mod checks;
mod executive;
mod host;
mod own_engine;
mod runtime;
mod upgrade;

pub use executive::FrameExecutive;
pub use host::Environment;

use crate::from_frame::Nth;
use codec::{Decode, Encode};
use executive::Calls;
use frame_metadata::RuntimeMetadataPrefixed;
use frame_support::migrations::SteppedMigrations;
use frame_support::traits::OnRuntimeUpgrade;
use frame_support::weights::Weight as FrameWeight;
use mbm_backends::substrate::{Driver, EngineOverhead, Facts, Host};
use mbm_chain::{Description, Source};
use mbm_migrations::{Config, Engine};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::{Error, Origin, decode_strict};
use mbm_simulator::Upgrades;
use mbm_simulator::state::{Session, State, StateVersion};
use mbm_traffic::{Sampled, Transfers};
use sp_externalities::Extensions;
use sp_runtime::Digest;
use std::sync::OnceLock;
use std::time::Duration;

#[derive(Debug, thiserror::Error)]
enum RehearsalError {
    #[error("the block may hold only inherents")]
    OnlyInherents,
    #[error("this runtime has no `sample_state`")]
    NoSample,
}

type Hook<In, Out> = Box<dyn Fn(In) -> Out + Send + Sync>;

/// Where a block's encoded inherents come from.
enum Inherents {
    Timestamp,
    ByTime(Hook<u64, Vec<Vec<u8>>>),
    /// From encoded inherent data.
    ByRuntime(Hook<Vec<u8>, Result<Vec<Vec<u8>>, codec::Error>>),
}

#[derive(Clone, Copy)]
enum Entry {
    Executive(Calls),
    MigrationsOnly { run: fn() -> FrameWeight, check: fn(bool) -> Result<(), Error> },
}

/// One upgrade of a FRAME runtime, for the simulator.
///
/// Give it to `mbm_simulator::main` for the whole command line, or to `mbm_simulator::check` in a
/// test. The functions that you give it run on the state before their block, and what they write
/// is thrown away.
pub struct Upgrade {
    name: String,
    about: String,
    entry: Entry,
    facts: Facts,
    migrations: Vec<Box<dyn ErasedMigration + Send + Sync>>,
    config: Config,
    overhead: OnceLock<EngineOverhead>,
    description: OnceLock<Description>,
    inherents: Inherents,
    digest: Option<Hook<u64, Digest>>,
    traffic: Hook<[u8; 32], Option<Vec<u8>>>,
    source: Box<dyn Source + Send>,
    sign: Hook<(Origin, Vec<u8>), Option<Vec<u8>>>,
    sample_state: Option<Hook<u64, ()>>,
    extensions: Hook<(), Extensions>,
    old_metadata: Option<Vec<u8>>,
}

fn on_empty_state<T>(extensions: Extensions, work: impl FnOnce() -> T) -> T {
    let state = State::empty(StateVersion::V1);
    Environment::new(extensions).run(&mut Host::new(&mut state.session(), ""), work)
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
    /// This is for a runtime whose blocks mbm cannot build, or for a first try. It leaves out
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
            check: checks::run_migrations::<S>,
        };
        Self::with_entry::<M>(name, metadata, entry)
    }

    fn with_entry<M: SteppedMigrations + 'static>(
        name: &str,
        metadata: fn() -> RuntimeMetadataPrefixed,
        entry: Entry,
    ) -> Self {
        let facts = Facts::read(&on_empty_state(Extensions::new(), metadata).encode())
            .unwrap_or_else(|error| panic!("{error}"));
        let mut config = Config::default();
        // `Config::pallet` is a `&'static str`, so the name is leaked, once for each `Upgrade`.
        config.pallet = facts.engine_pallet.clone().leak();
        config.max_service_weight = facts.block_limit.percent(80);
        (config.max_cursor_len, config.max_id_len) =
            facts.max_lengths().unwrap_or((config.max_cursor_len, config.max_id_len));
        Self {
            name: name.into(),
            about: format!("{} {}", facts.version.spec_name, facts.version.spec_version),
            entry,
            facts,
            migrations: Nth::<M>::all().map(|migration| Box::new(migration) as _).collect(),
            config,
            overhead: OnceLock::new(),
            description: OnceLock::new(),
            inherents: Inherents::Timestamp,
            digest: None,
            source: Box::new(Sampled),
            traffic: Box::new(|_| None),
            sign: Box::new(|_| None),
            sample_state: None,
            extensions: Box::new(|()| Extensions::new()),
            old_metadata: None,
        }
    }

    /// Sets the one-line description of the upgrade, which `mbm upgrades` lists.
    pub fn about(self, about: &str) -> Self {
        Self { about: about.into(), ..self }
    }

    /// Gives the pallet's `MaxServiceWeight`, which metadata lacks. The default is 80% of a block.
    pub fn service_weight(mut self, weight: FrameWeight) -> Self {
        self.config.max_service_weight = crate::from_frame(weight);
        self
    }

    /// Gives the time between blocks. The default is Aura's or BABE's slot, as metadata has it.
    pub fn block_interval(mut self, interval: Duration) -> Self {
        self.facts.block_interval = interval;
        self
    }

    /// Makes each block's inherents from its time in milliseconds. The default sets the timestamp.
    pub fn inherents<X: Encode>(
        self,
        make: impl Fn(u64) -> Vec<X> + Send + Sync + 'static,
    ) -> Self {
        Self {
            inherents: Inherents::ByTime(Box::new(move |now| {
                make(now).iter().map(X::encode).collect()
            })),
            ..self
        }
    }

    /// Has the runtime make its inherents from the data that a blob would get, a relay proof included.
    ///
    /// `make` is the body of your `BlockBuilder::inherent_extrinsics`. A parachain needs this.
    pub fn inherent_extrinsics<Data: Decode + 'static, X: Encode + 'static>(
        self,
        make: fn(Data) -> Vec<X>,
    ) -> Self {
        let make = move |data: Vec<u8>| {
            Ok(make(Data::decode(&mut &data[..])?).iter().map(X::encode).collect())
        };
        Self { inherents: Inherents::ByRuntime(Box::new(make)), ..self }
    }

    /// Gives a parachain's `RelayParentOffset`, which metadata lacks. The default is 0.
    pub fn relay_parent_offset(mut self, offset: u32) -> Self {
        self.facts.authoring.relay_parent_offset = offset;
        self
    }

    /// Has users send the transfers that they would to a blob, in place of `sample_transaction`.
    ///
    /// Their signatures are made up, so the runtime's signature type must accept any.
    pub fn transfers(self) -> Self {
        Self { source: Box::new(Transfers::default()), ..self }
    }

    /// Makes each block's pre-runtime digest from its time. The default is Aura's or BABE's slot.
    pub fn digest(self, make: impl Fn(u64) -> Digest + Send + Sync + 'static) -> Self {
        Self { digest: Some(Box::new(make)), ..self }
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

    fn driver(&self) -> Driver<'_> {
        Driver(&self.facts)
    }

    fn environment(&self) -> Environment {
        Environment::new((self.extensions)(()))
    }

    /// Runs FRAME code that is no part of a block.
    fn run<T>(&self, session: &mut Session, work: impl FnOnce() -> T) -> T {
        self.environment().run(&mut self.driver().host(session), work)
    }

    fn on_empty_state<T>(&self, work: impl FnOnce() -> T) -> T {
        on_empty_state((self.extensions)(()), work)
    }

    fn with_engine<T>(&self, work: impl FnOnce(Engine) -> T) -> T {
        let list = self.migrations.iter().map(|migration| &**migration as &dyn ErasedMigration);
        work(Engine::from_list(&self.config, list.collect()))
    }
}

impl From<Upgrade> for Upgrades {
    fn from(upgrade: Upgrade) -> Self {
        Self::default().with(upgrade)
    }
}
