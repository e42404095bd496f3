//! Tells what the differences between two types mean to a client.

use crate::{Comparison, Kind};
use mbm_schema::diff::{ChangeKind, Mismatch, Nature, Roots, compare_sent, differing_names};
use mbm_schema::{Schema, TypeId};
use mbm_text::words;

/// A difference in the types of one member.
pub struct Effect {
    pub kind: Kind,
    pub detail: String,
    /// If a variant is gone, its type. A version such as `V2` leaves many types at once, and stands for itself.
    pub lost: Option<String>,
}

/// Whether two names may be for one thing: one has all words of the other, and adds none that turns it round.
pub fn are_alike(old: &str, new: &str) -> bool {
    const TURNING: [&str; 6] = ["non", "not", "no", "un", "force", "all"];
    let [old, new] = [old, new].map(words);
    let extends = |long: &[String], short: &[String]| {
        short.iter().all(|it| long.contains(it))
            && long.iter().all(|it| short.contains(it) || !TURNING.contains(&it.as_str()))
    };
    old.concat() == new.concat() || extends(&old, &new) || extends(&new, &old)
}

/// The enums that wrap the pallets' own enums of calls, events or errors.
pub fn outer_enums(schema: &Schema) -> Vec<TypeId> {
    let is_outer = |ty: &TypeId| {
        let variants = schema.variants(*ty);
        !variants.is_empty()
            && variants.iter().all(|variant| {
                let pallet = schema
                    .interfaces
                    .iter()
                    .find(|it| it.name == variant.name && it.index == variant.index);
                let inner = variant.fields.first().map(|it| it.ty.id);
                inner.is_some()
                    && pallet.is_some_and(|it| [it.calls, it.events, it.errors].contains(&inner))
            })
    };
    schema.types.types.iter().map(|it| it.id).filter(is_outer).chain(schema.call_type()).collect()
}

fn effect(Mismatch { difference, nature, within: (owner, way) }: Mismatch) -> Effect {
    let place = format!("{owner}{way}");
    let told = format!("{place}: {}", difference.detail.unwrap_or_default());
    let (kind, detail, lost) = match (nature, difference.kind) {
        (Nature::VariantGone(name), _) => {
            let is_version = name.strip_prefix('V').is_some_and(|it| it.parse::<u8>().is_ok());
            (
                Kind::Narrowed,
                format!("{place} is gone"),
                Some(if is_version { name } else { owner }),
            )
        }
        (Nature::VariantAdded, _) => (Kind::Compatible, format!("{place} is new"), None),
        (Nature::VariantRenamed { old, new }, _) if !are_alike(&old, &new) => {
            (Kind::Changed, format!("{place} is gone, and {new} has its index"), None)
        }
        (_, ChangeKind::Breaking) => (Kind::Changed, told, None),
        _ => (Kind::Compatible, told, None),
    };
    Effect { kind, detail, lost }
}

impl Comparison<'_> {
    /// The differences under `roots`: each that can break a client, or else the first of the harmless ones.
    pub(crate) fn effects(&self, roots: Roots) -> Vec<Effect> {
        let mut effects = Vec::from_iter(
            compare_sent(self.old, self.new, roots, &self.outer_enums).into_iter().map(effect),
        );
        effects.sort_by_key(|it| it.kind);
        let mut seen = std::collections::BTreeSet::new();
        effects.retain(|it| seen.insert(it.detail.clone()));
        effects.truncate(effects.partition_point(|it| it.kind < Kind::Compatible).max(1));
        effects
    }

    /// The same, for two lists of arguments.
    pub(crate) fn argument_effects(
        &self,
        old: &[(String, TypeId)],
        new: &[(String, TypeId)],
    ) -> Vec<Effect> {
        let [old, new] = [(self.old, old), (self.new, new)].map(|(schema, all)| {
            Vec::from_iter(all.iter().filter(|it| schema.len_of(it.1) != Some(0)))
        });
        let position =
            |list: &[&(String, TypeId)], name: &str| list.iter().position(|it| it.0 == name);
        let has_moved = old
            .iter()
            .enumerate()
            .any(|(at, it)| position(&new, &it.0).is_some_and(|now| now != at));
        if old.len() != new.len() || has_moved {
            let [was, is] = [old, new].map(|all| Vec::from_iter(all.iter().map(|it| &*it.0)));
            return vec![Effect {
                kind: Kind::Changed,
                detail: differing_names(&was, &is),
                lost: None,
            }];
        }
        let effects = self.effects(
            old.iter().zip(&new).map(|(old, new)| (old.0.clone(), old.1, new.1)).collect(),
        );
        let renamed =
            old.iter().zip(&new).find(|(old, new)| old.0 != new.0).map(|(old, new)| Effect {
                kind: Kind::Compatible,
                detail: format!("{} is now called {}", old.0, new.0),
                lost: None,
            });
        if effects.is_empty() { Vec::from_iter(renamed) } else { effects }
    }
}
