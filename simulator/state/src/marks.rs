//! What is known of a state beside its entries: whose it is, and whether it is all of the real one.
//!
//! Marks stay with a state through forks, exports, snapshots and databases, so that a result on a
//! partial or unverified state always says so. Each of those stores them as the same JSON object.

use serde::{Deserialize, Serialize};

/// Where a state is from, and how far it can be trusted. The default is a whole state with no name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Marks {
    /// The chain's name, as its node or its spec gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chain: Option<String>,
    /// Its token's symbol, from the same source.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_symbol: Option<String>,
    /// How many of an amount's last digits are a fraction of that token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_decimals: Option<u8>,
    /// If only some pallets were fetched, those that were asked for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub only_pallets: Vec<String>,
    /// Nothing has shown that these are the entries of the block that they claim to be from.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unverified: bool,
    /// mbm made the entries up.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub made_up: bool,
    /// Somebody has set some of its entries by hand.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub changed: bool,
}

impl Marks {
    pub(crate) fn to_json(&self) -> Vec<u8> {
        serde_json::to_vec(self).expect("strings and flags are always JSON")
    }

    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }
}
