//! Checks a list of migrations against the engine's `Config`, without any state.
//!
//! It finds what would otherwise show only on the chain, such as a duplicate id or a step that no
//! block can hold. `testing::run` and a release's own integrity check call it.

use super::Engine;
use alloc::{collections::BTreeSet, vec::Vec};
use mbm_primitives::{Label, Weight};

/// A reason why an upgrade is bound to go wrong, whatever the state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IntegrityError {
    /// The second of two migrations with one id would be skipped in silence.
    #[error("two migrations have the id `{}`, so the second would be skipped", Label(.id))]
    DuplicateId {
        /// The migration's id.
        id: Vec<u8>,
    },
    /// An id cannot go into the historic set.
    #[error("the id `{}` has {} bytes, and the limit is {limit}", Label(.id), .id.len())]
    IdTooLong {
        /// The migration's id.
        id: Vec<u8>,
        /// The most that is allowed.
        limit: usize,
    },
    /// A migration's cursor could be longer than `Config::max_cursor_len`.
    #[error("the cursor of `{}` can take {len} bytes, and the limit is {limit}", Label(.id))]
    CursorTooLong {
        /// The migration's id.
        id: Vec<u8>,
        /// Its length in bytes.
        len: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// The engine could never reach a migration, and would pause the chain for ever.
    #[error("the engine itself needs {needed}, and the service weight is {service}")]
    BudgetTooSmall {
        /// The weight that it needs.
        needed: Weight,
        /// The service weight.
        service: Weight,
    },
    /// A migration could never get anything done.
    #[error("a step of `{}` needs {needed}, and a block's steps get at most {budget}", Label(.id))]
    StepTooHeavy {
        /// The migration's id.
        id: Vec<u8>,
        /// The weight that it needs.
        needed: Weight,
        /// The most that a step gets.
        budget: Weight,
    },
}

impl Engine<'_> {
    /// Checks the configuration against the migrations. Call it from a test, before shipping.
    pub fn integrity_check(&self) -> Result<(), IntegrityError> {
        let config = self.config;
        let (needed, service) = (config.overhead(), config.max_service_weight);
        if !needed.fits_in(service) {
            return Err(IntegrityError::BudgetTooSmall { needed, service });
        }
        let mut ids = BTreeSet::new();
        for migration in &self.migrations {
            let id = migration.id();
            let (len, limit) = (migration.max_cursor_len(), config.max_cursor_len);
            let (needed, budget) = (migration.declarations().min_step_weight, config.step_weight());
            if id.len() > config.max_id_len {
                return Err(IntegrityError::IdTooLong { id, limit: config.max_id_len });
            } else if len > limit {
                return Err(IntegrityError::CursorTooLong { id, len, limit });
            } else if !needed.fits_in(budget) {
                return Err(IntegrityError::StepTooHeavy { id, needed, budget });
            } else if let Some(id) = ids.replace(id) {
                return Err(IntegrityError::DuplicateId { id });
            }
        }
        Ok(())
    }
}
