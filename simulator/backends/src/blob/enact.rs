//! Takes a chain from its own runtime to just before a new runtime's first block.
//!
//! The old runtime builds one block first, so that a fault of the state is not blamed on the upgrade.
//! A parachain enacts the new code in that block, on the relay chain's go-ahead. On any other chain
//! the code is then written to `:code`, as `set_code` does.

use super::backend::{PENDING_CODE_KEY, WasmChain, code_of};
use super::code::Code;
use codec::{Decode, Encode};
use mbm_chain::system::LastUpgrade;
use mbm_chain::{BlockInput, Blockchain, Fault, Inconclusive, Objection, Pool};
use mbm_primitives::storage::Item;
use mbm_state::State;
use mbm_state::wasm::CODE_KEY;

fn objections(old: &LastUpgrade, new: &LastUpgrade) -> Vec<Objection> {
    let other_name = (old.spec_name != new.spec_name)
        .then(|| Objection::OtherName { old: old.spec_name.clone(), new: new.spec_name.clone() });
    let not_raised = (new.spec_version <= old.spec_version)
        .then_some(Objection::VersionNotRaised { old: old.spec_version, new: new.spec_version });
    other_name.into_iter().chain(not_raised).collect()
}

/// A parachain refuses code over the relay chain's `max_code_size`, with which its `HostConfiguration` starts.
/// A genesis has none, and the limit of mbm's made-up relay chain says nothing of the real one.
fn size_objection(state: &State, old: &Code, new: &Code) -> Option<Objection> {
    let key = Item::prefix_of(old.facts.parachain_pallet.as_ref()?, "HostConfiguration");
    let (len, limit) = (new.bytes.len() as u64, u32::decode(&mut state.get(&key)?).ok()?.into());
    (len > limit && old.bytes != new.bytes).then_some(Objection::TooLarge { len, limit })
}

/// A fork with a block in which the parachain has taken `new` on the go-ahead, if it does so.
fn with_go_ahead<'r>(chain: &Blockchain<'r>, old: &Code, new: &Code) -> Option<Blockchain<'r>> {
    let key = Item::prefix_of(old.facts.parachain_pallet.as_ref()?, "PendingValidationCode");
    let (mut fork, mut input) = (chain.clone(), BlockInput::default());
    fork.edit(vec![(key.into(), Some(new.bytes.encode()))]).ok()?;
    input.relay.go_ahead = true;
    fork.build(input, &mut Pool::default(), None).ok()?;
    (code_of(fork.state()) == Some(&new.bytes) && fork.state().get(&key).is_none()).then_some(fork)
}

fn build_last_old_block(
    chain: &mut Blockchain,
    old: &Code,
    new: &Code,
) -> Result<(), Inconclusive> {
    // Parachains from before 2022 know no go-ahead, and get the code as other chains do.
    if let Some(enacted) = with_go_ahead(chain, old, new) {
        *chain = enacted;
        return Ok(());
    }
    chain.build(BlockInput::default(), &mut Pool::default(), None).map(drop).map_err(|halt| {
        Inconclusive::OldRuntime(format!(
            "the state's own runtime, {}, cannot build a block on it, so the upgrade is not at fault: {}; if it needs an inherent that mbm does not know, give its data with --inherent ID=HEX",
            old.title(),
            halt.cause
        ))
    })
}

/// Returns why a real chain would have refused the runtime under test.
pub fn hand_over(chain: &mut Blockchain, backend: &WasmChain) -> Result<Vec<Objection>, Fault> {
    let (state, new) = (chain.state(), backend.under_test());
    let old = code_of(state).map(|_| backend.code_for(state)).transpose().map_err(|cause| {
        Inconclusive::OldRuntime(format!("the state's own runtime cannot be run: {cause}"))
    })?;
    let version = old.map(|old| old.facts.version.clone()).or_else(|| LastUpgrade::in_state(state));
    let mut found = version.map(|old| objections(&old, &new.facts.version)).unwrap_or_default();
    if let Some(old) = old {
        found.extend(size_objection(state, old, new));
        build_last_old_block(chain, old, new)?;
    }
    if code_of(chain.state()) != Some(&new.bytes) {
        chain.edit(vec![
            (CODE_KEY.into(), Some(new.bytes.clone())),
            (PENDING_CODE_KEY.into(), None),
        ])?;
    }
    Ok(found)
}
