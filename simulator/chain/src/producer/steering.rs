//! What a person does to a chain between its blocks: an upgrade, a call, or a failure on purpose.

use super::Producer;
use crate::{
    BlockInput, BlockOutcome, Enactment, Fault, Queue, RuntimeUpgrade, Writes, catch_panic,
};
use codec::Encode;
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::Origin;
use serde_json::{Value, json};
use std::sync::Arc;

/// How an upgrade came onto a chain.
#[derive(Clone, Default)]
pub struct Enacted {
    /// The blocks that the old code built for it.
    pub blocks: Vec<Arc<BlockOutcome>>,
    /// Its writes have gone to the next block.
    pub enactment: Enactment,
}

impl<'r> Producer<'r> {
    /// Gives the sources what they need in the state.
    pub fn set_up_traffic(&mut self) -> Result<(), mbm_primitives::Error> {
        let writes = self.sources.iter().flat_map(|it| it.set_up(self.runtime, self.chain.state()));
        self.chain.edit(writes.collect())
    }

    /// Changes the state outside any block.
    pub fn edit(&mut self, writes: Writes) -> Result<(), mbm_primitives::Error> {
        self.chain.edit(writes).map(|()| self.read_state())
    }

    /// Has the next block be the first of `upgrade`. After an error the chain is as it was.
    pub fn enact(&mut self, upgrade: &'r dyn RuntimeUpgrade) -> Result<Enacted, Fault> {
        let enact_after = |writes: Writes| -> Result<_, Fault> {
            let mut chain = self.chain.clone();
            chain.backend = upgrade.backend();
            chain.edit(writes)?;
            let (result, blocks) = chain.gathering(|chain| catch_panic(|| upgrade.enact(chain))?);
            Ok((chain, result, blocks))
        };
        // What is meant for the next block goes into the old code's, if that builds one.
        let (mut chain, mut enactment, mut blocks) = enact_after(self.next.writes.clone())?;
        if blocks.is_empty() && enactment.is_ok() && !self.next.writes.is_empty() {
            (chain, enactment, blocks) = enact_after(Writes::new())?;
        } else if enactment.is_ok() {
            self.next.writes.clear();
        }
        let mut enactment = enactment.inspect_err(|it| chain.note_limit(it))?;
        (self.sources, self.chain, self.is_enacting) = (chain.backend.traffic(), chain, true);
        self.next.writes.splice(..0, std::mem::take(&mut enactment.writes));
        self.read_state();
        self.name_migrations();
        Ok(Enacted { blocks, enactment })
    }

    /// Takes back what was meant for a block that could not be built, all but these `writes`.
    pub fn call_off(&mut self, writes: Writes) {
        (self.next, self.is_enacting) = (BlockInput { writes, ..BlockInput::default() }, false);
        self.read_state();
    }

    /// The transaction with which `origin` makes `call`, if the runtime can make one.
    pub fn transaction(&self, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        // What is yet to be written may have the sender's nonce.
        let state = crate::with_writes(self.state(), &self.next.writes).ok()?;
        catch_panic(|| self.runtime.transaction(&mut state.session(), origin, call)).ok().flatten()
    }

    /// The encoded call `force_set_cursor`, on a FRAME runtime whose lane can let it in.
    pub fn lane_call_to_set_cursor(&self, cursor: Value) -> Option<Vec<u8>> {
        let name = format!("{}.force_set_cursor", self.description.engine_pallet);
        let call = self.schema.encode_call(&name, &json!({ "cursor": cursor }));
        call.ok().filter(|_| self.description.has_lane)
    }

    /// Has the next block make `call` as root by itself. Returns whether the chain can.
    pub fn schedule_root_call(&mut self, call: &[u8]) -> bool {
        let writes = self.runtime.schedule_root_call(self.state(), call);
        writes.map(|writes| self.next.writes.extend(writes)).is_some()
    }

    /// Has a transaction arrive for the next block.
    pub fn submit(&mut self, queue: Queue, transaction: Vec<u8>) {
        self.next.arrivals.push((queue, transaction));
    }

    /// Gives the next step a cursor that it cannot decode, which every engine reports as a failure.
    ///
    /// Returns whether a migration is running, and such a cursor fails it or halts the block.
    pub fn break_cursor(&mut self) -> bool {
        let Some(cursor) = self.active_cursor() else { return false };
        let broken = [vec![], vec![0xff; 64]].into_iter().find_map(|junk| {
            let broken = Cursor::Active(ActiveCursor { inner_cursor: Some(junk), ..cursor });
            let mut trial = self.fork();
            trial.next.writes.push((self.engine.cursor.into(), Some(broken.encode())));
            let writes = trial.next.writes.clone();
            let has_effect = match trial.produce(None) {
                Ok(produced) => produced.block.built.failure.is_some(),
                // A block that would halt anyway says nothing about the failure.
                Err(_) => self.fork().produce(None).is_ok(),
            };
            has_effect.then_some(writes)
        });
        broken.map(|writes| self.next.writes = writes).is_some()
    }
}
