//! Dispatches the very call that voters are asked to approve, and finds out what it does.
//!
//! Two forks make a call that does nothing in its place. What differs between those two depends only on a
//! block's bytes, and what differs from both is the proposal's work.

use super::Passage;
use super::delivery::{Checked, Setback, pending_key};
use super::root::Dispatched;
use crate::blob::backend::{PENDING_CODE_KEY, code_of};
use crate::blob::code::Code;
use mbm_chain::{
    BlockInput, Enactment, MAX_SCHEDULED_BLOCKS, Proposal, ProposalFault, ProposedChange, Way,
};
use mbm_primitives::hashing::blake2_256;
use mbm_schema::show::side_by_side;
use mbm_schema::{Schema, ValueError};
use mbm_state::wasm::CODE_KEY;
use mbm_state::{Hash, Joined};
use mbm_text::hex;
use serde_json::json;
use std::collections::BTreeSet;

const MAX_LISTED_CHANGES: usize = 50;
/// The items that any call changes by being made, and those that belong to the upgrade itself.
const BOOKKEEPING: [&str; 8] = [
    "AuthorizedUpgrade",
    "BlockWeight",
    "EventCount",
    "EventTopics",
    "Events",
    "NewValidationCode",
    "NextFeeMultiplier",
    "DidSetValidationCode",
];

/// Why a proposal cannot be rehearsed.
#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    #[error(
        "the proposal is no call of {runtime}: {cause}; give the call that this chain itself dispatches"
    )]
    Undecodable { runtime: String, cause: ValueError },
    #[error("the state has no runtime that could dispatch the proposal")]
    NoRuntime,
    #[error(
        "neither Sudo, the Scheduler nor the relay chain can make a call as root here, so mbm cannot dispatch the proposal; --import-storage can set a Sudo key"
    )]
    NoWay,
}

fn described(schema: &Schema, Joined { child, key, own, other }: Joined) -> ProposedChange {
    let rows = |value: Option<&[u8]>| value.map(|it| schema.rows(key, it)).unwrap_or_default();
    let differing = side_by_side(rows(own), rows(other)).into_iter().filter(|row| row.differs());
    let fields = differing.map(|row| {
        let [before, after] = [row.before, row.after].map(|it| it.unwrap_or("nothing".into()));
        format!("{}: {before} -> {after}", row.field).trim_start_matches(": ").into()
    });
    let key = child.map_or_else(
        || schema.show_key(key),
        |id| format!("{} in the child trie {}", hex(key), hex(id)),
    );
    ProposedChange { key, fields: fields.collect() }
}

impl Passage<'_, '_> {
    /// The first way by which a call as root has an effect.
    fn working_way(&self, new: &Code) -> Option<Way> {
        const PROBE: &[u8] = b":mbm:probe";
        let store = json!({ "items": [[hex(PROBE), "0x01"]] });
        let store = self.code.facts.schema.encode_call("System.set_storage", &store).ok();
        Way::ALL.into_iter().find(|way| {
            let mut fork = self.apart();
            match self.authorizing_call(new, Checked::Yes) {
                Some(call) => fork.authorize(*way, &call, new).is_ok(),
                None => {
                    store.as_ref().is_some_and(|it| fork.as_root(*way, it).is_ok())
                        && fork.state().get(PROBE).is_some()
                }
            }
        })
    }

    /// The hash of any code that has been set, that is pending, and that is authorized.
    fn coming_code(&self) -> [Option<Hash>; 3] {
        let set = code_of(self.state()).filter(|it| **it != self.code.bytes).map(blake2_256);
        [set, self.pending_code().as_deref().map(blake2_256), self.authorized()]
    }

    /// What is wrong with the code that a proposal has brought about. `before` is the chain without it.
    fn code_fault(&self, before: &Self, expected: Hash) -> Option<ProposalFault> {
        let all @ [set, pending, _] = self.coming_code();
        let is_unannounced =
            pending.is_some() && pending != self.announced && pending != before.coming_code()[1];
        match all.into_iter().flatten().find(|hash| *hash != expected) {
            Some(found) => Some(ProposalFault::OtherCode { found, expected }),
            None if all == [None; 3] => Some(ProposalFault::NoCode),
            None if is_unannounced
                || set.is_some() && self.code.facts.parachain_pallet.is_some() =>
            {
                Some(ProposalFault::BypassesRelay)
            }
            None => None,
        }
    }

