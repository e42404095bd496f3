//! What a block's author supplies beside transactions: the time, the header, and the inherent data.
//!
//! All of it follows from the parent's state and header, so the same state always gets the same block.
//! Each block takes the next slot. No seal is made, as only validators see one. A parachain's data
//! from the relay chain is made up in `relay`.

use super::{BlockError, Facts, RuntimeApi, relay};
use codec::{Compact, Decode, Encode};
use mbm_chain::RelayInput;
use mbm_chain::system::keys;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Item;
use mbm_primitives::{BlockNumber, decode_strict};
use mbm_state::{Hash, Session, State};
use std::collections::BTreeMap;

/// The time at which a chain starts from its genesis: January 2027. Any fixed one would do.
const GENESIS_TIME_MS: u64 = 1_800_000_000_000;
/// The index of `PreRuntime` among the kinds of digest item.
pub(super) const PRE_RUNTIME: u8 = 6;
/// The index of BABE's `SecondaryPlain` slot claim, which needs no VRF.
pub(super) const SECONDARY_PLAIN: u8 = 2;
/// Cumulus' `CoreInfo` for the first of one core, and its `BlockBundleInfo` for a block that is first and last.
const BUNDLE_OF_ONE: [&[u8]; 2] = [&[1, 0, 0, 1 << 2], &[2, 0, 1]];
/// How many keys are offered to Nimbus as the author.
const MAX_CANDIDATES: usize = 200;

/// How a chain picks its authors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Consensus {
    /// The runtime expects no digest.
    #[default]
    None,
    /// With slots of this many milliseconds.
    Aura(u64),
    /// With slots of this many milliseconds.
    Babe(u64),
    /// The digest names the author.
    Nimbus,
}

impl Consensus {
    pub(super) fn slot_ms(self) -> Option<u64> {
        match self {
            Self::Aura(ms) | Self::Babe(ms) => Some(ms).filter(|ms| *ms > 0),
            Self::None | Self::Nimbus => None,
        }
    }
}

/// What metadata does not tell of how a chain's blocks are authored.
#[derive(Clone, Debug, Default)]
pub struct Authoring {
    /// Its consensus.
    pub consensus: Consensus,
    /// How many relay chain blocks must follow a parachain block's relay parent.
    pub relay_parent_offset: u32,
    /// Whether a parachain's collators put several blocks on a core. Each of mbm's has one to itself.
    pub bundles_blocks: bool,
    /// Inherent data by id, which is added to the driver's own or replaces it.
    pub inherents: BTreeMap<[u8; 8], Vec<u8>>,
}

/// The start of a block.
pub(super) struct Draft {
    pub number: BlockNumber,
    pub now_ms: u64,
    pub header: Vec<u8>,
    pub inherent_data: Vec<u8>,
}

fn stored<T: Decode + Default>(
    state: &State,
    key: &[u8],
    name: &'static str,
) -> Result<T, BlockError> {
    let decode = |bytes| decode_strict(bytes).map_err(|_| BlockError::Corrupt(name));
    state.get(key).map_or(Ok(T::default()), decode)
}

/// An encoded header with no extrinsics root.
pub(super) fn header(parent: Hash, number: BlockNumber, root: Hash, digest: &[u8]) -> Vec<u8> {
    [&(parent, Compact(number), root, Hash::default()).encode(), digest].concat()
}

/// The header of the block that `state` is from. If the state has none, it is made up.
///
/// Validators take the root from it, so on a parachain it has that of a state that is partial or was changed.
fn parent_header(state: &State, number: BlockNumber, is_parachain: bool) -> Vec<u8> {
    let number_in =
        |mut header: &[u8]| <(Hash, Compact<u32>)>::decode(&mut header).ok().map(|it| it.1.0);
    match state.header().filter(|header| number_in(header) == Some(number)) {
        Some(header) => {
            let (mut header, start) =
                (header.to_vec(), (Hash::default(), Compact(number)).encoded_size());
            let root = header.get_mut(start..).and_then(|rest| rest.first_chunk_mut());
            root.into_iter().filter(|_| is_parachain).for_each(|root| *root = state.root());
            header
        }
        None if number == 0 => state.genesis_header(),
        None => header(Hash::default(), number, state.root(), &[0]),
    }
}

fn least_common_multiple(a: u64, b: u64) -> u64 {
    let (mut divisor, mut rest) = (a, b);
    while rest > 0 {
        (divisor, rest) = (rest, divisor % rest);
    }
    (a / divisor).saturating_mul(b)
}

