//! SS58, the form in which Polkadot SDK chains show a 32-byte account.
//!
//! It is Base58 of the chain's prefix, the account, and two bytes of checksum.

const CHECKSUM_LEN: usize = 2;

fn checksum(payload: &[u8]) -> [u8; CHECKSUM_LEN] {
    let hash = blake2b_simd::blake2b(&[b"SS58PRE", payload].concat());
    [hash.as_bytes()[0], hash.as_bytes()[1]]
}

pub fn ss58(prefix: u16, account: &[u8; 32]) -> String {
    let [low, high] = (prefix & 0x3fff).to_le_bytes();
    // From 64 on, a prefix takes two bytes, with its bits in an order of their own.
    let mut payload = if prefix < 64 { vec![low] } else { vec![low >> 2 | 0x40, high | low << 6] };
    payload.extend(account);
    payload.extend(checksum(&payload));
    bs58::encode(payload).into_string()
}

/// The account that `text` stands for: an SS58 address of any chain, or 20 or 32 bytes as hex.
pub fn parse(text: &str) -> Option<Vec<u8>> {
    if let Some(digits) = text.strip_prefix("0x") {
        return const_hex::decode(digits).ok().filter(|bytes| [20, 32].contains(&bytes.len()));
    }
    let bytes = bs58::decode(text).into_vec().ok()?;
    let (payload, stated) = bytes.split_last_chunk()?;
    let (prefix, account) = payload.split_last_chunk::<32>()?;
    (matches!(prefix, [..64] | [64..128, _]) && checksum(payload) == *stated)
        .then(|| account.into())
}

/// Whether `text` has the letters and the length of an SS58 address, whatever its checksum.
pub fn resembles_ss58(text: &str) -> bool {
    (45..=50).contains(&text.len()) && bs58::decode(text).into_vec().is_ok()
}

/// `text`, with the hex of its account in the place of each SS58 address.
pub fn in_hex(text: &str) -> String {
    let words = text.split_inclusive(|c: char| !c.is_ascii_alphanumeric()).map(|piece| {
        let word = piece.trim_end_matches(|c: char| !c.is_ascii_alphanumeric());
        let account = resembles_ss58(word).then(|| parse(word)).flatten();
        account.map_or(piece.into(), |account| super::hex(&account) + &piece[word.len()..])
    });
    words.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_development_account_has_its_published_addresses() {
        let alice = "d43593c715fdd31c61141abd04a99fd6822c8558854ccde39a5684e7a56da27d";
        let alice = const_hex::decode_to_array(alice).unwrap();
        for (prefix, address) in [
            (42, "5GrwvaEF5zXb26Fz9rcQpDWS57CtERHpNehXCPcNoHGKutQY"),
            (0, "15oF4uVJwmo4TdGW7VfQxNLavjCXviqxT9S1MgbjMNHr6Sp5"),
            (2032, "wdCJ8CsZchTEfUP8Xz1eZKNRjW5cuYjJ9fh6pcZNXezsysBrJ"),
        ] {
            assert_eq!(ss58(prefix, &alice), address);
            assert_eq!(parse(address), Some(alice.into()));
            assert_eq!(parse(&address.replace('5', "6").replace('w', "x")), None);
        }
    }
}
