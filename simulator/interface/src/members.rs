//! Compares the pallets' calls, events and errors, by their names and by their indices.

use crate::types::are_alike;
use crate::{Comparison, Concern, Kind, Part};
use mbm_schema::interface::Interface as Pallet;
use mbm_schema::{Schema, TypeId};
use scale_info::{Variant, form::PortableForm};

/// Metadata does not mark inherents. These are the ones in common use whose names do not say so.
const INHERENTS: [(&str, &str); 7] = [
    ("Timestamp", "set"),
    ("", "set_validation_data"),
    ("", "set_uncles"),
    ("", "final_hint"),
    ("", "set_babe_randomness_results"),
    ("", "note_min_gas_price_target"),
    ("", "set_latest_author_data"),
];

type Which = fn(&Pallet) -> Option<TypeId>;

#[derive(Clone, Copy)]
struct Member<'a> {
    pallet: &'a Pallet,
    variant: &'a Variant<PortableForm>,
}

impl Member<'_> {
    fn name(self) -> String {
        format!("{}.{}", self.pallet.name, self.variant.name)
    }

    fn indices(self) -> [u8; 2] {
        [self.pallet.index, self.variant.index]
    }

    fn arguments(self) -> Vec<(String, TypeId)> {
        let fields = self.variant.fields.iter().enumerate();
        fields.map(|(at, it)| (it.name.clone().unwrap_or(at.to_string()), it.ty.id)).collect()
    }
}

fn members(schema: &Schema, which: Which) -> Vec<Member<'_>> {
    let all = schema.members(which).map(|(pallet, variant)| Member { pallet, variant });
    all.filter(|it| it.variant.name != "__Ignore").collect()
}

/// Whether a call is one that a block's author makes, as far as names tell.
pub fn is_inherent(pallet: &str, call: &Variant<PortableForm>) -> bool {
    let mut spelt = call.fields.iter().filter_map(|it| it.type_name.as_deref());
    INHERENTS
        .iter()
        .any(|(owner, name)| *name == call.name && (owner.is_empty() || *owner == pallet))
        || pallet.contains("Inherent")
        || spelt.any(|it| it.contains("InherentData") || it.contains("InherentType"))
}

impl Comparison<'_> {
    pub(crate) fn members(&mut self, inherents: &[String]) {
        let parts: [(_, Which); 3] = [
            (Part::Call, |it| it.calls),
            (Part::Event, |it| it.events),
            (Part::Error, |it| it.errors),
        ];
        for (part, which) in parts {
            let (old, new) = (members(self.old, which), members(self.new, which));
            let mut matched = std::collections::BTreeSet::new();
            for member in &old {
                let known = self.changes.len();
                matched.extend(self.member(part, *member, &old, &new).map(Member::indices));
                let is_users = !is_inherent(&member.pallet.name, member.variant)
                    && !inherents.contains(&member.name());
                for change in &mut self.changes[known..] {
                    change.breaks_transactions =
                        part == Part::Call && is_users && change.kind <= Kind::Changed;
                    change.concern.take_if(|_| part != Part::Call || !is_users);
                }
            }
            for member in new.iter().filter(|it| !matched.contains(&it.indices())) {
                self.add(part, &member.name(), Kind::Added, "");
            }
        }
    }

    /// Whether `new` is `old` under another name. A new name alone changes no bytes.
    fn is_renamed(&self, old: Member, new: Member, olds: &[Member]) -> bool {
        let is_same_pallet = old.pallet.name == new.pallet.name;
        let is_pallet_renamed = self.new.pallet_index(&old.pallet.name).is_none()
            && self.old.pallet_index(&new.pallet.name).is_none();
        let is_new = || {
            !olds
                .iter()
                .any(|it| it.pallet.name == new.pallet.name && it.variant.name == new.variant.name)
        };
        let has_same_shape = || {
            self.argument_effects(&old.arguments(), &new.arguments())
                .iter()
                .all(|it| it.kind > Kind::Changed)
        };
        is_pallet_renamed && old.variant.name == new.variant.name
            || is_same_pallet
                && are_alike(&old.variant.name, &new.variant.name)
                && is_new()
                && has_same_shape()
    }

    /// Notes what became of `old`, and returns the member that it now is.
    fn member<'n>(
        &mut self,
        part: Part,
        old: Member,
        olds: &[Member],
        news: &[Member<'n>],
    ) -> Option<Member<'n>> {
        let name = old.name();
        let by_name = news
            .iter()
            .find(|it| it.variant.name == old.variant.name && it.pallet.name == old.pallet.name);
        let by_index = news.iter().find(|it| it.indices() == old.indices());
        let is_pallet_gone = self.new.pallet_index(&old.pallet.name).is_none();
        let subject = if is_pallet_gone { &old.pallet.name } else { &name };
        let new = match (by_name, by_index) {
            (Some(new), _) if new.indices() == old.indices() => *new,
            (Some(new), _) => {
                let ([pallet, own], [new_pallet, new_own]) = (old.indices(), new.indices());
                let detail = match own == new_own {
                    true => format!("its pallet moved from index {pallet} to {new_pallet}"),
                    false => format!("moved from index {own} to {new_own}"),
                };
                self.add(part, &name, Kind::Moved, detail);
                *new
            }
            (None, Some(new)) if self.is_renamed(old, *new, olds) => {
                let to = if is_pallet_gone { new.pallet.name.clone() } else { new.name() };
                self.add(part, &name, Kind::Renamed, format!("renamed to {to}"))
                    .raises(Concern::CallRemoved, subject);
                *new
            }
            (None, other) => {
                let (kind, detail) = match other {
                    Some(other) => {
                        (Kind::Replaced, format!("gone, and {} has its index", other.name()))
                    }
                    None if is_pallet_gone => (Kind::Removed, "gone with its pallet".into()),
                    None => (Kind::Removed, "gone".into()),
                };
                self.add(part, &name, kind, detail).raises(Concern::CallRemoved, subject);
                return None;
            }
        };
        for effect in self.argument_effects(&old.arguments(), &new.arguments()) {
            self.add(part, &name, effect.kind, effect.detail).concern =
                effect.lost.map(|it| (Concern::VariantRemoved, it));
        }
        Some(new)
    }
}
