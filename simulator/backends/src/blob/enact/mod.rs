//! Takes a chain from its own runtime to just before a new runtime's first block, as governance would.
//!
//! The old runtime builds one block first, so that a fault of the state is not blamed on the upgrade. Then
//! `root` has the code authorized, or dispatches the `proposal`, and `delivery` applies the code and waits
//! for the go-ahead. `again` does all that once more, under the new runtime.

mod again;
mod delivery;
mod proposal;
mod root;

pub use again::try_another;

use super::backend::{PENDING_CODE_KEY, WasmChain, code_of};
use super::code::Code;
use super::loading::Inspection;
use crate::substrate::MAX_CODE_BYTES;
use codec::Decode;
use delivery::{Checked, Setback};
use mbm_chain::system::LastUpgrade;
use mbm_chain::{
    Admission, BlockInput, BlockOutcome, Blockchain, Delivery, Enactment, Fault, Halt,
    Inconclusive, Objection, Pool, ProposalFault, Queue, Shortcut, SizeBound, Stage, Way,
};
use mbm_primitives::BlockNumber;
use mbm_primitives::{hashing::blake2_256, storage::Item};
use mbm_state::wasm::CODE_KEY;
use mbm_state::{Hash, State};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A chain on its way to new code. Cloning it forks the chain.
#[derive(Clone)]
struct Passage<'r, 'c> {
    chain: Blockchain<'r>,
    /// The code that it runs.
    code: &'c Code,
    stages: BTreeMap<BlockNumber, Stage>,
    /// The hash of the last code that a block has told the relay chain of.
    announced: Option<Hash>,
}

impl<'r, 'c> Passage<'r, 'c> {
    fn new(chain: &Blockchain<'r>, code: &'c Code) -> Self {
        Self { chain: chain.clone(), code, stages: BTreeMap::new(), announced: None }
    }

    /// A fork on which mbm's own limits only mean that some way does not work.
    fn apart(&self) -> Self {
        Self { chain: self.chain.fork_apart(), ..self.clone() }
    }

    fn state(&self) -> &State {
        self.chain.state()
    }

    /// Also returns what became of the input's watched transaction.
    fn build(
        &mut self,
        stage: Option<Stage>,
        input: BlockInput,
    ) -> Result<(Arc<BlockOutcome>, Option<Admission>), Halt> {
        let input = BlockInput { wants_candidate: stage.is_some(), ..input };
        let block = self.chain.build(input, &mut Pool::default(), None)?;
        self.stages.extend(stage.map(|stage| (block.outcome.built.number, stage)));
        self.announced =
            self.code_in("NewValidationCode").as_deref().map(blake2_256).or(self.announced);
        Ok((block.outcome, block.pool_change.answer))
    }

    /// Builds a block with `transaction`. It stays unbuilt if a pool would refuse that, or it does not get in.
    fn include(
        &mut self,
        stage: Stage,
        transaction: Vec<u8>,
    ) -> Result<Arc<BlockOutcome>, Setback> {
        let input = BlockInput {
            arrivals: vec![(Queue::Users, transaction.clone())],
            watched: Some(0),
            ..BlockInput::default()
        };
        let mut fork = self.clone();
        let (block, admission) = fork.build(Some(stage), input)?;
        if let Some(Admission::Dropped(cause) | Admission::Closed(cause) | Admission::Held(cause)) =
            admission
        {
            return Err(Setback::Refused(cause.name(&self.code.facts.schema)));
        }
        self.code.offer_to_pool(self.state(), &transaction).map_err(|cause| {
            Setback::Refused(format!("a node's pool would not take the transaction, as {cause}"))
        })?;
        *self = fork;
        Ok(block)
    }

