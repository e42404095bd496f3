//! Shows a migration's id as its author wrote it.
//!
//! An id is stored as bytes, which under FRAME are the SCALE encoding of any type. The usual types
//! are recognised here. JSON members that identify a migration keep the exact spelling of `Label`.

use crate::Schema;
use codec::{DecodeAll, Encode};
use mbm_primitives::Label;
use mbm_primitives::hashing::twox_128;

impl Schema {
    /// Such as `merge-frozen`, `pallet-identity v1 to v2` or `ResetPallet<Lottery>`.
    pub fn name_migration(&self, id: &[u8]) -> String {
        // pallet-migrations hashes this pair into the id of its `ResetPallet`.
        let is_reset = |pallet: &&String| id == twox_128(&("RemovePallet::", pallet).encode());
        let pallets = self.interfaces.iter().map(|pallet| &pallet.name);
        (text(id).map(String::from))
            .or_else(|| pallets.into_iter().find(is_reset).map(|it| format!("ResetPallet<{it}>")))
            .or_else(|| Some(text(&Vec::<u8>::decode_all(&mut &*id).ok()?)?.into()))
            .or_else(|| with_versions(id))
            .or_else(|| text(without_padding(id)).map(String::from))
            .unwrap_or_else(|| Label(id).to_string())
    }
}

/// `bytes` as text, unless they are empty or have a character that does not print.
fn text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.is_empty() && mbm_text::plain(text) == *text)
}

fn without_padding(bytes: &[u8]) -> &[u8] {
    &bytes[..bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)]
}

/// FRAME's `MigrationId`: a pallet's name, the version before, and the version after.
fn with_versions(id: &[u8]) -> Option<String> {
    let (pallet, [from, to]) = id.split_last_chunk()?;
    let pallet = text(without_padding(pallet))?;
    match from == to {
        // Two zeros are padding.
        true => (*to > 0).then(|| format!("{pallet} v{to}")),
        false => (from < to).then(|| format!("{pallet} v{from} to v{to}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ids_read_as_their_authors_wrote_them() {
        let name = |id: &[u8]| Schema::default().name_migration(id);
        assert_eq!(name(b"merge-frozen"), "merge-frozen");
        assert_eq!(name(b"system\x00\x01"), "system v0 to v1");
        assert_eq!(name(b"shop\0\0\x02\x03"), "shop v2 to v3");
        assert_eq!(name(b"reserves\x01\x01"), "reserves v1");
        assert_eq!(name(&"widen".encode()), "widen");
        assert_eq!(name(b"padded\0\0\0"), "padded");
        assert_eq!(name("größe".as_bytes()), "größe");
        assert_eq!(name(&[0xf2, 0x6f]), "0xf26f");
        assert_eq!(name(b"clear\x1b[2J"), "clear\\x1b[2J");
    }
}
