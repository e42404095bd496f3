//! What a node asks a block's runtime, and how it reads the answers.

use crate::{Block, Refusal};
use codec::{Compact, Decode, Encode};
use mbm_state::block::Hex;
use serde::Serialize;

/// A node's words for each `InvalidTransaction` that has no field, by its index.
const INVALID: [&str; 13] = [
    "Transaction call is not expected",
    "Inability to pay some fees (e.g. account balance too low)",
    "Transaction will be valid in the future",
    "Transaction is outdated",
    "Transaction has a bad signature",
    "Transaction has an ancient birth block",
    "Transaction would exhaust the block limits",
    "Custom error",
    "A call was labelled as mandatory, but resulted in an Error.",
    "Transaction dispatch is mandatory; transactions must not be validated.",
    "Invalid signing address",
    "The implicit data was unable to be calculated",
    "The transaction extension did not authorize any origin",
];
const UNKNOWN: [&str; 3] = ["CannotLookup", "NoUnsignedValidator", "Custom"];
/// The id of `TaggedTransactionQueue`.
const POOL_API: [u8; 8] = [0xd2, 0xbc, 0x98, 0x97, 0xee, 0xd0, 0x8f, 0x15];

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Version {
    pub spec_name: String,
    pub impl_name: String,
    pub authoring_version: u32,
    pub spec_version: u32,
    pub impl_version: u32,
    pub apis: Vec<(Hex<[u8; 8]>, u32)>,
    pub transaction_version: u32,
    pub system_version: u8,
    pub state_version: u8,
}

impl Version {
    pub fn of_api(&self, id: [u8; 8]) -> u32 {
        self.apis.iter().find(|(own, _)| own.0 == id).map_or(0, |(_, version)| *version)
    }
}

/// The start of the SDK's `ValidTransaction`.
#[derive(Decode)]
pub struct Validity {
    pub priority: u64,
    pub requires: Vec<Vec<u8>>,
    pub provides: Vec<Vec<u8>>,
}

pub fn decoded<T: Decode>(answer: &mut &[u8]) -> Result<T, Refusal> {
    T::decode(answer).map_err(|cause| {
        Refusal::Runtime(cause.chain("gave an answer that does not decode").into())
    })
}

pub fn ensure_extrinsic(mut bytes: &[u8]) -> Result<(), Refusal> {
    let len = Compact::<u32>::decode(&mut bytes)
        .ok()
        .filter(|it| it.0 > 0 && it.0 as usize == bytes.len());
    len.map(drop).ok_or(Refusal::Malformed)
}

fn reason(names: &[&str], error: &[u8]) -> String {
    match (error.first().and_then(|index| names.get(usize::from(*index))), error.get(1)) {
        (Some(name), Some(code)) => format!("{name}: {code}"),
        (Some(name), None) => (*name).into(),
        (None, _) => mbm_text::hex(error),
    }
}

impl Block {
    /// Whatever the call writes is thrown away.
    pub(crate) fn call(&self, function: &str, arguments: &[u8]) -> Result<Vec<u8>, Refusal> {
        self.runtime()?
            .call_api(&mut self.state.session(), function, arguments)
            .map_err(Refusal::Runtime)
    }

    pub(crate) fn has_runtime_of(&self, other: &Self) -> bool {
        let address =
            |block: &Self| block.runtime().ok().map(|it| std::ptr::from_ref(it.describe()));
        address(self) == address(other)
    }

    pub(crate) fn version(&self) -> Result<Version, Refusal> {
        let answer = self.call("Core_version", &[])?;
        let rest = &mut &answer[..];
        let (spec_name, impl_name, authoring_version, spec_version, impl_version, apis) =
            decoded(rest)?;
        // Older runtimes lack these two.
        let (transaction_version, system_version) =
            (decoded(rest).unwrap_or(1), decoded(rest).unwrap_or(0));
        Ok(Version {
            spec_name,
            impl_name,
            authoring_version,
            spec_version,
            impl_version,
            apis,
            transaction_version,
            system_version,
            state_version: system_version,
        })
    }

    pub(crate) fn validate(&self, transaction: &[u8]) -> Result<Validity, Refusal> {
        const FROM_THE_NETWORK: &[u8] = &[2];
        ensure_extrinsic(transaction)?;
        let arguments = match self.version()?.of_api(POOL_API) {
            ..2 => transaction.into(),
            2 => [FROM_THE_NETWORK, transaction].concat(),
            _ => [FROM_THE_NETWORK, transaction, &self.hash.encode()].concat(),
        };
        let answer =
            self.call("TaggedTransactionQueue_validate_transaction", &arguments).map_err(|it| {
                match it {
                    Refusal::Runtime(cause) => Refusal::Unverifiable(cause),
                    other => other,
                }
            })?;
        match &answer[..] {
            [1, 0, error @ ..] => Err(Refusal::Invalid(reason(&INVALID, error))),
            [1, _, error @ ..] => Err(Refusal::UnknownValidity(reason(&UNKNOWN, error))),
            _ => decoded(&mut answer.get(1..).unwrap_or_default()),
        }
    }
}
