//! Has a chain make a call as root, by each of the ways that chains have.

use super::Passage;
use super::delivery::Setback;
use codec::Encode;
use mbm_chain::{BlockInput, Stage, Way};
use mbm_primitives::storage::Item;
use mbm_primitives::{Origin, Weight};
use serde_json::Value;

/// A queue may come to a message only in the block after the one that brings it.
const BLOCKS_FOR_A_MESSAGE: usize = 2;

/// What making a call took and gave.
#[derive(Default)]
pub struct Dispatched {
    /// The keys that mbm wrote in order to make it.
    pub staged: Vec<Vec<u8>>,
    /// Why the call failed, or any call inside it. Other calls of the same blocks are here too.
    pub failures: Vec<String>,
    pub events: Vec<Value>,
}

impl Passage<'_, '_> {
    /// An error means that the call was not made. One that was made and failed shows in `Dispatched`.
    pub(super) fn as_root(&mut self, way: Way, call: &[u8]) -> Result<Dispatched, Setback> {
        let (facts, mut dispatched, mut input) =
            (&self.code.facts, Dispatched::default(), BlockInput::default());
        let absent = || Setback::Absent(way);
        let mut blocks = Vec::new();
        match way {
            Way::Sudo => {
                let transaction =
                    facts.signed_call(self.state(), Origin::Root, call).ok_or_else(absent)?;
                let included = self.include(Stage::RootCall, transaction);
                blocks.push(
                    included.or_else(|setback| self.sudo_with_no_weight(call).ok_or(setback))?,
                );
            }
            Way::Scheduler => {
                let writes = facts.scheduled_call(self.state(), call).ok_or_else(absent)?;
                dispatched.staged.extend(writes.iter().map(|(key, _)| key.clone()));
                self.chain.edit(writes)?;
                blocks.push(self.build(Some(Stage::RootCall), input)?.0);
            }
            Way::RelayChain => {
                let message =
                    facts.parachain_pallet.as_ref().and_then(|_| facts.relayed_call(call));
                input.relay.downward_messages.push(message.ok_or_else(absent)?);
                for _ in 0..BLOCKS_FOR_A_MESSAGE {
                    blocks.push(self.build(Some(Stage::RootCall), std::mem::take(&mut input))?.0);
                }
            }
        }
        for block in blocks {
            dispatched.events.extend(facts.schema.events(&block.events));
        }
        dispatched.failures.extend(
            dispatched.events.iter().filter_map(|it| Some(facts.failure_in_event(it)?.to_string())),
        );
        Ok(dispatched)
    }

    /// `set_code` declares a whole block, and so fits none inside `sudo`.
    fn sudo_with_no_weight(
        &mut self,
        call: &[u8],
    ) -> Option<std::sync::Arc<mbm_chain::BlockOutcome>> {
        let (facts, key) = (&self.code.facts, self.state().get(&Item::prefix_of("Sudo", "Key"))?);
        let wrapper = facts.schema.call_indices("Sudo", "sudo_unchecked_weight")?;
        let call = [&wrapper[..], call, &Weight::ZERO.encode()].concat();
        let mut account = [0; 32];
        account.iter_mut().zip(key).for_each(|(own, byte)| *own = *byte);
        let transaction = facts.signed_call(self.state(), Origin::Signed(account), &call)?;
        self.include(Stage::RootCall, transaction).ok()
    }
}
