//! Tells what the differences between two types mean to a client.

use crate::{Comparison, Kind};
use mbm_schema::diff::{ChangeKind, Mismatch, Nature, Roots, compare_sent, differing_names};
use mbm_schema::{Schema, TypeId};
use mbm_text::{says, words};
use scale_info::{TypeDef, TypeDefPrimitive};

/// A difference in the types of one member.
pub struct Effect {
    pub kind: Kind,
    pub detail: String,
    /// If a variant is gone, its type. A version such as `V2` leaves many types at once, and stands for itself.
    pub lost: Option<String>,
}

/// Whether `new` may name what `old` did: it has all its words, and adds none that changes their sense.
pub fn are_alike(old: &str, new: &str) -> bool {
    const TURNING: &str = "all and force no non not or un unchecked without";
    // XCM 4 has dropped this word from all its names.
    let [old, new] = [old, new].map(|it| words(&it.replace("Multi", "")));
    old.concat() == new.concat()
        || old.iter().all(|it| new.contains(it))
            && new.iter().all(|it| old.contains(it) || !says(it, TURNING))
}

/// The fields of a lone argument that is a struct of `len` fields, which encode as so many arguments do.
fn spread(
    schema: &Schema,
    arguments: &[(String, TypeId)],
    len: usize,
) -> Option<Vec<(String, TypeId)>> {
    let [(_, only)] = arguments else { return None };
    let TypeDef::Composite(it) = &schema.ty(*only)?.type_def else { return None };
    it.fields
        .iter()
        .map(|it| Some((it.name.clone()?, it.ty.id)))
        .collect::<Option<Vec<_>>>()
        .filter(|it| it.len() == len && len > 1)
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
        let spread = (spread(self.old, old, new.len()), spread(self.new, new, old.len()));
        let [old, new] = [
            (self.old, spread.0.as_deref().unwrap_or(old)),
            (self.new, spread.1.as_deref().unwrap_or(new)),
        ]
        .map(|(schema, all)| {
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
        let mut effects = self.effects(
            old.iter().zip(&new).map(|(old, new)| (old.0.clone(), old.1, new.1)).collect(),
        );
        for (old, new) in old.iter().zip(&new).filter(|(old, new)| old.0 != new.0) {
            // Only its name says which way round a flag is meant.
            let is_flag =
                self.old.ty(old.1).is_some_and(|it| it.type_def == TypeDefPrimitive::Bool.into());
            let kind = if is_flag && !are_alike(&old.0, &new.0) {
                Kind::Changed
            } else {
                Kind::Compatible
            };
            let is_news = kind == Kind::Changed || effects.is_empty();
            effects.extend(is_news.then(|| Effect {
                kind,
                detail: format!("{} is now called {}", old.0, new.0),
                lost: None,
            }));
        }
        effects
    }
}
