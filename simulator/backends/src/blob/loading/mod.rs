//! Whether a node would load a runtime, and find in it what it needs.
//!
//! The old runtime is the measure where there is one: the chain's nodes have what it imports, and use
//! what it exports.

mod exports;
mod imports;
mod version;

pub use version::Version;

use super::code::{Code, CodeError};
use mbm_chain::{Misfit, Objection};
use mbm_state::wasm::{Declared, unpack};

/// What can be read from the module, with no compiler.
pub struct Inspection {
    pub unpacked_len: u64,
    /// Why a node would not compile the code, if it would not.
    pub newer_feature: Option<String>,
    pub is_runtime: bool,
    /// The version as a node reads it, if the module declares one.
    pub declared: Option<Version>,
}

impl Inspection {
    pub fn of(code: &[u8]) -> Result<Self, CodeError> {
        let wasm = unpack(code)?;
        let declared = Declared::in_code(&wasm)?;
        let version = declared.version.and_then(|_| mbm_wasm::encoded_version(&wasm).ok());
        Ok(Self {
            unpacked_len: wasm.len() as u64,
            newer_feature: mbm_wasm::newer_feature(&wasm),
            is_runtime: declared.is_runtime,
            declared: version.as_deref().and_then(Version::read),
        })
    }

    pub fn objections(&self, old: Option<&Code>, new: &Code) -> Vec<Objection> {
        let benchmarks =
            new.blob.exports().map(|it| it.name).find(|it| it.starts_with("Benchmark_"));
        let misfits = (benchmarks.map(Misfit::BenchmarkingBuild).into_iter())
            .chain(new.has_checks().then_some(Misfit::TryRuntimeBuild))
            .chain(imports::misfits(old, new))
            .chain(exports::misfits(old, new, self.declared.as_ref().unwrap_or(&new.version)))
            .chain(self.declared.iter().flat_map(|it| it.mismatches(&new.version)));
        let feature = self.newer_feature.clone().map(Objection::NewerWasm);
        feature.into_iter().chain(misfits.map(Objection::Loading)).collect()
    }
}
