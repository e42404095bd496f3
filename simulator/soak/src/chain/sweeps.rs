//! Every way to convert the vault's map. A corrected release may bring any of them.
//!
//! A `Design` names one `Sweeper` for each hop, and `Vault::hops` registers it. All apply the same
//! `Conversion`, and differ in how they list entries, pay for them and keep their cursor.

use super::vault::{ENTRIES, Entry};
use super::{Design, pick};
use codec::{Decode, Encode, MaxEncodedLen};
use mbm_migrations::contexts::{Context, ContextMigration, KeyRange, page};
use mbm_migrations::online;
use mbm_migrations::shapes::{DEFAULT_MAX_STEPS, ENTRY_WEIGHT, Sweep};
use mbm_primitives::storage::next_key_under;
use mbm_runtime::prelude::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sweeper {
    Shape,
    Quarantining,
    Packed,
    Online,
    /// By hand: it pays for an entry, then lists it.
    PaysFirst,
    /// By hand: it lists an entry, then sees whether it can pay. Its cursor also holds a count.
    ListsFirst,
    /// By hand: it lists three entries, then converts those that it can pay for.
    Paged,
    /// As `PaysFirst`, and it declares no prefixes.
    Undeclared,
    Context,
    Stages,
    /// As `Shape`, under another id than the other sweepers use.
    OtherId,
    SingleBlock,
}

/// What one hop does to an entry, unless that is the entry at which its release is broken.
#[derive(Clone, Copy)]
struct Conversion {
    hop: u8,
    broken_at: Option<u8>,
}

impl Conversion {
    fn of(self, old: Entry) -> Result<Entry, Error> {
        if self.broken_at == Some(old.key) {
            return Err(Error::rejected("this release is broken"));
        }
        let hop = u64::from(self.hop);
        let amount = old.amount.wrapping_mul(2 * hop + 1).wrapping_add(hop);
        Ok(Entry { layout: old.layout.wrapping_add(1), amount, ..old })
    }

    fn at(self, key: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        let old = ENTRIES.decode_value(key, &storage.get(key)?.unwrap_or_default())?;
        storage.put(key, &self.of(old)?.encode())
    }

    fn id(self) -> Vec<u8> {
        format!("vault-{}", self.hop).into()
    }

    fn shape(self, id: Vec<u8>) -> Sweep {
        shapes::translate(id, ENTRIES, ENTRIES, move |old, _| self.of(old))
    }

    fn round(self, context: &Context, cx: &mut StepContext) -> Result<Context, Error> {
        let page = page(cx, &KeyRange::under(ENTRIES.prefix()), context.bytes("bookmark")?, 2)?;
        page.entries.iter().try_for_each(|(key, _)| self.at(key, cx.storage))?;
        let next = |bookmark| Context::default().with("bookmark", bookmark);
        Ok(page.bookmark.map(next).unwrap_or_default())
    }
}

impl Sweeper {
    pub fn draw(rng: &mut fastrand::Rng) -> Self {
        use Sweeper::*;
        match rng.u8(..16) {
            0 => Undeclared,
            1..4 => pick(&[Context, Context, Stages, Stages, OtherId, SingleBlock], rng),
            _ => pick(&[Shape, Quarantining, Packed, Online, PaysFirst, ListsFirst, Paged], rng),
        }
    }

    /// Whether this is a sweep in place under the usual id. Any two such sweeps can take over from
    /// each other.
    pub fn is_plain(self) -> bool {
        !matches!(self, Self::Context | Self::Stages | Self::OtherId | Self::SingleBlock)
    }

    pub fn declares(self) -> bool {
        !matches!(self, Self::Undeclared | Self::SingleBlock)
    }

    pub fn id(self, hop: u8) -> Vec<u8> {
        let usual = Conversion { hop, broken_at: None }.id();
        if self == Self::OtherId { [&usual[..], b"-again"].concat() } else { usual }
    }