    /// Authorizes `code` by the first way that works, or else by a raw write.
    fn authorize_somehow(
        &mut self,
        code: &Code,
        checked: Checked,
        enactment: &mut Enactment,
    ) -> Result<(), Setback> {
        let call =
            self.authorizing_call(code, checked).ok_or(Setback::Shortcut(Shortcut::NoCall))?;
        let tried = |way| {
            let mut fork = self.apart();
            fork.authorize(way, &call, code).ok().map(|()| (way, fork))
        };
        match enactment.way.into_iter().chain(Way::ALL).find_map(tried) {
            Some((way, fork)) => (enactment.way, *self) = (Some(way), fork),
            None => {
                self.write_authorization(code, checked)?;
                enactment.shortcuts.push(Shortcut::Authorization);
            }
        }
        Ok(())
    }

    /// Before the go-ahead existed, a parachain went by relay block numbers, and mbm makes those up.
    fn ensure_go_ahead(&self) -> Result<(), Setback> {
        let facts = &self.code.facts;
        let lacks_it = facts.parachain_pallet.is_some()
            && facts.schema.pallet_with(&["UpgradeRestrictionSignal"]).is_none();
        if lacks_it { Err(Setback::Shortcut(Shortcut::NoGoAhead)) } else { Ok(()) }
    }

    fn take_on(&mut self, new: &Code, enactment: &mut Enactment) -> Result<(), Setback> {
        let has_other_version = enactment.objections.iter().any(|it| {
            matches!(it, Objection::OtherName { .. } | Objection::VersionNotRaised { .. })
        });
        let is_set = self.code.bytes != new.bytes && code_of(self.state()) == Some(&new.bytes);
        if is_set || self.pending_code().as_ref() == Some(&new.bytes) {
            return self.go_ahead(new);
        }
        self.ensure_go_ahead()?;
        let is_authorized = self.authorized() == Some(new.blob.code_hash());
        // Whoever allows the version has not thereby mended a proposal that asks for its check.
        if let Some(proposal) =
            enactment.proposal.as_mut().filter(|_| is_authorized && has_other_version)
        {
            match self.apply(new) {
                Ok(()) => return self.go_ahead(new),
                Err(setback) => {
                    proposal.faults.push(ProposalFault::NotApplied(setback.to_string()))
                }
            }
        }
        if !is_authorized || has_other_version {
            self.authorize_somehow(
                new,
                if has_other_version { Checked::No } else { Checked::Yes },
                enactment,
            )?;
        }
        self.apply(new)?;
        self.go_ahead(new)
    }
}

fn version_objections(old: &LastUpgrade, new: &LastUpgrade) -> Vec<Objection> {
    let other_name = (old.spec_name != new.spec_name)
        .then(|| Objection::OtherName { old: old.spec_name.clone(), new: new.spec_name.clone() });
    let not_raised = (new.spec_version <= old.spec_version)
        .then_some(Objection::VersionNotRaised { old: old.spec_version, new: new.spec_version });
    other_name.into_iter().chain(not_raised).collect()
}

/// The first limit that the code is over. `running` has the chain's limits.
fn size_objection(
    state: &State,
    running: &Code,
    new: &Code,
    unpacked_len: u64,
) -> Option<Objection> {
    const UNPACKING_FACTOR: u64 = 10;
    // A `HostConfiguration` starts with `max_code_size`. A genesis has none.
    let of_relay = running.facts.parachain_pallet.as_ref().map(|pallet| {
        let stored = state.get(&Item::prefix_of(pallet, "HostConfiguration"));
        u64::from(stored.and_then(|mut it| u32::decode(&mut it).ok()).unwrap_or(MAX_CODE_BYTES))
    });
    let lengths = running.facts.schema.constant("System", "BlockLength").unwrap_or_default();
    let len = new.bytes.len() as u64;
    [
        (SizeBound::Relay, len, of_relay),
        (SizeBound::Block, len, lengths["max"]["operational"].as_u64()),
        (SizeBound::Unpacked, unpacked_len, of_relay.map(|it| it * UNPACKING_FACTOR)),
    ]
    .into_iter()
    .find_map(|(bound, len, limit)| {
        Some(Objection::TooLarge { bound, len, limit: limit.filter(|it| len > *it)? })
    })
}

