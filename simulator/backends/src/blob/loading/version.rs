//! A runtime's whole version, which a node reads from the module if it can, and the runtime from its own code.

use codec::Decode;
use mbm_chain::Misfit;
use std::collections::BTreeMap;

#[derive(Clone, Default)]
pub struct Version {
    /// Each field's name and text. Older runtimes lack the last two.
    fields: Vec<(&'static str, String)>,
    apis: BTreeMap<[u8; 8], u32>,
}

impl Version {
    /// Reads the answer of `Core_version`.
    pub fn read(mut answer: &[u8]) -> Option<Self> {
        const NAMES: [&str; 7] = [
            "spec_name",
            "impl_name",
            "authoring_version",
            "spec_version",
            "impl_version",
            "transaction_version",
            "system_version",
        ];
        let (names, numbers, apis) = <([String; 2], [u32; 3], Vec<_>)>::decode(&mut answer).ok()?;
        let later = [u32::decode(&mut answer).ok(), u8::decode(&mut answer).ok().map(u32::from)];
        let numbers =
            numbers.into_iter().chain(later.into_iter().flatten()).map(|it| it.to_string());
        Some(Self {
            fields: NAMES.into_iter().zip(names.into_iter().chain(numbers)).collect(),
            apis: apis.into_iter().collect(),
        })
    }

    /// The version that it has of the runtime API called `name`.
    pub fn of_api(&self, name: &str) -> Option<u32> {
        let id = blake2b_simd::Params::new().hash_length(8).hash(name.as_bytes());
        self.apis.get(id.as_bytes()).copied()
    }

    /// Where this, as a module declares it, differs from what its code has `answered`.
    pub fn mismatches(&self, answered: &Self) -> Vec<Misfit> {
        let fields =
            self.fields.iter().zip(&answered.fields).map(|((field, own), (_, other))| {
                (format!("`{field}`"), own.clone(), other.clone())
            });
        let api = |name| {
            Some((
                format!("the version of `{name}`"),
                self.of_api(name)?.to_string(),
                answered.of_api(name)?.to_string(),
            ))
        };
        (fields.chain(super::exports::needed_apis().filter_map(api)))
            .filter(|(_, declared, answered)| declared != answered)
            .map(|(field, declared, answered)| Misfit::VersionMismatch {
                field,
                declared,
                answered,
            })
            .collect()
    }
}
