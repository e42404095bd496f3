//! Takes a state from its own runtime to just before the new runtime's first block.
//!
//! The old runtime builds one block first, so that a fault of the state is not blamed on the upgrade.
//! A parachain enacts the new code in that block, on the relay chain's go-ahead. On any other chain
//! the code is then written to `:code`, as `set_code` does.

use super::Options;
use super::code::{Code, CodeError};
use crate::runtime::{Fault, Objection, ReleaseInfo, RuntimeId};
use crate::substrate::LastUpgrade;
use codec::{Decode, Encode};
use mbm_primitives::Storage;
use mbm_primitives::storage::Item;
use mbm_state::wasm::CODE_KEY;
use mbm_state::{Hash, State};
use mbm_wasm::Effort;
use std::panic::resume_unwind;
use std::sync::Arc;

/// From `system_version` 3, new code waits here for one block, which it already builds.
const PENDING_CODE_KEY: &[u8] = b":pending_code";

#[derive(Debug, thiserror::Error)]
enum HandoverError {
    #[error("the state's own runtime cannot be run: {0}")]
    Unusable(CodeError),
    #[error(
        "the state's own runtime, {title}, cannot build a block on it, so the upgrade is not at fault: {cause}; if it needs an inherent that mbm does not know, give its data with --inherent ID=HEX"
    )]
    NoBlock { title: String, cause: Fault },
}

/// What is known of the runtime that the new one replaces.
#[derive(Default)]
pub struct Handover {
    pub old: Option<ReleaseInfo>,
    /// Unless it is the same code.
    pub old_code: Option<Arc<Code>>,
    pub old_id: Option<RuntimeId>,
    pub objections: Vec<Objection>,
    /// The root of the state on which the new runtime builds its first block.
    pub root: Option<Hash>,
}

/// The code that builds the next block on `state`.
pub fn code_of(state: &State) -> Option<&[u8]> {
    state.get(PENDING_CODE_KEY).or(state.get(CODE_KEY)).filter(|code| !code.is_empty())
}

fn put(state: &mut State, writes: &[(&[u8], Option<&[u8]>)]) -> Result<(), mbm_primitives::Error> {
    let mut session = state.session();
    writes.iter().try_for_each(|(key, value)| match value {
        Some(value) => session.put(key, value),
        None => session.remove(key),
    })?;
    state.commit(session.finish());
    Ok(())
}

pub fn set_code(state: &mut State, code: &[u8]) -> Result<(), mbm_primitives::Error> {
    put(state, &[(CODE_KEY, Some(code)), (PENDING_CODE_KEY, None)])
}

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
    (len > limit).then_some(Objection::TooLarge { len, limit })
}

/// The state after a block in which the parachain has taken `new` on the go-ahead, if it does so.
fn with_go_ahead(state: &State, old: &Code, new: &Code) -> Option<State> {
    let key = Item::prefix_of(old.facts.parachain_pallet.as_ref()?, "PendingValidationCode");
    let mut state = state.clone();
    put(&mut state, &[(&key, Some(&new.bytes.encode()))]).ok()?;
    old.driver().build_empty_block(&mut old.api(), &mut state, true).ok()?;
    (code_of(&state) == Some(&new.bytes) && state.get(&key).is_none()).then_some(state)
}

pub fn hand_over(state: &mut State, new: &Code, options: &Options) -> Result<Handover, Fault> {
    std::thread::scope(|scope| {
        let newer_feature = scope.spawn(|| mbm_wasm::newer_feature(&new.bytes));
        let mut handover = enact(state, new, options)?;
        let newer_feature = newer_feature.join().unwrap_or_else(|panic| resume_unwind(panic))?;
        handover.objections.extend(newer_feature.map(Objection::NewerWasm));
        Ok(handover)
    })
}

fn enact(state: &mut State, new: &Code, options: &Options) -> Result<Handover, Fault> {
    let own = code_of(state).filter(|code| *code != new.bytes);
    let own = own
        .map(|code| Code::new(code.into(), options, Effort::Least).map_err(HandoverError::Unusable))
        .transpose()?;
    let too_large = own.as_ref().and_then(|old| size_objection(state, old, new));
    let old = own.as_ref().or(code_of(state).map(|_| new));
    if let Some(old) = old {
        state.set_version(old.facts.state_version);
        for (key, value) in old.facts.fund_stand_ins(state).unwrap_or_default() {
            put(state, &[(&key, Some(&value))])?;
        }
        // Parachains from before 2022 know no go-ahead, and get the code as other chains do.
        match with_go_ahead(state, old, new) {
            Some(enacted) => *state = enacted,
            None => {
                let built = old.driver().build_empty_block(&mut old.api(), state, false);
                built.map_err(|cause| HandoverError::NoBlock { title: old.title(), cause })?;
            }
        }
    }
    if code_of(state) != Some(&new.bytes) {
        set_code(state, &new.bytes)?;
    }
    let version = old.map(|old| old.facts.version.clone()).or_else(|| LastUpgrade::in_state(state));
    let of_version = version.iter().flat_map(|old| objections(old, &new.facts.version));
    Ok(Handover {
        old: old.map(|old| ReleaseInfo::new(&old.name(), old.facts.metadata.clone())),
        old_id: version.as_ref().map(|it| it.id(old.map(|old| old.blob.code_hash()))),
        objections: of_version.chain(too_large).collect(),
        root: Some(state.root()),
        old_code: own.map(Arc::new),
    })
}
