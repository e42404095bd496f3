//! What a state and earlier calls tell of the values that each pallet knows.

use mbm_schema::{Schema, Spot, TypeId};
use mbm_state::{Entry, State};
use std::collections::BTreeMap;

/// How many of an item's entries are drawn at random, and how many of its largest are added.
const DRAWN: usize = 5;
const LARGEST: usize = 2;
/// The largest are looked for among so many.
const SEARCHED: usize = 300;
const MAX_SAMPLES: usize = 96;
const MAX_SAMPLE_BYTES: usize = 256;

#[derive(Clone)]
pub struct Sample {
    pub ty: TypeId,
    /// Its field's name. A key has none.
    pub name: String,
    pub spelt: String,
    pub bytes: Vec<u8>,
    pub number: Option<u128>,
    pub is_amount: bool,
    pub is_key: bool,
}

/// Values that belong together, as those of one entry or one call do. An id and its owner are then drawn together.
#[derive(Clone, Default)]
pub struct Anchor {
    pub samples: Vec<Sample>,
    pub accounts: Vec<Vec<u8>>,
}

#[derive(Clone, Default)]
pub struct Lore {
    /// By pallet, the latest last.
    pub anchors: BTreeMap<String, Vec<Anchor>>,
}

impl Anchor {
    pub fn add(&mut self, schema: &Schema, spots: &[Spot], is_key: bool) {
        let account_type = schema.account_type();
        for spot in spots.iter().filter(|it| it.bytes.len() <= MAX_SAMPLE_BYTES).take(MAX_SAMPLES) {
            if Some(spot.ty) == account_type && !self.accounts.iter().any(|it| it == spot.bytes) {
                self.accounts.push(spot.bytes.into());
            }
            let Spot { ty, name, spelt, bytes, number, .. } = *spot;
            self.samples.push(Sample {
                ty,
                name: name.into(),
                spelt: spelt.into(),
                bytes: bytes.into(),
                number,
                is_amount: schema.is_amount(spot),
                is_key,
            });
        }
    }

    pub fn of_entry(schema: &Schema, key: &[u8], value: &[u8]) -> Option<Self> {
        let mut anchor = Self::default();
        anchor.add(schema, &schema.key_spots(key), true);
        anchor.add(
            schema,
            &schema.spots(schema.owner(key)?.layout.as_ref()?.value, value).ok()?,
            false,
        );
        Some(anchor)
    }
}

fn sample<'s>(state: &'s State, prefix: &[u8], random: &mut fastrand::Rng) -> Vec<Entry<'s>> {
    let mut first = Vec::from_iter(state.top().under(prefix).take(SEARCHED));
    if first.len() <= DRAWN + LARGEST {
        return first;
    }
    let drawn = (0..DRAWN).map(|_| {
        let start = [prefix, &random.u64(..).to_le_bytes()].concat();
        let found = state.top().starting_at(&start).next().filter(|it| it.key.starts_with(prefix));
        found.unwrap_or(first[random.usize(..first.len())])
    });
    let drawn = Vec::from_iter(drawn);
    first.sort_by_key(|it| std::cmp::Reverse(it.value.len()));
    first.into_iter().take(LARGEST).chain(drawn).collect()
}

impl Lore {
    pub fn of(schema: &Schema, state: &State, random: &mut fastrand::Rng) -> Self {
        let mut lore = Self::default();
        let is_of_use = |item: &mbm_schema::Item| {
            schema.has_calls(&item.pallet) && (item.pallet != "System" || item.name == "Account")
        };
        for (prefix, item) in schema.items.iter().filter(|(_, item)| is_of_use(item)) {
            let anchors = sample(state, prefix, random)
                .into_iter()
                .filter_map(|it| Anchor::of_entry(schema, it.key, it.value));
            let pallet = if item.pallet == "System" { "Balances" } else { &item.pallet };
            lore.anchors.entry(pallet.into()).or_default().extend(anchors);
        }
        lore
    }

    pub fn of_pallet(&self, pallet: &str) -> &[Anchor] {
        self.anchors.get(pallet).map_or(&[], Vec::as_slice)
    }
}