impl Facts {
    pub(super) fn draft(
        &self,
        api: &mut dyn RuntimeApi,
        parent: &State,
        from_relay: &RelayInput,
    ) -> Result<Draft, BlockError> {
        let last_number = stored::<BlockNumber>(parent, &keys::NUMBER, "System.Number")?;
        let number = last_number.saturating_add(1);
        let parent_header = match parent.header().filter(|_| from_relay.keeps_parent_header) {
            Some(header) => header.into(),
            None => parent_header(parent, last_number, self.parachain_pallet.is_some()),
        };
        let now_ms = self.next_time(parent)?;
        let slot = self.authoring.consensus.slot_ms().map_or(0, |ms| now_ms / ms);
        let mut data = BTreeMap::from([
            (*b"timstap0", now_ms.encode()),
            (*b"auraslot", slot.encode()),
            (*b"babeslot", slot.encode()),
            (*b"uncles00", vec![0]),
            (*b"newheads", vec![0]),
            // A relay chain's: no bitfields, candidates or disputes.
            (*b"parachn0", [&[0, 0, 0], &parent_header[..]].concat()),
        ]);
        let mut relay_number = 0;
        if let Some(pallet) = &self.parachain_pallet {
            let offset =
                api.relay_parent_offset(parent).unwrap_or(self.authoring.relay_parent_offset);
            let chain = relay::Relay {
                facts: self,
                pallet,
                state: parent,
                now_ms,
                offset,
                input: from_relay,
            };
            relay_number = chain.next_number();
            data.extend(chain.inherent_data(&parent_header)?);
        }
        let item = match self.authoring.consensus {
            Consensus::None => None,
            Consensus::Aura(_) => Some((*b"aura", slot.encode())),
            Consensus::Babe(_) => {
                let disabled = self.disabled_authorities(parent);
                let author = (0u32..).find(|index| !disabled.contains(&u64::from(*index)));
                Some((*b"BABE", (SECONDARY_PLAIN, author.unwrap_or(0), slot).encode()))
            }
            Consensus::Nimbus => {
                let is_eligible = |author: &Hash| {
                    api.can_author(
                        parent,
                        &[&(author, relay_number).encode()[..], &parent_header].concat(),
                    )
                };
                let author =
                    self.nimbus_keys(parent).find(is_eligible).ok_or(BlockError::NoAuthor)?;
                // Moonbeam's two inherents each need only to find their id.
                data.extend([(*b"author__", author.into()), (*b"vrfoutpt", Vec::new())]);
                Some((*b"nmbs", author.into()))
            }
        };
        data.extend(self.authoring.inherents.clone());
        let bundle = BUNDLE_OF_ONE.into_iter().filter(|_| self.authoring.bundles_blocks);
        let items = item.into_iter().chain(bundle.map(|it| (*b"CMLS", it.into())));
        let digest = Vec::from_iter(items.map(|item| (PRE_RUNTIME, item))).encode();
        let digest = api.own_digest(parent, now_ms).unwrap_or(digest);
        let header = header(blake2_256(&parent_header), number, Hash::default(), &digest);
        Ok(Draft { number, now_ms, header, inherent_data: data.encode() })
    }

    /// The start of the next slot that has an author. On a parachain, a relay slot must start then too.
    fn next_time(&self, parent: &State) -> Result<u64, BlockError> {
        let last = stored::<u64>(parent, &keys::NOW, "Timestamp.Now")?;
        let (interval, slot_ms) =
            (self.block_interval.as_millis() as u64, self.authoring.consensus.slot_ms());
        let step = match (slot_ms, &self.parachain_pallet) {
            (None, None) => return Ok(last.saturating_add(interval)),
            (Some(slot_ms), None) => slot_ms,
            (_, Some(_)) => {
                least_common_multiple(slot_ms.unwrap_or(interval).max(1), mbm_chain::RELAY_SLOT_MS)
            }
        };
        let period = self.schema.constant("Timestamp", "MinimumPeriod").and_then(|it| it.as_u64());
        let earliest = if last == 0 { GENESIS_TIME_MS } else { last }
            .saturating_add(period.unwrap_or(0).max(1));
        let first =
            earliest.checked_next_multiple_of(step).ok_or(BlockError::Corrupt("Timestamp.Now"))?;
        let Consensus::Aura(slot_ms @ 1..) = self.authoring.consensus else { return Ok(first) };

        // Aura's authors take turns, and a block in the turn of a disabled one is invalid.
        let authorities = self.schema.stored(parent, &Item::prefix_of("Aura", "Authorities"));
        let count =
            authorities.and_then(|it| Some(it.as_array()?.len() as u64)).unwrap_or(0).max(1);
        let disabled = self.disabled_authorities(parent);
        let mut times = (0..count).map(|turn| first.saturating_add(turn.saturating_mul(step)));
        Ok(times.find(|time| !disabled.contains(&(time / slot_ms % count))).unwrap_or(first))
    }

    /// The pallet that wants a VRF output from the author.
    pub fn vrf_pallet(&self) -> Option<&str> {
        let is_nimbus = self.authoring.consensus == Consensus::Nimbus;
        is_nimbus.then(|| self.schema.pallet_with(&["NotFirstBlock"])).flatten()
    }

    /// Moonbeam's randomness pallet wants a VRF output that only the author's secret key can make. It
    /// asks for none in a chain's first block, so every block is made to look like that to it.
    pub(super) fn waive_vrf(&self, session: &mut Session) -> Result<(), mbm_primitives::Error> {
        self.vrf_pallet().map_or(Ok(()), |it| {
            session.write_in(None, &Item::prefix_of(it, "NotFirstBlock"), None)
        })
    }

    /// Their indices. Newer runtimes store each with a severity.
    fn disabled_authorities(&self, state: &State) -> Vec<u64> {
        let stored = self.schema.stored(state, &Item::prefix_of("Session", "DisabledValidators"));
        let entries = stored.iter().filter_map(|list| list.as_array()).flatten();
        entries.filter_map(|entry| entry.as_u64().or(entry[0].as_u64())).collect()
    }

    /// Keys that may be an author's: the ends of the keys of the maps in which Nimbus chains list them.
    fn nimbus_keys<'s>(&self, state: &'s State) -> impl Iterator<Item = Hash> + 's {
        [("AuthorMapping", "MappingWithDeposit"), ("Session", "KeyOwner")]
            .into_iter()
            .flat_map(|(pallet, item)| state.top().under(&Item::prefix_of(pallet, item)))
            .filter_map(|entry| entry.key.last_chunk().copied())
            .take(MAX_CANDIDATES)
    }
}
