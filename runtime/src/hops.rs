//! A pallet's *hops*: the migrations that each take its storage from one version to the next.
//!
//! A pallet registers them in `Pallet::hops`, and each is wrapped in `Versioned` here. When a
//! release starts, `plan` picks the hops between the stored version and the declared one.

use alloc::{format, sync::Arc, vec::Vec};
use mbm_migrations::{OneStep, Versioned};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::{OnRuntimeUpgrade, SteppedMigration};

/// A pallet's migrations, each from one version of its storage to the next.
///
/// A hop is guarded by the stored version and writes the next one, so it need do neither itself.
#[derive(Clone)]
pub struct Hops {
    pallet: &'static str,
    pub(crate) registered: Vec<(u16, Arc<dyn Hop>)>,
}

pub(crate) trait Hop: Send + Sync {
    fn stepped(&self) -> &dyn ErasedMigration;
    fn single_block(&self) -> Option<&dyn OnRuntimeUpgrade>;
}

impl<M: SteppedMigration + Send + Sync> Hop for Versioned<M> {
    fn stepped(&self) -> &dyn ErasedMigration {
        self
    }

    fn single_block(&self) -> Option<&dyn OnRuntimeUpgrade> {
        None
    }
}

impl<M: OnRuntimeUpgrade + Send + Sync> Hop for OneStep<M> {
    fn stepped(&self) -> &dyn ErasedMigration {
        self
    }

    fn single_block(&self) -> Option<&dyn OnRuntimeUpgrade> {
        Some(self.inner())
    }
}

impl Hops {
    pub(crate) fn new(pallet: &'static str) -> Self {
        Self { pallet, registered: Vec::new() }
    }

    /// Registers a multi-block migration from version `from` to the next.
    pub fn stepped(&mut self, from: u16, migration: impl SteppedMigration + Send + Sync + 'static) {
        let hop = Versioned::new(self.pallet, from, from.saturating_add(1), migration);
        self.registered.push((from, Arc::new(hop)));
    }

    /// Registers a single-block migration from version `from` to the next.
    ///
    /// If the plan has a stepped migration before it, the engine runs it later, as a one-step
    /// migration with an id like `Names-1-to-2`.
    pub fn single_block(
        &mut self,
        from: u16,
        migration: impl OnRuntimeUpgrade + Send + Sync + 'static,
    ) {
        let to = from.saturating_add(1);
        let id = format!("{}-{from}-to-{to}", self.pallet);
        let hop = OneStep::new(id, Versioned::new(self.pallet, from, to, migration));
        self.registered.push((from, Arc::new(hop)));
    }

    pub(crate) fn from(&self, version: u16) -> Option<&dyn Hop> {
        self.registered.iter().find(|(from, _)| *from == version).map(|(_, hop)| &**hop)
    }
}
