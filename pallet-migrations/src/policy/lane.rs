//! Whose transactions a FRAME chain holds back, where mbm's lane pallet does that in the executive's place.

use crate::records::PALLET;
use alloc::vec::Vec;
use codec::{Decode, Encode};
use mbm_primitives::storage::{Value, pallet_prefix};
use scale_info::TypeInfo;

/// It exists from an upgrade's first block until every migration has completed.
pub const HELD: Value<Held> = Value::new(PALLET, "Held");

/// It exists if the last block ended with migrations unfinished, and none running.
pub const STALLED: Value<()> = Value::new(PALLET, "Stalled");

/// A transaction that has to wait is refused with `UnknownTransaction::Custom` and this number.
pub const HELD_CODE: u8 = b'm';

/// Who waits for the migrations. Governance never does.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Held {
    /// All users.
    Everyone,
    /// Those who call one of these pallets. Each is given by the hash that its storage is under.
    Pallets(Vec<[u8; 16]>),
}

impl Held {
    /// Whether calls and hooks of the pallet with this name have to wait.
    pub fn covers(&self, pallet: &str) -> bool {
        match self {
            Self::Everyone => true,
            Self::Pallets(held) => held.contains(&pallet_prefix(pallet)),
        }
    }
}
