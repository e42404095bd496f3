//! What a runtime can say with no state: its version and its metadata.

use crate::scratch::Scratch;
use crate::{Blob, Cache, CallError, Effort, Limits};
use codec::{Compact, Decode, Encode};
use mbm_state::WasmError;
use mbm_state::wasm::Declared;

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
        Ok(self.call(function, arguments, &mut Scratch::default(), limits)?.bytes)
    }

    /// Offers a signed `transaction` to the pool's function. Returns its answer, and each message that it
    /// may have checked the signature against.
    pub fn offer(
        &self,
        transaction: &[u8],
        limits: Limits,
    ) -> Result<(Vec<u8>, Vec<Vec<u8>>), CallError> {
        const FROM_THE_NETWORK: u8 = 2;
        let (arguments, mut scratch) =
            ([&[FROM_THE_NETWORK], transaction, &[0; 32]].concat(), Scratch::default());
        let answer = self.call(
            "TaggedTransactionQueue_validate_transaction",
            &arguments,
            &mut scratch,
            limits,
        );
        match answer {
            Ok(answer) => Ok((answer.bytes, scratch.signed)),
            // What follows the signature may need a real state.
            Err(_) if !scratch.signed.is_empty() => Ok((Vec::new(), scratch.signed)),
            Err(error) => Err(error),
        }
    }

    /// As [`ask`](Self::ask), and decodes the start of its answer.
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
