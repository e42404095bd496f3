//! Safe choices for the lane's config.

use super::Scope;
use super::calls::crate_of;
use frame_support::traits::{Contains, GetCallMetadata};
use scale_info::{TypeDef, TypeInfo};

/// The SDK's crates by whose calls a chain is governed.
const GOVERNING: [&str; 8] = [
    "pallet_collective",
    "pallet_conviction_voting",
    "pallet_democracy",
    "pallet_preimage",
    "pallet_ranked_collective",
    "pallet_referenda",
    "pallet_sudo",
    "pallet_whitelist",
];

frame_support::parameter_types! {
    /// As the lane's `Scope`: all users wait for an ordinary migration, and nobody for an online map.
    pub const NothingOpen: Scope = Scope::Open(&[]);
}

/// As the lane's `Governance`: the calls of Sudo, OpenGov, Democracy and collectives, whatever their pallets are named.
pub struct UsualGovernance;

impl<Call: GetCallMetadata + TypeInfo> Contains<Call> for UsualGovernance {
    fn contains(call: &Call) -> bool {
        let TypeDef::Variant(pallets) = Call::type_info().type_def else { return false };
        let own = call.get_call_metadata().pallet_name;
        let pallet = pallets.variants.iter().find(|it| it.name == own);
        pallet.and_then(crate_of).is_some_and(|name| GOVERNING.contains(&name))
    }
}
