//! A node loads no code that imports a function which it lacks, whether or not that is ever called.

use crate::blob::code::Code;
use mbm_chain::Misfit;
use mbm_wasm::{Function, Month, Offer};
use std::collections::BTreeMap;

/// The earliest month that the SDK of `code` can be from.
fn least_age(code: &Code) -> Month {
    let since = |it: Function| match Offer::of(&it.name)? {
        Offer::Always { since, .. } | Offer::OnParachains { since, .. } => Some(since),
        Offer::OnRequest => None,
    };
    let by_metadata = match code.facts.schema.metadata_version {
        16.. => 202_504,
        15 => 202_307,
        14 => 202_109,
        _ => 0,
    };
    let by_core = match code.version.of_api("Core") {
        Some(5..) => 202_403,
        Some(4) => 202_112,
        _ => 0,
    };
    code.blob.imports().filter_map(since).fold(by_metadata.max(by_core), Month::max)
}

pub fn misfits(old: Option<&Code>, new: &Code) -> Vec<Misfit> {
    let known: BTreeMap<_, _> =
        old.iter().flat_map(|it| it.blob.imports()).map(|it| (it.name, it.signature)).collect();
    let (age, is_parachain) = (old.map(least_age), new.facts.parachain_pallet.is_some());
    let judge = |Function { name, signature: found }| {
        let (expected, since) = match (known.get(&name), Offer::of(&name)) {
            (Some(own), _) => (own.as_str(), None),
            (_, Some(Offer::Always { signature, since })) => (signature, Some(since)),
            (_, Some(Offer::OnParachains { signature, since })) if is_parachain => {
                (signature, Some(since))
            }
            (_, None) if name.starts_with("ext_benchmarking_") => {
                return Some(Misfit::BenchmarkingBuild(name));
            }
            (_, None) if old.is_some() => return Some(Misfit::UnknownImport(name)),
            _ => return Some(Misfit::UncommonImport(name)),
        };
        match since.zip(age) {
            _ if found != expected => {
                Some(Misfit::WrongImport { name, found, expected: expected.into() })
            }
            Some((since, age)) if since > age => {
                Some(Misfit::YoungImport { name, year: since / 100 })
            }
            Some(_) => Some(Misfit::NewImport(name)),
            None => None,
        }
    };
    new.blob.imports().filter_map(judge).collect()
}
