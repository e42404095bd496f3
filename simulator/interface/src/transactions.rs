//! Compares what a transaction has beside its call: its format, its address, its signature and its extensions.

use crate::types::{Effect, are_alike};
use crate::{Comparison, Concern, Kind, Part};
use mbm_schema::{Extension, Schema, TypeId};

type Facet = fn(&Extension) -> TypeId;

/// The extensions that have bytes in one `facet`. The others are nothing to a wallet.
fn with_bytes<'a>(schema: &Schema, all: &'a [Extension], facet: Facet) -> Vec<&'a Extension> {
    all.iter().filter(|it| schema.len_of(facet(it)) != Some(0)).collect()
}

impl Comparison<'_> {
    pub(crate) fn transactions(&mut self) {
        let (Some(old), Some(new)) = (&self.old.extrinsic, &self.new.extrinsic) else {
            return self.unchecked.push(
                "transactions' extensions and signatures, which this metadata does not describe",
            );
        };
        for (name, old, new) in
            [("Address", old.address, new.address), ("Signature", old.signature, new.signature)]
        {
            let effects = self.effects(vec![(name.into(), old, new)]);
            self.add_sent(Part::Extrinsic, &format!("Extrinsic.{name}"), effects);
        }
        let lists_all = self.new.metadata_version >= 16;
        for version in old.versions.iter().filter(|it| !new.versions.contains(it)) {
            if lists_all || new.versions.iter().all(|it| it > version) {
                let detail = format!("format {version} is gone");
                self.add(Part::Extrinsic, "Extrinsic.Version", Kind::Narrowed, detail)
                    .raises(Concern::VariantRemoved, format!("format-{version}"));
            }
        }
        for (version, before) in &old.pipelines {
            match new.pipelines.get(version) {
                Some(after) => self.extensions(before, after),
                None if lists_all => {
                    let detail = format!("version {version} of the extensions is gone");
                    self.add(Part::Extrinsic, "Extrinsic.Extensions", Kind::Narrowed, detail)
                        .raises(Concern::VariantRemoved, format!("extensions-{version}"));
                }
                None => self
                    .unchecked
                    .push("later versions of the extensions, which only metadata V16 has"),
            }
        }
    }

    fn add_sent(&mut self, part: Part, name: &str, effects: Vec<Effect>) {
        for Effect { kind, detail, lost } in effects {
            let change = self.add(part, name, kind, detail);
            change.breaks_transactions = kind == Kind::Changed;
            change.concern = lost.map(|it| (Concern::VariantRemoved, it));
        }
    }

    fn extensions(&mut self, old: &[Extension], new: &[Extension]) {
        let (known, name) =
            (self.changes.len(), |it: &Extension| format!("Extensions.{}", it.name));
        for facet in [(|it| it.explicit) as Facet, |it| it.implicit] {
            let (before, after) =
                (with_bytes(self.old, old, facet), with_bytes(self.new, new, facet));
            let position = |list: &[&Extension], own: &Extension| {
                list.iter().position(|it| it.name == own.name)
            };
            let kept = |list: &[&Extension], other: &[&Extension]| {
                Vec::from_iter(
                    list.iter()
                        .filter(|it| position(other, it).is_some())
                        .map(|it| it.name.clone()),
                )
            };
            let is_aligned = before.len() == after.len()
                && before
                    .iter()
                    .enumerate()
                    .all(|(at, it)| position(&after, it).is_none_or(|now| now == at));
            for (at, was) in before.iter().enumerate() {
                let order = |list: Vec<String>| list.iter().position(|it| *it == was.name);
                let is = position(&after, was).or(is_aligned.then_some(at)).map(|at| after[at]);
                let effects =
                    is.map(|is| self.effects(vec![(was.name.clone(), facet(was), facet(is))]));
                self.add_sent(Part::Extension, &name(was), effects.unwrap_or_default());
                let (kind, detail) = match is {
                    None => (Kind::Removed, "its bytes are gone".into()),
                    Some(is) if is.name != was.name => {
                        let kind = if are_alike(&was.name, &is.name) {
                            Kind::Renamed
                        } else {
                            Kind::Replaced
                        };
                        (kind, format!("{} has its place", is.name))
                    }
                    _ if order(kept(&before, &after)) != order(kept(&after, &before)) => {
                        (Kind::Moved, "its bytes are at another place".into())
                    }
                    _ => continue,
                };
                self.add(Part::Extension, &name(was), kind, detail).breaks_transactions =
                    kind != Kind::Renamed;
            }
            for added in after.iter().filter(|it| !is_aligned && position(&before, it).is_none()) {
                self.add(
                    Part::Extension,
                    &name(added),
                    Kind::Added,
                    "each transaction needs its bytes",
                )
                .breaks_transactions = true;
            }
        }
        for (own, other, kind) in [(old, new, Kind::Removed), (new, old, Kind::Added)] {
            for extension in own.iter().filter(|it| other.iter().all(|other| other.name != it.name))
            {
                let is_told = |it: &crate::Change| {
                    it.name == name(extension)
                        || it.detail == format!("{} has its place", extension.name)
                };
                if !self.changes[known..].iter().any(is_told) {
                    self.add(Part::Extension, &name(extension), kind, "it has no bytes");
                }
            }
        }
        let mut seen = std::collections::BTreeSet::new();
        self.changes.retain(|it| {
            it.part != Part::Extension || seen.insert((it.name.clone(), it.detail.clone()))
        });
    }
}
