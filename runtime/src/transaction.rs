//! A transaction, and the two ways in which one can come to nothing.
//!
//! The host offers transactions to `BlockBuilder::apply`. An `Exclusion` keeps one out of the
//! block, and says whether to try again. A `TransactionFailure` is the result of one that got in
//! and failed.

use crate::{ENGINE_INDEX, Pallet};
use alloc::{string::String, vec::Vec};
use codec::{Decode, Encode};
use mbm_primitives::Origin;
use scale_info::TypeInfo;

/// A call and its origin. Signatures are the host's business.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Transaction {
    /// Who makes the call.
    pub origin: Origin,
    /// The index of the pallet that it is for.
    pub pallet: u8,
    /// That pallet's call, encoded.
    pub call: Vec<u8>,
}

impl Transaction {
    /// A call to the pallet `M`.
    pub fn new<M: Pallet>(origin: Origin, call: &M::Call) -> Self {
        Self { origin, pallet: M::INDEX, call: call.encode() }
    }

    /// A call to the migration engine.
    pub fn to_engine(origin: Origin, call: &mbm_migrations::Call) -> Self {
        Self { origin, pallet: ENGINE_INDEX, call: call.encode() }
    }
}

/// Why a transaction is not in the block. It has changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Exclusion {
    /// Users wait until the upgrade ends.
    #[error("upgrade in progress")]
    UpgradeInProgress,
    /// It touches what the migration with this id has not finished with, or does not fit beside its
    /// step. Others may get in.
    #[error("it waits for the migration `{}`", mbm_primitives::Label(.0))]
    Held(Vec<u8>),
    /// It does not fit in this block, and will in an emptier one.
    #[error("the block is full")]
    BlockFull,
    /// No block can hold it.
    #[error("it weighs more than a block")]
    TooHeavy,
    /// It is not a call of this release, or it claims to be an inherent.
    #[error("it is not a transaction of this release")]
    Invalid,
}

/// Why a transaction that is in the block had no effect.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum TransactionFailure {
    /// Its origin may not make this call.
    BadOrigin,
    /// The pallet refused.
    Pallet {
        /// The pallet's index.
        index: u8,
        /// Its error, encoded.
        error: Vec<u8>,
    },
    /// It met stored data that it could not use.
    Storage {
        /// The key at fault.
        key: Option<Vec<u8>>,
        /// The cause, in words, since this is stored for people to read.
        message: String,
    },
}

impl From<mbm_primitives::Error> for TransactionFailure {
    fn from(error: mbm_primitives::Error) -> Self {
        use alloc::string::ToString;
        Self::Storage { key: error.key().map(Vec::from), message: error.kind().to_string() }
    }
}