/// What one block of `chain` needs to bring `new`. The authorization is written, so that no client's nonce is used up.
pub fn delivery_of(
    new: &Code,
    chain: &Blockchain,
    running: &Code,
) -> Result<Option<Delivery>, Objection> {
    let mut passage = Passage::new(chain, running);
    if running.bytes == new.bytes || passage.pending_code().as_ref() == Some(&new.bytes) {
        return Ok(None);
    }
    version_objections(&running.facts.version, &new.facts.version).pop().map_or(Ok(()), Err)?;
    let tried =
        passage.ensure_go_ahead().and_then(|()| passage.write_authorization(new, Checked::Yes));
    match tried.and_then(|()| passage.apply(new)) {
        Ok(()) => Ok(passage.chain.head().map(|block| Delivery {
            writes: block.edits.writes(),
            transaction: block.encoded.extrinsics.last().cloned(),
        })),
        Err(Setback::Shortcut(_)) => Ok(Some(Delivery {
            writes: vec![(CODE_KEY.into(), Some(new.bytes.clone()))],
            transaction: None,
        })),
        Err(setback) => Err(Objection::Refused(setback.to_string())),
    }
}

/// Brings the runtime under test onto `chain`, by `proposal` if there is one.
pub fn hand_over(
    chain: &mut Blockchain,
    backend: &WasmChain,
    inspection: &Inspection,
    proposal: Option<&[u8]>,
) -> Result<Enactment, Fault> {
    let (state, new) = (chain.state(), backend.under_test());
    let old = code_of(state).map(|_| backend.code_for(state)).transpose().map_err(|cause| {
        Inconclusive::OldRuntime(format!("the state's own runtime cannot be run: {cause}"))
    })?;
    let version = old.map(|old| old.facts.version.clone()).or_else(|| LastUpgrade::in_state(state));
    let mut objections =
        version.map(|old| version_objections(&old, &new.facts.version)).unwrap_or_default();
    let too_large = size_objection(state, old.unwrap_or(new), new, inspection.unpacked_len);
    objections.extend(too_large.clone().into_iter().chain(inspection.objections(old, new)));
    let mut enactment = Enactment { objections, ..Enactment::default() };

    let taken = match old {
        Some(old) => {
            let mut passage = Passage::new(chain, old);
            passage.build(Some(Stage::Ordinary), BlockInput::default()).map_err(|halt| {
                Inconclusive::OldRuntime(format!(
                    "the state's own runtime, {}, cannot build a block on it, so the upgrade is not at fault: {}; if it needs an inherent that mbm does not know, give its data with --inherent ID=HEX",
                    old.title(),
                    halt.cause
                ))
            })?;
            if let Some(call) = proposal {
                passage.propose(call, new, &mut enactment)?;
            }
            let taken = passage.take_on(new, &mut enactment);
            passage.chain.inconclusive().cloned().map_or(Ok(()), Err)?;
            (*chain, enactment.stages) = (passage.chain, passage.stages);
            taken
        }
        None if proposal.is_some() => return Err(proposal::Unusable::NoRuntime.into()),
        None => Err(Setback::Shortcut(Shortcut::NoOldCode)),
    };
    if let Err(setback) = taken {
        let shortcut =
            if let Setback::Shortcut(it) = &setback { it.clone() } else { Shortcut::Refused };
        if shortcut == Shortcut::Refused && too_large.is_none() {
            enactment.objections.push(Objection::Refused(setback.to_string()));
        }
        enactment.shortcuts.push(shortcut);
        let pending = old.and_then(delivery::pending_key).map(|key| (key.into(), None));
        let code = [(CODE_KEY.into(), Some(new.bytes.clone())), (PENDING_CODE_KEY.into(), None)];
        chain.edit(code.into_iter().chain(pending).collect())?;
    }
    Ok(enactment)
}