    pub fn register(self, hop: u8, design: &Design, hops: &mut Hops) {
        let (conversion, from) =
            (Conversion { hop, broken_at: design.broken_at }, u16::from(hop) - 1);
        let (id, deadline) = (self.id(hop), design.deadline.unwrap_or(DEFAULT_MAX_STEPS));
        let shape = conversion.shape(id.clone()).deadline(deadline);
        match self {
            Self::Shape | Self::OtherId => hops.stepped(from, shape),
            Self::Quarantining => hops.stepped(from, shape.quarantine()),
            Self::Packed => hops.stepped(from, Packed::new(shape)),
            Self::Online => hops.stepped(
                from,
                online::translate(id, ENTRIES, ENTRIES, move |old| conversion.of(old)),
            ),
            Self::PaysFirst => hops.stepped(from, PaysFirst { conversion, declares: true }),
            Self::Undeclared => hops.stepped(from, PaysFirst { conversion, declares: false }),
            Self::ListsFirst => hops.stepped(from, Lists { conversion, at_once: 1 }),
            Self::Paged => hops.stepped(from, Lists { conversion, at_once: 3 }),
            Self::Context => {
                let rounds =
                    ContextMigration::new(id, move |context, cx| conversion.round(context, cx));
                hops.stepped(from, rounds.writes_under(ENTRIES.prefix()).deadline(deadline))
            }
            Self::Stages => hops.stepped(from, Stages::new(id).then(shape)),
            Self::SingleBlock => {
                hops.single_block(from, AtOnce(Conversion { hop, broken_at: None }))
            }
        }
    }
}

struct PaysFirst {
    conversion: Conversion,
    declares: bool,
}

impl SteppedMigration for PaysFirst {
    type Cursor = Bookmark;

    fn id(&self) -> Vec<u8> {
        self.conversion.id()
    }

    fn step(
        &self,
        cursor: Option<Bookmark>,
        cx: &mut StepContext,
    ) -> Result<Step<Bookmark>, Error> {
        let mut last = cursor.map(|last| last.to_vec());
        cx.charge(ENTRY_WEIGHT)?;
        while let Some(key) = next_key_under(cx.storage, ENTRIES.prefix(), last.as_deref())? {
            self.conversion.at(&key, cx.storage)?;
            if !cx.meter.try_consume(ENTRY_WEIGHT) {
                return Bookmark::new(key).map(Step::Continue);
            }
            last = Some(key);
        }
        Ok(Step::Done)
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        self.declares.then(|| vec![ENTRIES.prefix().into()])
    }
}

/// The hand-written sweep behind `ListsFirst` and `Paged`. It never returns an error for lack of
/// weight, and does not declare what an entry costs.
struct Lists {
    conversion: Conversion,
    at_once: usize,
}

#[derive(Default, Encode, Decode, MaxEncodedLen)]
struct Counted {
    converted: u32,
    last: Option<Bookmark>,
}

impl SteppedMigration for Lists {
    type Cursor = Counted;

    fn id(&self) -> Vec<u8> {
        self.conversion.id()
    }

    fn step(&self, cursor: Option<Counted>, cx: &mut StepContext) -> Result<Step<Counted>, Error> {
        let mut cursor = cursor.unwrap_or_default();
        loop {
            let mut keys = Vec::<Vec<u8>>::new();
            while keys.len() < self.at_once
                && let after = keys.last().map(Vec::as_slice).or(cursor.last.as_deref())
                && let Some(key) = next_key_under(cx.storage, ENTRIES.prefix(), after)?
            {
                keys.push(key);
            }
            if keys.is_empty() {
                return Ok(Step::Done);
            }
            for key in keys {
                if !cx.meter.try_consume(ENTRY_WEIGHT) {
                    return Ok(Step::Continue(cursor));
                }
                self.conversion.at(&key, cx.storage)?;
                cursor =
                    Counted { converted: cursor.converted + 1, last: Some(Bookmark::new(key)?) };
            }
        }
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        Some(vec![ENTRIES.prefix().into()])
    }
}

/// The single-block migration behind `Sweeper::SingleBlock`. It leaves an entry that does not
/// decode as it is.
struct AtOnce(Conversion);

impl OnRuntimeUpgrade for AtOnce {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let entries: Vec<_> = ENTRIES.iter(storage).flatten().collect();
        entries.iter().try_for_each(|entry| self.0.at(&entry.raw_key, storage))?;
        Ok(ENTRY_WEIGHT.times(3))
    }
}
