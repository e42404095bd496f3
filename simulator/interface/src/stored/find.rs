//! Finds the calls in a state: by their type, and by following hashes to preimages.

use codec::Decode;
use mbm_primitives::storage::Item;
use mbm_schema::{Schema, Spot, TypeId};
use mbm_state::State;
use scale_info::TypeDef;
use std::collections::{BTreeMap, BTreeSet};

/// The items that have only the hash of a call that is yet to be made.
const BY_HASH_ALONE: [&str; 2] = ["Multisigs", "Announcements"];

#[derive(Clone, Debug)]
pub struct Stored {
    /// The entry that holds or names it, and its place among that entry's calls.
    pub key: Vec<u8>,
    pub position: usize,
    pub call: Vec<u8>,
    /// The block in which a scheduler will make it.
    pub due: Option<u64>,
    /// The name of its task, which stays when that moves.
    pub task: Option<Vec<u8>>,
    /// Whether its entry names a preimage that the state no longer has.
    pub has_lost_preimage: bool,
    /// Whether it is a preimage that no entry names.
    pub is_loose: bool,
}

/// The types that hold a `call`, or say that they stand for one.
fn holders(schema: &Schema, call: TypeId) -> BTreeSet<TypeId> {
    let mut users = BTreeMap::<_, Vec<_>>::new();
    for it in &schema.types.types {
        let parts = match &it.ty.type_def {
            TypeDef::Composite(own) => Vec::from_iter(own.fields.iter().map(|it| it.ty.id)),
            TypeDef::Variant(own) => {
                own.variants.iter().flat_map(|it| &it.fields).map(|it| it.ty.id).collect()
            }
            TypeDef::Tuple(own) => own.fields.iter().map(|it| it.id).collect(),
            TypeDef::Sequence(own) => vec![own.type_param.id],
            TypeDef::Array(own) => vec![own.type_param.id],
            _ => Vec::new(),
        };
        let bounded = is_reference(schema, it.id, call).then_some(call);
        parts
            .into_iter()
            .chain(bounded)
            .for_each(|part| users.entry(part).or_default().push(it.id));
    }
    let (mut found, mut to_visit) = (BTreeSet::new(), vec![call]);
    while let Some(ty) = to_visit.pop() {
        to_visit
            .extend(found.insert(ty).then(|| users.remove(&ty)).flatten().into_iter().flatten());
    }
    found
}

/// Whether `ty` has a call's bytes, or its hash.
fn is_reference(schema: &Schema, ty: TypeId, call: TypeId) -> bool {
    ["Bounded", "MaybeHashed"].contains(&schema.type_name(ty))
        && schema.parameter(ty, "T") == Some(call)
}

/// Each preimage's key and bytes, by its hash.
type Preimages<'s> = BTreeMap<&'s [u8], (&'s [u8], Vec<u8>)>;

fn preimages<'s>(schema: &Schema, state: &'s State) -> Preimages<'s> {
    let items = schema.items.iter().filter(|(_, item)| item.name == "PreimageFor");
    let entries = items.flat_map(|(prefix, _)| state.top().under(prefix));
    let read = |it: mbm_state::Entry<'s>| {
        Some((
            it.key.get(Item::PREFIX_LEN..)?.get(..32)?,
            (it.key, Vec::decode(&mut &*it.value).ok()?),
        ))
    };
    entries.filter_map(read).collect()
}

/// What a spot says of a call.
enum Mention<'a> {
    Call(Vec<u8>),
    Hash(&'a [u8]),
}

fn mention<'a>(schema: &Schema, spot: &Spot<'a>, call: TypeId) -> Option<Mention<'a>> {
    if spot.ty == call {
        return Some(Mention::Call(spot.bytes.into()));
    }
    let (index, mut rest) =
        spot.bytes.split_first().filter(|_| is_reference(schema, spot.ty, call))?;
    match schema.variants(spot.ty).iter().find(|it| it.index == *index)?.name.as_str() {
        "Inline" => Vec::decode(&mut rest).ok().map(Mention::Call),
        "Value" => Some(Mention::Call(rest.into())),
        _ => rest.get(..32).map(Mention::Hash),
    }
}

/// The mentions in an entry's value that are not within another, each with its task's name.
fn outermost<'a>(
    schema: &'a Schema,
    ty: TypeId,
    value: &'a [u8],
    call: TypeId,
) -> Vec<(Mention<'a>, Option<&'a [u8]>)> {
    let (spots, mut mentions, mut covered_to) =
        (schema.spots(ty, value).unwrap_or_default(), Vec::new(), 0);
    for (at, spot) in spots.iter().enumerate().rev() {
        if let Some(found) =
            (spot.after >= covered_to).then(|| mention(schema, spot, call)).flatten()
        {
            covered_to = spot.after + spot.bytes.len();
            let task = spots[..at].iter().rfind(|it| it.name == "maybe_id").map(|it| it.bytes);
            mentions.push((found, task.filter(|it| it.len() > 1)));
        }
    }
    mentions.reverse();
    mentions
}

