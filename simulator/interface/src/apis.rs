//! Compares the runtime APIs, with their versions, and the pallets' view functions.

use crate::types::Effect;
use crate::{Comparison, Concern, Kind, Part};
use mbm_schema::Schema;
use mbm_schema::interface::Method;
use std::collections::BTreeMap;

/// A runtime's version lists its APIs by the hashes of their names, and metadata V14 has no names to hash.
const COMMON_APIS: &str = "AccountNonceApi AssetConversionApi AssetsApi AuraApi AuraUnincludedSegmentApi \
    AuthorityDiscoveryApi BabeApi BeefyApi BeefyMmrApi BlockBuilder CollectCollationInfo ContractsApi \
    ConvertTransactionRuntimeApi Core DebugRuntimeApi DryRunApi EthereumRuntimeRPCApi FungiblesApi GenesisBuilder \
    GrandpaApi LocationToAccountApi Metadata MmrApi NimbusApi NominationPoolsApi OffchainWorkerApi ParachainHost \
    RuntimeViewFunction SessionKeys StakingApi TaggedTransactionQueue TransactionPaymentApi TransactionPaymentCallApi TxPoolRuntimeApi \
    XcmPaymentApi";

/// The version of each of a runtime's APIs, by its name, or by its id if neither it nor `others` tell the name.
pub fn api_versions(schema: &Schema, others: &[&Schema]) -> BTreeMap<String, u64> {
    let listed = others.iter().chain([&schema]).flat_map(|it| it.apis.iter().flatten());
    let names = listed.map(|it| it.name.as_str()).chain(COMMON_APIS.split_whitespace());
    let id = |name: &str| {
        mbm_text::hex(blake2b_simd::Params::new().hash_length(8).hash(name.as_bytes()).as_bytes())
    };
    let names = BTreeMap::from_iter(names.map(|name| (id(name), name)));
    let version = schema.constant("System", "Version").unwrap_or_default();
    let named = |api: &serde_json::Value| {
        let id = api[0].as_str()?;
        Some((names.get(id).copied().unwrap_or(id).into(), api[1].as_u64()?))
    };
    version["apis"].as_array().into_iter().flatten().filter_map(named).collect()
}

fn methods<'a>(schema: &'a Schema, api: &str) -> Option<&'a [Method]> {
    Some(&schema.apis.as_ref()?.iter().find(|it| it.name == api)?.methods)
}

impl Comparison<'_> {
    pub(crate) fn apis(&mut self) {
        let (old, new) = (api_versions(self.old, &[self.new]), api_versions(self.new, &[self.old]));
        for (api, was) in &old {
            let Some(is) = new.get(api) else {
                self.add(Part::Api, api, Kind::Removed, "gone").raises(Concern::ApiRemoved, api);
                continue;
            };
            if was != is {
                let change =
                    self.add(Part::Api, api, Kind::Changed, format!("version {was} -> {is}"));
                change.concern = (is < was).then(|| (Concern::ApiRemoved, api.clone()));
            }
            if let Some((before, after)) = methods(self.old, api).zip(methods(self.new, api)) {
                self.methods(Part::Api, api, before, after, is <= was);
            }
        }
        for (api, version) in new.iter().filter(|(api, _)| !old.contains_key(*api)) {
            self.add(Part::Api, api, Kind::Added, format!("version {version}"));
        }
        if self.old.apis.is_none() || self.new.apis.is_none() {
            self.unchecked.push("the methods and types of runtime APIs, which metadata V14 lacks");
        }
        self.view_functions();
    }

    fn view_functions(&mut self) {
        let (old, new) = (self.old, self.new);
        let lacks_them =
            |schema: &Schema| schema.metadata_version < 16 && schema.code_hash.is_none();
        if lacks_them(old) || lacks_them(new) {
            let has_any = [old, new]
                .into_iter()
                .any(|it| api_versions(it, &[]).contains_key("RuntimeViewFunction"));
            return self
                .unchecked
                .extend(has_any.then_some("view functions, which only metadata V16 has"));
        }
        let pallets = std::collections::BTreeSet::from_iter(
            old.interfaces.iter().chain(&new.interfaces).map(|it| &it.name),
        );
        for pallet in pallets {
            let [before, after] = [old, new].map(|schema| {
                schema
                    .interfaces
                    .iter()
                    .find(|it| it.name == *pallet)
                    .map_or(&[][..], |it| &it.view_functions)
            });
            self.methods(Part::ViewFunction, pallet, before, after, true);
        }
    }

    fn methods(
        &mut self,
        part: Part,
        owner: &str,
        old: &[Method],
        new: &[Method],
        is_same_version: bool,
    ) {
        let find = |list: &[Method], own: &Method| {
            list.iter().position(|it| (&it.name, it.id) == (&own.name, own.id))
        };
        for was in old {
            let name = format!("{owner}.{}", was.name);
            let Some(is) = find(new, was).map(|at| &new[at]) else {
                self.add(part, &name, Kind::Removed, "gone").raises(Concern::ApiRemoved, owner);
                continue;
            };
            // Clients only read a result, so they do not miss a variant of it.
            let results = self.effects(vec![("result".into(), was.output, is.output)]);
            let results = results.into_iter().map(|it| Effect { lost: None, ..it });
            for Effect { kind, detail, lost } in
                self.argument_effects(&was.inputs, &is.inputs).into_iter().chain(results)
            {
                let is_silent = kind == Kind::Changed && is_same_version;
                self.add(part, &name, kind, detail).concern = is_silent
                    .then(|| (Concern::ApiChanged, owner.into()))
                    .or(lost.map(|it| (Concern::VariantRemoved, it)));
            }
        }
        for added in new.iter().filter(|it| find(old, it).is_none()) {
            self.add(part, &format!("{owner}.{}", added.name), Kind::Added, "");
        }
    }
}
