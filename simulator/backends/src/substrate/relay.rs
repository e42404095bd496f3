//! Makes up the relay chain that a parachain's block needs, as a real storage proof.
//!
//! The relay chain has included the parent block, and has no messages but those of the block's input. The rest is
//! taken from what the parachain remembers of its last relay parent: the configuration, the heads of
//! its message queues, and its HRMP channels. So a live state's channels stay as they are.

use super::consensus::{PRE_RUNTIME, SECONDARY_PLAIN, header};
use super::{BlockError, Facts};
use codec::{Compact, Decode, Encode};
use mbm_chain::RELAY_SLOT_MS;
use mbm_chain::{Candidate, Outbound, RelayInput};
use mbm_primitives::hashing::{blake2_256, twox_64};
use mbm_primitives::storage::Item;
use mbm_state::block::SEAL;
use mbm_state::{Hash, State, StateBuilder, StateVersion};
use std::collections::BTreeMap;

/// An inherent's id, and its encoded data.
type InherentDatum = ([u8; 8], Vec<u8>);

/// No relay chain can be set to take larger code.
pub const MAX_CODE_BYTES: u32 = 5 << 20;
/// That, and Polkadot's limits on heads, upward and HRMP messages and upgrades, and its async backing.
const CONFIGURATION: [u32; 11] =
    [MAX_CODE_BYTES, 20_480, 174_762, 1 << 20, 65_531, 16, 10, 14_400, 600, 3, 2];
pub const MAX_POV_BYTES: u32 = 10 << 20;
/// What parachain-info gives where the genesis has set no id.
const DEFAULT_PARA_ID: u32 = 100;
/// No runtime asks for more than a few.
const MAX_RELAY_PARENT_OFFSET: u32 = 64;
const GO_AHEAD: u8 = 1;
/// The sr25519 key of the secret 0. Any message has the signature below under it, so no host has to be
/// told to let the relay chain's seals pass.
const NULL_KEY: [u8; 32] = [0; 32];
const NULL_SIGNATURE: ([u8; 63], u8) = ([0; 63], 0x80);

/// An HRMP channel, as far as a parachain reads it.
#[derive(Clone, Encode, Decode)]
struct Channel {
    /// Its capacity in messages and in bytes, and the size of its largest message.
    limits: [u32; 3],
    /// The messages and the bytes that are in it.
    load: [u32; 2],
    queue_head: Option<Hash>,
}

const USUAL_CHANNEL: Channel =
    Channel { limits: [1_000, 102_400, 102_400], load: [0; 2], queue_head: None };

/// `RelevantMessagingState`.
#[derive(Default, Decode)]
struct Messaging {
    _downward_head: Hash,
    _upward_capacity: [u32; 2],
    ingress: Vec<(u32, Channel)>,
    egress: Vec<(u32, Channel)>,
}

pub struct Relay<'a> {
    pub facts: &'a Facts,
    /// The name of cumulus-pallet-parachain-system.
    pub pallet: &'a str,
    pub state: &'a State,
    pub now_ms: u64,
    /// How many relay chain blocks must follow the relay parent.
    pub offset: u32,
    pub input: &'a RelayInput,
}

fn value_key(pallet: &str, item: &str) -> Vec<u8> {
    Item::prefix_of(pallet, item).into()
}

fn map_key(pallet: &str, item: &str, key: impl Encode) -> Vec<u8> {
    let key = key.encode();
    [&Item::prefix_of(pallet, item)[..], &twox_64(&key), &key].concat()
}

impl Facts {
    /// The keys with which a parachain remembers its earlier blocks and their relay parents.
    pub fn ties_to_the_past(&self) -> Vec<[u8; 32]> {
        let items = [
            "UnincludedSegment",
            "AggregatedUnincludedSegment",
            "LastRelayChainBlockNumber",
            "LastDmqMqcHead",
        ];
        self.parachain_pallet
            .iter()
            .flat_map(|pallet| items.map(|item| Item::prefix_of(pallet, item)))
            .collect()
    }

    /// What the block which led to `state` has been told of its relay parent, and what it reports as its head.
    pub fn candidate(&self, state: &State) -> Option<Candidate> {
        let stored = |item| state.get(&Item::prefix_of(self.parachain_pallet.as_ref()?, item));
        let (parent_head, relay_number, relay_root, max_pov_bytes) =
            Decode::decode(&mut stored("ValidationData")?).ok()?;
        let custom_head =
            stored("CustomValidationHeadData").and_then(|mut it| Decode::decode(&mut it).ok());
        Some(Candidate {
            parent_head,
            relay_number,
            relay_root,
            max_pov_bytes,
            custom_head,
            proof: Vec::new(),
        })
    }