/// A state, and what helps to find the calls that it has had.
#[derive(Clone, Copy)]
pub struct Holdings<'a> {
    pub schema: &'a Schema,
    pub state: &'a State,
    /// Entries of an agenda that the state no longer has, as their scheduler found them.
    pub dispatched: &'a [(Vec<u8>, Vec<u8>)],
}

impl Holdings<'_> {
    /// No scheduler comes back to an agenda from before this block.
    fn first_due(self, pallet: &str) -> u64 {
        let number =
            |pallet, item| self.schema.stored(self.state, &Item::prefix_of(pallet, item))?.as_u64();
        number(pallet, "IncompleteSince").or(number("System", "Number")).unwrap_or(0)
    }

    /// `earlier` has the preimages that this state may have lost.
    pub fn calls(self, earlier: Option<Self>) -> Vec<Stored> {
        let Self { schema, state, dispatched } = self;
        let Some(call) = schema.call_type() else { return Vec::new() };
        let (holders, own) = (holders(schema, call), preimages(schema, state));
        let earlier = earlier.map(|it| preimages(it.schema, it.state)).unwrap_or_default();
        let (mut found, mut named) = (Vec::new(), BTreeSet::new());
        for (prefix, item) in schema.items.iter().filter(|(_, item)| item.pallet != "System") {
            let is_whitelist = item.name == "WhitelistedCall";
            let Some(layout) =
                item.layout.as_ref().filter(|it| holders.contains(&it.value) || is_whitelist)
            else {
                continue;
            };
            let due = |key| {
                schema
                    .key_spots(key)
                    .first()
                    .filter(|_| item.name == "Agenda")?
                    .number?
                    .try_into()
                    .ok()
            };
            let first_due = self.first_due(&item.pallet);
            let waiting =
                state.top().under(prefix).filter(|it| due(it.key).is_none_or(|it| it >= first_due));
            let gone = dispatched
                .iter()
                .filter(|it| it.0.starts_with(prefix))
                .map(|it| (&it.0[..], &it.1[..], false));
            for (key, value, is_waiting) in waiting.map(|it| (it.key, it.value, true)).chain(gone) {
                let mut mentions = outermost(schema, layout.value, value, call);
                mentions.extend(
                    schema
                        .key_spots(key)
                        .last()
                        .filter(|_| is_whitelist)
                        .map(|it| (Mention::Hash(it.bytes), None)),
                );
                for (position, (mention, task)) in mentions.into_iter().enumerate() {
                    let (call, has_lost_preimage) = match mention {
                        Mention::Call(call) => (call, false),
                        Mention::Hash(hash) => {
                            let Some((key, call)) = own.get(hash).or(earlier.get(hash)) else {
                                continue;
                            };
                            named.insert(*key);
                            (call.clone(), is_waiting && !own.contains_key(hash))
                        }
                    };
                    let (due, task) = (due(key), task.map(Vec::from));
                    found.push(Stored {
                        key: key.into(),
                        position,
                        call,
                        due,
                        task,
                        has_lost_preimage,
                        is_loose: false,
                    });
                }
            }
        }
        let loose = own.into_values().filter(|(key, _)| !named.contains(key));
        found.extend(loose.map(|(key, call)| Stored {
            key: key.into(),
            position: 0,
            call,
            due: None,
            task: None,
            has_lost_preimage: false,
            is_loose: true,
        }));
        found.sort_by_key(|it| (it.key[..Item::PREFIX_LEN].to_vec(), it.due));
        found
    }
}

/// The prefix of each item that waits for calls of which it has only the hashes, and how many.
pub fn open_hashes<'a>(schema: &'a Schema, state: &State) -> Vec<(&'a [u8], u64)> {
    let items = schema.items.iter().filter(|(_, item)| BY_HASH_ALONE.contains(&item.name.as_str()));
    let counted = items.map(|(prefix, item)| {
        let hashes = |value: &[u8]| {
            let spots = item
                .layout
                .as_ref()
                .and_then(|it| schema.spots(it.value, value).ok())
                .unwrap_or_default();
            spots
                .iter()
                .filter(|it| it.name == "call_hash" && schema.type_name(it.ty) == "H256")
                .count()
                .max(1) as u64
        };
        (&prefix[..], state.top().under(prefix).map(|it| hashes(it.value)).sum())
    });
    counted.filter(|it| it.1 > 0).collect()
}
