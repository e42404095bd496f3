//! The hash of its own metadata that a runtime is built with. Hardware wallets sign it with each transaction.
//!
//! No runtime API tells it. So a transaction that asks for it is offered to the runtime, and the hash is read
//! from the bytes that the runtime checks the signature against.

use mbm_text::Token;
use std::sync::Arc;

#[derive(Clone, Debug, Default)]
pub enum MetadataHash {
    /// There is no code to ask, or it gave no answer that tells.
    #[default]
    Unknown,
    Absent,
    /// With the metadata of version 15, from which wallets work it out.
    Present {
        hash: [u8; 32],
        metadata: Arc<[u8]>,
    },
}

pub const EXTENSION: &str = "CheckMetadataHash";

#[cfg(not(feature = "wasm"))]
impl crate::Schema {
    /// Only code has a metadata hash, and this program runs none.
    pub fn hashed_token(&self, _: impl Iterator<Item = Token>) -> Option<Token> {
        None
    }
}

#[cfg(feature = "wasm")]
mod running {
    use super::*;
    use crate::{Schema, Signing};
    use codec::{Decode, Encode};
    use mbm_wasm::{Blob, Limits};
    use merkleized_metadata::types::MetadataDigest;
    use merkleized_metadata::{ExtraInfo, generate_metadata_digest};

    const ENABLED: [u8; 1] = [1];
    const CANNOT_LOOK_UP: [u8; 3] = [1, 1, 0];

    impl Schema {
        pub(crate) fn ask_for_metadata_hash(
            &self,
            blob: &Blob,
            limits: Limits,
        ) -> Option<MetadataHash> {
            let extensions = self.extrinsic.as_ref()?.extensions();
            let Some(position) = extensions.iter().position(|it| it.name == EXTENSION) else {
                return Some(MetadataHash::Absent);
            };
            let (form, call) = (
                Signing::of(self)?,
                self.encode_call("System.remark", &serde_json::json!({ "remark": "" })).ok()?,
            );
            let (account, explicit) =
                (vec![1; form.account_len], form.extensions((EXTENSION, &ENABLED)));
            let transaction =
                form.transaction(&account, &vec![1; form.signature_len], &explicit, &call);
            let (answer, messages) = blob.offer(&transaction, limits).ok()?;
            let Some(signed) =
                messages.iter().find(|it| it.starts_with(&[&call[..], &explicit].concat()))
            else {
                return (answer == CANNOT_LOOK_UP).then_some(MetadataHash::Absent);
            };
            let later: u64 = extensions[position + 1..]
                .iter()
                .map(|it| self.len_of(it.implicit))
                .sum::<Option<_>>()?;
            let hash = *signed.get(..signed.len().checked_sub(later as usize)?)?.last_chunk()?;
            let metadata: Option<Vec<u8>> =
                blob.answer("Metadata_metadata_at_version", &15u32.encode(), limits).ok()?;
            Some(MetadataHash::Present { hash, metadata: metadata?.into() })
        }

        /// The first of `tokens` with which wallets would come to the runtime's hash. It covers a token's symbol
        /// and decimals, which the runtime does not tell.
        pub fn hashed_token(&self, mut tokens: impl Iterator<Item = Token>) -> Option<Token> {
            let MetadataHash::Present { hash, metadata } = &self.metadata_hash else { return None };
            let metadata =
                frame_metadata::RuntimeMetadataPrefixed::decode(&mut &metadata[..]).ok()?.1;
            let version = self.constant("System", "Version")?;
            let extra = ExtraInfo {
                spec_version: version["spec_version"].as_u64()?.try_into().ok()?,
                spec_name: version["spec_name"].as_str()?.into(),
                base58_prefix: self.constant("System", "SS58Prefix")?.as_u64()?.try_into().ok()?,
                decimals: 0,
                token_symbol: String::new(),
            };
            let mut digest = generate_metadata_digest(&metadata, extra).ok()?;
            tokens.find(|token| {
                if let MetadataDigest::V1 { decimals, token_symbol, .. } = &mut digest {
                    *decimals = token.decimals;
                    token_symbol.clone_from(&token.symbol);
                }
                digest.hash() == *hash
            })
        }
    }
}
