//! The steps by which code comes onto a chain: it is authorized, applied, and on a parachain given the go-ahead.
//!
//! The system pallet has had the calls for that since 2024. Before, a parachain's own pallet had them.

use super::Passage;
use crate::blob::backend::code_of;
use crate::blob::code::Code;
use codec::{Decode, Encode};
use mbm_chain::{BlockInput, Halt, Shortcut, Stage, Way};
use mbm_primitives::storage::Item;
use mbm_state::Hash;
use mbm_text::hex;
use serde_json::json;

const PENDING: &str = "PendingValidationCode";
const AUTHORIZED: &str = "AuthorizedUpgrade";

/// Whether the chain is to look at the code's name and version.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Checked {
    Yes,
    No,
}

/// Why a step did not happen.
#[derive(Debug, thiserror::Error)]
pub enum Setback {
    #[error("the chain does not have {0}")]
    Absent(Way),
    #[error("{0}")]
    Refused(String),
    #[error("`{call}` failed: {cause}")]
    Failed { call: String, cause: String },
    #[error("a block could not be built: {0}")]
    Halted(mbm_chain::Fault),
    #[error(transparent)]
    Storage(#[from] mbm_primitives::Error),
    /// mbm cannot take this step, and the chain is not at fault.
    #[error(transparent)]
    Shortcut(Shortcut),
}

impl From<Halt> for Setback {
    fn from(halt: Halt) -> Self {
        Self::Halted(halt.cause)
    }
}

/// Where a parachain keeps its next code until the go-ahead.
pub fn pending_key(running: &Code) -> Option<[u8; 32]> {
    Some(Item::prefix_of(running.facts.parachain_pallet.as_ref()?, PENDING))
}

impl<'c> Passage<'_, 'c> {
    /// The pallet that authorizes code, and its call that applies it.
    fn authority(&self) -> Option<(&'c str, [u8; 2])> {
        let facts = &self.code.facts;
        let own = facts.parachain_pallet.as_deref().map(|it| (it, "enact_authorized_upgrade"));
        [("System", "apply_authorized_upgrade")]
            .into_iter()
            .chain(own)
            .find_map(|(pallet, call)| Some((pallet, facts.schema.call_indices(pallet, call)?)))
    }

    pub(super) fn authorized(&self) -> Option<Hash> {
        self.state().get(&Item::prefix_of(self.authority()?.0, AUTHORIZED))?.first_chunk().copied()
    }

    /// The code in an `item` of the parachain's pallet.
    pub(super) fn code_in(&self, item: &str) -> Option<Vec<u8>> {
        let key = Item::prefix_of(self.code.facts.parachain_pallet.as_ref()?, item);
        Vec::decode(&mut self.state().get(&key)?).ok().filter(|it| !it.is_empty())
    }

    pub(super) fn pending_code(&self) -> Option<Vec<u8>> {
        self.code_in(PENDING)
    }

    pub(super) fn authorizing_call(&self, code: &Code, checked: Checked) -> Option<Vec<u8>> {
        let (pallet, code_hash, is_checked) =
            (self.authority()?.0, hex(&code.blob.code_hash()), checked == Checked::Yes);
        let call = |name: &str, arguments| {
            self.code.facts.schema.encode_call(&format!("{pallet}.{name}"), &arguments).ok()
        };
        let unchecked = call("authorize_upgrade_without_checks", json!({ "code_hash": code_hash }));
        (unchecked.filter(|_| !is_checked))
            .or_else(|| {
                call(
                    "authorize_upgrade",
                    json!({ "code_hash": code_hash, "check_version": is_checked }),
                )
            })
            .or_else(|| call("authorize_upgrade", json!({ "code_hash": code_hash })))
    }

    /// Removes any authorization, which would otherwise pass for the work of the next call.
    pub(super) fn revoke(&mut self) -> Result<(), Setback> {
        let pallet = self.authorized().and(self.authority()).map(|(pallet, _)| pallet);
        Ok(self.chain.edit(Vec::from_iter(
            pallet.map(|it| (Item::prefix_of(it, AUTHORIZED).into(), None)),
        ))?)
    }

    /// Makes `call`, which must leave `code` authorized.
    pub(super) fn authorize(&mut self, way: Way, call: &[u8], code: &Code) -> Result<(), Setback> {
        self.revoke()?;
        let cause = self.as_root(way, call)?.failures.pop();
        match self.authorized() == Some(code.blob.code_hash()) {
            true => Ok(()),
            false => Err(Setback::Refused(cause.unwrap_or("the call was not made".into()))),
        }
    }

    pub(super) fn write_authorization(
        &mut self,
        code: &Code,
        checked: Checked,
    ) -> Result<(), Setback> {
        let (pallet, _) = self.authority().ok_or(Setback::Shortcut(Shortcut::NoCall))?;
        let (key, hash) = (Item::prefix_of(pallet, AUTHORIZED), code.blob.code_hash());
        // At first it was the hash alone.
        let value = Some((hash, checked == Checked::Yes).encode())
            .filter(|it| self.code.facts.schema.validate(&key, it).is_ok());
        Ok(self.chain.edit(vec![(key.into(), Some(value.unwrap_or(hash.into())))])?)
    }

    /// Sends the authorized `code`, in a transaction that anybody can make.
    pub(super) fn apply(&mut self, code: &Code) -> Result<(), Setback> {
        const BARE_VERSION_4: u8 = 4;
        const GENERAL_VERSION_5: [u8; 2] = [0x45, 0];
        let (facts, (_, indices)) =
            (&self.code.facts, self.authority().ok_or(Setback::Shortcut(Shortcut::NoCall))?);
        let failed = |cause| Setback::Failed { call: facts.schema.name_call(indices), cause };
        let call = (indices, &code.bytes).encode();
        // FRAME is moving such calls from bare transactions to ones that have extensions and no signature.
        let general = facts
            .least_extensions()
            .map(|it| [&GENERAL_VERSION_5[..], &it, &call].concat().encode());
        let included = self.include(Stage::Apply, [&[BARE_VERSION_4][..], &call].concat().encode());
        let block = included.or_else(|first| {
            general.and_then(|it| self.include(Stage::Apply, it).ok()).ok_or(first)
        });
        let block = block
            .map_err(|it| if let Setback::Refused(cause) = it { failed(cause) } else { it })?;

        let receipt = block.receipts(&facts.schema).pop();
        let rejection = receipt
            .iter()
            .flat_map(|it| &it.events)
            .find_map(|it| Some(facts.failure_in_event(it)?.to_string()));
        let has_arrived = self.pending_code().as_ref() == Some(&code.bytes)
            || code_of(self.state()) == Some(&code.bytes);
        match (receipt.and_then(|it| it.result.err()), rejection) {
            (Some(error), _) => Err(failed(error.name(&facts.schema))),
            (_, Some(cause)) => Err(failed(cause)),
            _ if !has_arrived => {
                Err(failed("it reported no error, and did not store the code".into()))
            }
            _ => Ok(()),
        }
    }

    /// Has the relay chain tell a parachain to take its pending code. Any other chain has it already.
    pub(super) fn go_ahead(&mut self, code: &Code) -> Result<(), Setback> {
        if self.pending_code().is_some() {
            let mut input = BlockInput::default();
            input.relay.go_ahead = true;
            self.build(Some(Stage::GoAhead), input)?;
        }
        let has_it = self.pending_code().is_none() && code_of(self.state()) == Some(&code.bytes);
        has_it.then_some(()).ok_or(Setback::Shortcut(Shortcut::NoGoAhead))
    }
}
