//! What a runtime can say with no state: its version and its metadata.

use crate::{Blob, Cache, CallError, Cleared, Effort, Limits, Storage};
use codec::{Compact, Decode, Encode};
use mbm_primitives::Error;
use mbm_primitives::storage::Ending;
use mbm_state::wasm::Declared;
use mbm_state::{Hash, WasmError};

/// A state with nothing in it, which forgets what is written.
pub(crate) struct Void;

impl Storage for Void {
    fn get(&mut self, _: Option<&[u8]>, _: &[u8]) -> Result<Option<&[u8]>, Error> {
        Ok(None)
    }

    fn exists(&mut self, _: Option<&[u8]>, _: &[u8]) -> Result<bool, Error> {
        Ok(false)
    }

    fn next_key(&mut self, _: Option<&[u8]>, _: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(None)
    }

    fn write(&mut self, _: Option<&[u8]>, _: &[u8], _: Option<&[u8]>) -> Result<(), Error> {
        Ok(())
    }

    fn append(&mut self, _: &[u8], _: &[u8]) -> Result<(), Error> {
        Ok(())
    }

    fn clear(&mut self, _: Option<&[u8]>, _: &[u8], _: Option<u32>) -> Result<Cleared, Error> {
        Ok(Cleared { count: 0, is_complete: true })
    }

    fn root(&mut self, _: Option<&[u8]>) -> Result<Hash, Error> {
        Ok(Hash::default())
    }

    fn start_transaction(&mut self) {}

    fn end_transaction(&mut self, _: Ending) -> Result<(), Error> {
        Ok(())
    }

    fn proof_size(&self) -> u64 {
        0
    }
}

impl Blob {
    /// Compiles `code` as quickly as it can, for a few questions.
    pub fn for_questions(code: &[u8]) -> Result<Self, WasmError> {
        Self::new(code, &Cache::of_user(), Effort::Least).map_err(|error| match error {
            crate::LoadError::Unpack(error) => error,
            error => WasmError::Invalid(error.into()),
        })
    }

    /// Calls a function that needs no state.
    pub fn ask(
        &self,
        function: &str,
        arguments: &[u8],
        limits: Limits,
    ) -> Result<Vec<u8>, CallError> {
        Ok(self.call(function, arguments, &mut Void, limits)?.bytes)
    }

    /// The same, and decodes the start of its answer.
    pub fn answer<T: Decode>(
        &self,
        function: &'static str,
        arguments: &[u8],
        limits: Limits,
    ) -> Result<T, WasmError> {
        let bytes = self
            .ask(function, arguments, limits)
            .map_err(|it| WasmError::Failed(function, it.stop.into()))?;
        T::decode(&mut &bytes[..]).map_err(|_| WasmError::BadAnswer(function))
    }

    /// Its encoded metadata in each version up to `newest` that it offers, the newest first.
    pub fn metadata(
        &self,
        newest: u32,
        limits: Limits,
    ) -> impl Iterator<Item = Result<Vec<u8>, WasmError>> {
        /// What `Metadata_metadata` gives on any runtime that offers several.
        const DEFAULT: u32 = 14;
        let mut versions: Vec<u32> =
            self.answer("Metadata_metadata_versions", &[], limits).unwrap_or_default();
        versions.retain(|version| (DEFAULT + 1..=newest).contains(version));
        versions.sort_unstable();
        versions.dedup();
        let at = move |version: u32| {
            self.answer("Metadata_metadata_at_version", &version.encode(), limits).transpose()
        };
        let default = std::iter::once_with(move || self.answer("Metadata_metadata", &[], limits));
        versions.into_iter().rev().filter_map(at).chain(default)
    }
}

/// The answer of `Core_version`. As on a node, code is run only if it does not declare that.
pub fn encoded_version(code: &[u8]) -> Result<Vec<u8>, WasmError> {
    const FUNCTION: &str = "Core_version";
    /// An API's id and its version.
    const API_LEN: usize = 12;
    let Declared { version, apis, .. } = Declared::in_code(code)?;
    let Some(version) = version else {
        let answer = Blob::for_questions(code)?.ask(FUNCTION, &[], Limits::default());
        return answer.map_err(|error| WasmError::Failed(FUNCTION, error.stop.into()));
    };
    let mut rest = &version[..];
    let (start, _no_apis) = <((String, String, [u32; 3]), Vec<[u8; API_LEN]>)>::decode(&mut rest)
        .map_err(|_| WasmError::BadAnswer(FUNCTION))?;
    Ok([&(start, Compact((apis.len() / API_LEN) as u32)).encode(), &apis, rest].concat())
}
