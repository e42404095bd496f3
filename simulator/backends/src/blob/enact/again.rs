//! Tries the next upgrade under the new runtime. Its own code stands in for the next one.

use super::Passage;
use super::delivery::{Checked, Setback};
use crate::blob::code::Code;
use mbm_chain::{Blockchain, Followup, Way};
use mbm_primitives::Origin;

pub fn try_another(chain: &Blockchain, code: &Code, way: Way) -> Followup {
    let passage = Passage::new(chain, code);
    let Some(call) = passage.authorizing_call(code, Checked::No) else { return Followup::Unknown };
    let by = |way| -> Result<(), Setback> {
        let mut fork = passage.clone();
        fork.authorize(way, &call, code)?;
        fork.apply(code)?;
        fork.go_ahead(code)
    };
    let Err(setback) = by(way) else { return Followup::Possible };
    // A pallet that is still there, and does not work, was hardly meant to be closed. Nothing shows whether the
    // relay chain is still meant to be root.
    let may_be_gone = match way {
        Way::Sudo => code.facts.signed_call(chain.state(), Origin::Root, &[]).is_none(),
        Way::Scheduler => code.facts.scheduled_call(chain.state(), &[]).is_none(),
        Way::RelayChain => true,
    };
    match Way::ALL.into_iter().find(|other| may_be_gone && *other != way && by(*other).is_ok()) {
        Some(other) => Followup::OnlyBy(other),
        None => Followup::Impossible(setback.to_string()),
    }
}
