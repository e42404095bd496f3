//! Whether the new release has the metadata hash that hardware wallets will sign.

use crate::{Comparison, Concern, Kind, Part};
use mbm_schema::metadata_hash::{EXTENSION, MetadataHash};
use mbm_text::{Token, hex};

const NAME: &str = "Extrinsic.MetadataHash";

/// Symbols of three or four capitals, with the decimals that chains commonly have.
fn usual_tokens() -> impl Iterator<Item = Token> {
    let symbol = |len: u32, number: u32| {
        (0..len).map(|at| char::from(b'A' + (number / 26u32.pow(at) % 26) as u8)).collect()
    };
    let of = move |len, decimals| {
        (0..26u32.pow(len)).map(move |number| Token { symbol: symbol(len, number), decimals })
    };
    [(3, 10), (3, 12), (3, 18), (3, 9), (4, 12), (4, 18), (4, 10)]
        .into_iter()
        .flat_map(move |(len, decimals)| of(len, decimals))
}

impl Comparison<'_> {
    pub(crate) fn metadata_hash(&mut self) {
        let has_extension = |schema: &mbm_schema::Schema| {
            schema.extrinsic.iter().flat_map(|it| it.extensions()).any(|it| it.name == EXTENSION)
        };
        match (&self.old.metadata_hash, &self.new.metadata_hash) {
            (MetadataHash::Present { .. }, MetadataHash::Absent) => {
                let detail = "the old runtime was built with one, and the new one without";
                self.add(Part::Extrinsic, NAME, Kind::Removed, detail)
                    .raises(Concern::HashMissing, "");
            }
            (_, MetadataHash::Present { hash, .. }) => self.verify_hash(hash),
            (MetadataHash::Absent, _) => {}
            _ if has_extension(self.old) => {
                self.unchecked.push("the metadata hash, which only a runtime's code can tell")
            }
            _ => {}
        }
    }

    /// Wallets hash the token that the old hash was made with, or else the one that the chain names.
    fn verify_hash(&mut self, hash: &[u8; 32]) {
        let named = || [self.token.clone()].into_iter().filter(|it| *it != Token::default());
        let tokens = Vec::from_iter(
            self.old.hashed_token(named().chain(usual_tokens())).into_iter().chain(named()),
        );
        if self.new.hashed_token(tokens.iter().cloned()).is_some() {
            return;
        }
        let is_stale = matches!(&self.old.metadata_hash, MetadataHash::Present { hash: old, .. } if old == hash)
            && self.old.constant("System", "Version") != self.new.constant("System", "Version");
        let detail =
            match tokens.first() {
                _ if is_stale => format!("{} is the old runtime's", hex(hash)),
                Some(token) if self.old.hashed_token(tokens.iter().cloned()).is_some() => {
                    format!(
                        "{} is not that of its metadata with the token {}, of {} decimals",
                        hex(hash),
                        token.symbol,
                        token.decimals
                    )
                }
                _ if self.new.hashed_token(usual_tokens()).is_some() => return,
                _ => return self.unchecked.push(
                    "whether the metadata hash is right, as the token that it covers is not known",
                ),
            };
        self.add(Part::Extrinsic, NAME, Kind::Changed, detail).raises(Concern::HashWrong, "");
    }
}
