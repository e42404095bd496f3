//! The calls that a node makes of a runtime outside its blocks. No block shows that these work.

use super::code::Code;
use codec::{Compact, Decode, Encode};
use mbm_chain::BlockOutcome;
use mbm_chain::system::keys;
use mbm_primitives::hashing::blake2_256;
use mbm_state::State;
use mbm_wasm::Stop;

const VALIDATE_TRANSACTION: &str = "TaggedTransactionQueue_validate_transaction";
const CHECK_INHERENTS: &str = "BlockBuilder_check_inherents";
const WITH_NO_ARGUMENTS: [&str; 15] = [
    "AuraApi_authorities",
    "AuthorityDiscoveryApi_authorities",
    "BabeApi_configuration",
    "BabeApi_current_epoch",
    "BabeApi_current_epoch_start",
    "BabeApi_next_epoch",
    "BeefyApi_validator_set",
    "GrandpaApi_current_set_id",
    "GrandpaApi_grandpa_authorities",
    "Metadata_metadata",
    "ParachainHost_availability_cores",
    "ParachainHost_candidate_events",
    "ParachainHost_session_index_for_child",
    "ParachainHost_validator_groups",
    "ParachainHost_validators",
];

fn is_signed(mut extrinsic: &[u8]) -> bool {
    <(Compact<u32>, u8)>::decode(&mut extrinsic).is_ok_and(|(_, version)| version & 0x80 != 0)
}

impl Code {
    /// `None` if it has no such function, or mbm cannot run it.
    fn ask_on(
        &self,
        state: &State,
        function: &str,
        arguments: &[u8],
    ) -> Option<Result<Vec<u8>, String>> {
        match self
            .api()
            .call(&mut self.driver().host(&mut state.session()), function, arguments)
            .map_err(|it| it.stop)
        {
            Err(Stop::NoFunction | Stop::Unsupported(_)) => None,
            answer => Some(answer.map_err(|stop| format!("`{function}` {stop}"))),
        }
    }

    fn pools_answer(&self, state: &State, transaction: &[u8]) -> Option<Result<(), String>> {
        const FROM_THE_NETWORK: u8 = 2;
        const NO_UNSIGNED_VALIDATOR: &[u8] = &[1, 1, 1];
        let at = state.header().map_or_else(|| state.genesis_hash(), blake2_256);
        let arguments = match self.version.of_api("TaggedTransactionQueue")? {
            ..2 => transaction.into(),
            2 => [&[FROM_THE_NETWORK], transaction].concat(),
            _ => [&[FROM_THE_NETWORK], transaction, &at].concat(),
        };
        Some(self.ask_on(state, VALIDATE_TRANSACTION, &arguments)?.and_then(
            |answer| match &answer[..] {
                // Where no pallet validates an unsigned call, anybody can sign it.
                [0, ..] | NO_UNSIGNED_VALIDATOR => Ok(()),
                _ => Err(format!(
                    "`{VALIDATE_TRANSACTION}` refuses one that a block takes, with {}",
                    mbm_text::short_hex(&answer)
                )),
            },
        ))
    }

    /// The error says why a pool would not take `transaction`.
    pub(super) fn offer_to_pool(&self, state: &State, transaction: &[u8]) -> Result<(), String> {
        self.pools_answer(state, transaction).unwrap_or(Ok(()))
    }

    pub(super) fn node_calls(
        &self,
        parent: &State,
        block: &BlockOutcome,
        state: &State,
    ) -> Vec<(&'static str, Option<String>)> {
        let now = state.get(&keys::NOW).unwrap_or_default();
        let slot = u64::decode(&mut &now[..]).unwrap_or(0)
            / self.facts.block_interval.as_millis().max(1) as u64;
        let with_arguments = [
            ("CollectCollationInfo_collect_collation_info", block.encoded.header.clone()),
            (
                "AuraUnincludedSegmentApi_can_build_upon",
                (block.hash, slot.saturating_add(1)).encode(),
            ),
        ];
        let after = WITH_NO_ARGUMENTS.map(|it| (it, Vec::new())).into_iter().chain(with_arguments);
        let after = after.map(|(function, arguments)| {
            (function, self.ask_on(state, function, &arguments).map(|it| it.map(drop)))
        });

        let inherents = self.ask_on(
            parent,
            CHECK_INHERENTS,
            &[block.encoded.encode(), vec![(*b"timstap0", now)].encode()].concat(),
        );
        let is_okay = |answer: Vec<u8>| {
            answer
                .starts_with(&[1])
                .then_some(())
                .ok_or(format!("`{CHECK_INHERENTS}` refuses the runtime's own block"))
        };
        let transaction = block.encoded.extrinsics.iter().find(|it| is_signed(it));
        let before = [
            (CHECK_INHERENTS, inherents.map(|it| it.and_then(is_okay))),
            (VALIDATE_TRANSACTION, transaction.and_then(|it| self.pools_answer(parent, it))),
        ];
        after
            .chain(before)
            .filter_map(|(function, answer)| Some((function, answer?.err())))
            .collect()
    }
}