    /// The messages that the block which led to `state` has sent.
    pub fn outbound(&self, state: &State) -> Outbound {
        fn list<T: Decode>(bytes: Option<&[u8]>) -> Vec<T> {
            bytes.and_then(|mut bytes| Decode::decode(&mut bytes).ok()).unwrap_or_default()
        }
        let stored = |item| state.get(&Item::prefix_of(self.parachain_pallet.as_ref()?, item));
        Outbound {
            upward: list(stored("UpwardMessages")),
            horizontal: list(stored("HrmpOutboundMessages")),
        }
    }
}

impl Relay<'_> {
    /// The start of one of the parachain pallet's values. Later releases have added fields to some.
    fn remembered<T: Decode>(&self, item: &str) -> Option<T> {
        T::decode(&mut self.state.get(&Item::prefix_of(self.pallet, item))?).ok()
    }

    /// The last relay parent's number, and the limit on a block's proof.
    fn last_validation_data(&self) -> Option<(u32, u32)> {
        let (_head, number, _root, max_pov): (Vec<u8>, u32, Hash, u32) =
            self.remembered("ValidationData")?;
        Some((number, max_pov))
    }

    pub fn next_number(&self) -> u32 {
        let last = self.last_validation_data().map(|(number, _)| number);
        let known =
            [last, self.remembered("LastRelayChainBlockNumber"), self.remembered("HrmpWatermark")];
        let slots = self.facts.block_interval.as_millis().div_ceil(RELAY_SLOT_MS.into()).max(1);
        self.input
            .number
            .unwrap_or(known.into_iter().flatten().max().unwrap_or(0).saturating_add(slots as u32))
    }

    /// The constant in metadata is evaluated on an empty state, so a stored id comes first.
    fn para_id(&self) -> u32 {
        let (schema, pallet) =
            (&self.facts.schema, self.facts.schema.pallet_with(&["ParachainId"]));
        let stored =
            pallet.and_then(|pallet| self.state.get(&Item::prefix_of(pallet, "ParachainId")));
        let constant = || schema.constant(self.pallet, "SelfParaId")?.as_u64()?.try_into().ok();
        stored
            .and_then(|mut id| u32::decode(&mut id).ok())
            .or_else(constant)
            .unwrap_or(DEFAULT_PARA_ID)
    }

    /// What each sender has put into its channel, with the relay block in which it did.
    fn pages(&self) -> BTreeMap<u32, Vec<(u32, Vec<u8>)>> {
        const CONCATENATED_XCM: u8 = 0;
        let mut pages = BTreeMap::<_, Vec<_>>::new();
        for (sender, message) in &self.input.horizontal_messages {
            pages
                .entry(*sender)
                .or_default()
                .push((self.next_number(), [&[CONCATENATED_XCM], &message[..]].concat()));
        }
        pages
    }

    fn entries(&self, parent_header: &[u8]) -> BTreeMap<Vec<u8>, Vec<u8>> {
        let (id, slot) = (self.para_id(), self.now_ms / RELAY_SLOT_MS);
        let mut configuration = CONFIGURATION.encode();
        let stored = self.state.get(&Item::prefix_of(self.pallet, "HostConfiguration"));
        configuration
            .iter_mut()
            .zip(stored.unwrap_or_default())
            .for_each(|(own, byte)| *own = *byte);
        let link = |head: Hash, message: &Vec<u8>| {
            blake2_256(&(head, self.next_number(), blake2_256(&message.encode())).encode())
        };
        let downward_head = self
            .input
            .downward_messages
            .iter()
            .fold(self.remembered("LastDmqMqcHead").unwrap_or_default(), link);
        let mut entries = BTreeMap::from([
            (value_key("Configuration", "ActiveConfig"), configuration),
            (value_key("Babe", "CurrentSlot"), slot.encode()),
            (value_key("Babe", "Authorities"), vec![(NULL_KEY, 1u64)].encode()),
            // Moonbeam's randomness reads these, and a real epoch has 2,400 slots.
            (value_key("Babe", "EpochIndex"), (slot / 2_400).encode()),
            (value_key("Babe", "Randomness"), Hash::default().encode()),
            (value_key("Babe", "NextRandomness"), Hash::default().encode()),
            (value_key("Babe", "AuthorVrfRandomness"), Some(Hash::default()).encode()),
            (map_key("Paras", "Heads", id), parent_header.encode()),
            (map_key("Dmp", "DownwardMessageQueueHeads", id), downward_head.encode()),
        ]);
        entries.extend(
            self.input
                .go_ahead
                .then(|| (map_key("Paras", "UpgradeGoAheadSignal", id), vec![GO_AHEAD])),
        );

        let messaging = self.remembered::<Messaging>("RelevantMessagingState").unwrap_or_default();
        let mut ingress = BTreeMap::from_iter(messaging.ingress);
        // The parachain forgets the head of any channel that the proof leaves out.
        let heads = self.remembered::<BTreeMap<u32, Hash>>("LastHrmpMqcHeads").unwrap_or_default();
        ingress.values_mut().for_each(|channel| channel.queue_head = None);
        for (sender, head) in heads {
            ingress.entry(sender).or_insert(USUAL_CHANNEL).queue_head = Some(head);
        }
        for (sender, pages) in self.pages() {
            let head = &mut ingress.entry(sender).or_insert(USUAL_CHANNEL).queue_head;
            *head = Some(pages.iter().map(|it| &it.1).fold(head.unwrap_or_default(), link));
        }
        let mut egress = BTreeMap::from_iter(messaging.egress);
        for other in &self.input.new_channels {
            ingress.entry(*other).or_insert(USUAL_CHANNEL);
            egress.entry(*other).or_insert(USUAL_CHANNEL);
        }
        for (index, channels, is_ingress) in [
            ("HrmpIngressChannelsIndex", ingress, true),
            ("HrmpEgressChannelsIndex", egress, false),
        ] {
            entries.insert(map_key("Hrmp", index, id), Vec::from_iter(channels.keys()).encode());
            for (other, channel) in channels {
                let ends = if is_ingress { (other, id) } else { (id, other) };
                entries.insert(
                    map_key("Hrmp", "HrmpChannels", ends),
                    Channel { load: [0; 2], ..channel }.encode(),
                );
            }
        }
        for (key, value) in self.input.overrides.iter().cloned() {
            match value {
                Some(value) => entries.insert(key, value),
                None => entries.remove(&key),
            };
        }
        entries
    }

    /// The relay parent's header and those after it, for a runtime with a relay parent offset.
    fn descendants(&self, root: Hash) -> Vec<u8> {
        let offset = self.offset.min(MAX_RELAY_PARENT_OFFSET);
        let count = if offset == 0 { 0 } else { offset + 1 };
        let (mut headers, mut parent) = (Compact(count).encode(), Hash::default());
        for later in 0..count {
            let claim =
                (SECONDARY_PLAIN, 0u32, self.now_ms / RELAY_SLOT_MS + u64::from(later)).encode();
            let digest =
                [(PRE_RUNTIME, *b"BABE", claim), (SEAL, *b"BABE", NULL_SIGNATURE.encode())];
            let header = header(
                parent,
                self.next_number().saturating_add(later),
                root,
                &digest[..].encode(),
            );
            parent = blake2_256(&header);
            headers.extend(header);
        }
        headers
    }

    /// The data under the id of older runtimes, and under that of newer ones.
    pub fn inherent_data(&self, parent_header: &[u8]) -> Result<[InherentDatum; 2], BlockError> {
        let mut trie = StateBuilder::default();
        let built =
            self.entries(parent_header).iter().try_for_each(|(key, value)| trie.insert(key, value));
        let relay = built.and_then(|()| trie.build(StateVersion::V0));
        let relay = relay.map_err(|_| BlockError::Corrupt("RelevantMessagingState"))?;
        let mut nodes = relay.top().encoded_nodes();
        nodes.sort();
        nodes.dedup();
        let max_pov = self.last_validation_data().map_or(MAX_POV_BYTES, |(_, max_pov)| max_pov);
        let downward: Vec<_> = self
            .input
            .downward_messages
            .iter()
            .map(|message| (self.next_number(), message))
            .collect();
        let no_peer = [0u8];
        let old = (
            parent_header,
            self.next_number(),
            relay.root(),
            max_pov,
            nodes,
            downward,
            self.pages(),
        )
            .encode();
        let new = [&old[..], &self.descendants(relay.root()), &no_peer].concat();
        Ok([(*b"sysi1337", old), (*b"sysi1338", new)])
    }
}