    /// Forks that make a remark in the place of a call of `len` bytes.
    fn baselines(&self, way: Way, len: usize) -> Vec<(Self, Dispatched)> {
        let baseline = |remark: Vec<u8>| {
            let call = self
                .code
                .facts
                .schema
                .encode_call("System.remark", &json!({ "remark": hex(&remark) }));
            let mut fork = self.apart();
            fork.as_root(way, &call.ok()?).ok().map(|dispatched| (fork, dispatched))
        };
        [Vec::new(), vec![1; len.min(1_000)]].into_iter().filter_map(baseline).collect()
    }

    fn note_changes(
        &self,
        baselines: &[(Self, Dispatched)],
        dispatched: &Dispatched,
        proposal: &mut Proposal,
    ) {
        let (Some((first, _)), Some((last, _))) = (baselines.first(), baselines.last()) else {
            return;
        };
        let (schema, pending) = (&self.code.facts.schema, pending_key(self.code));
        let staged = baselines.iter().map(|it| &it.1).chain([dispatched]).flat_map(|it| &it.staged);
        let noise: BTreeSet<_> = (first.state().differences(last.state()).map(|it| it.key))
            .chain(staged.map(Vec::as_slice))
            .chain([CODE_KEY, PENDING_CODE_KEY])
            .chain(pending.as_ref().map(|it| &it[..]))
            .collect();
        let is_bookkeeping =
            |key| schema.owner(key).is_some_and(|it| BOOKKEEPING.contains(&it.name.as_str()));
        let changes = first.state().differences(self.state());
        for change in changes.filter(|it| !noise.contains(it.key) && !is_bookkeeping(it.key)) {
            proposal.changed_entries += 1;
            if proposal.changes.len() < MAX_LISTED_CHANGES {
                proposal.changes.push(described(schema, change));
            }
        }
    }

    /// Builds blocks until some code is on its way.
    fn await_code(&mut self) -> Result<(), Setback> {
        for _ in 0..MAX_SCHEDULED_BLOCKS {
            if self.coming_code() != [None; 3] {
                break;
            }
            self.build(None, BlockInput::default())?;
        }
        Ok(())
    }

    fn dispatch(
        &mut self,
        way: Way,
        call: &[u8],
        proposal: &mut Proposal,
    ) -> Result<Vec<String>, Setback> {
        let baselines = self.baselines(way, call.len());
        let dispatched = self.as_root(way, call)?;
        self.note_changes(&baselines, &dispatched, proposal);
        let mut failures = dispatched.failures.clone();
        // The chain's own business can fail in the same blocks. A remark can too, where a filter stops it.
        let usual = baselines
            .first()
            .into_iter()
            .flat_map(|it| &it.1.failures)
            .filter(|_| way != Way::RelayChain);
        for failure in usual {
            failures.iter().position(|it| it == failure).map(|at| failures.remove(at));
        }
        let tasks = |it: &Dispatched| {
            let scheduled = it.events.iter().filter(|event| event["name"] == "Scheduled");
            Vec::from_iter(scheduled.map(|event| json!([event["when"], event["index"]])))
        };
        let usual = baselines.first().map(|it| tasks(&it.1)).unwrap_or_default();
        proposal.tasks =
            tasks(&dispatched).into_iter().filter(|task| !usual.contains(task)).collect();
        if !proposal.tasks.is_empty() {
            self.await_code()?;
        }
        Ok(failures)
    }

    /// Dispatches `call`. If that brings other code, the chain goes on as it was, so that the rest can be rehearsed.
    pub(super) fn propose(
        &mut self,
        call: &[u8],
        new: &Code,
        enactment: &mut Enactment,
    ) -> Result<(), Unusable> {
        let schema = &self.code.facts.schema;
        let arguments = schema
            .call_rows(call)
            .map_err(|cause| Unusable::Undecodable { runtime: self.code.title(), cause })?;
        let mut proposal = Proposal {
            name: schema.name_call(call.first_chunk().copied().unwrap_or_default()),
            arguments: arguments.into_iter().filter(|(path, _)| !path.is_empty()).collect(),
            hash: blake2_256(call),
            len: call.len(),
            faults: Vec::new(),
            changes: Vec::new(),
            changed_entries: 0,
            tasks: Vec::new(),
        };
        let way = self.working_way(new).ok_or(Unusable::NoWay)?;
        let mut fork = self.clone();
        let dispatched = fork.revoke().and_then(|()| fork.dispatch(way, call, &mut proposal));
        let failures = dispatched.unwrap_or_else(|setback| vec![setback.to_string()]);
        proposal.faults.extend(failures.into_iter().map(ProposalFault::CallFailed));

        let fault = fork.code_fault(self, new.blob.code_hash());
        if matches!(fault, None | Some(ProposalFault::NoCode)) {
            *self = fork;
        }
        proposal.faults.extend(fault);
        (enactment.way, enactment.proposal) = (Some(way), Some(proposal));
        Ok(())
    }
}
