//! The host functions for hashes and signatures.
//!
//! Signatures are verified as on a node, with one exception: a rehearsal has no user's secret key, so
//! a signature that starts with `MARK` passes for any message and any signer. So does Chopsticks' mock signature.

use super::{Call, Function, Reply, encoded, flag};
use crate::Stop;
use codec::Encode;
use k256::ecdsa::{RecoveryId, Signature, VerifyingKey};
use mbm_primitives::hashing::{blake2_128, blake2_256, twox_64, twox_128, twox_256};
use mbm_state::wasm::FORGED_MARK as MARK;
use sha2::Digest;

const ADDRESS_LEN: usize = 20;

/// An address, and a forged ECDSA signature whose recovered "key" really hashes to that address.
pub fn stand_in(number: u8) -> (Vec<u8>, Vec<u8>) {
    let key = [&MARK[..], &[number; 31], &[1]].concat();
    (sha3::Keccak256::digest(&key)[32 - ADDRESS_LEN..].into(), [key, vec![0]].concat())
}

pub(super) fn find(name: &str) -> Option<Function> {
    Some(match name {
        "hashing_blake2_128_version_1" => |call| encoded(blake2_128(call.bytes(0)?)),
        "hashing_blake2_256_version_1" => |call| encoded(blake2_256(call.bytes(0)?)),
        "hashing_twox_64_version_1" => |call| encoded(twox_64(call.bytes(0)?)),
        "hashing_twox_128_version_1" => |call| encoded(twox_128(call.bytes(0)?)),
        "hashing_twox_256_version_1" => |call| encoded(twox_256(call.bytes(0)?)),
        "hashing_sha2_256_version_1" => |call| Ok(digest::<sha2::Sha256>(call.bytes(0)?)),
        "hashing_keccak_256_version_1" => |call| Ok(keccak_256(call.bytes(0)?)),
        "hashing_keccak_512_version_1" => |call| Ok(digest::<sha3::Keccak512>(call.bytes(0)?)),
        "crypto_ed25519_verify_version_1" => |call| verify::<64, 32>(call, is_ed25519),
        "crypto_sr25519_verify_version_1" | "crypto_sr25519_verify_version_2" => {
            |call| verify::<64, 32>(call, is_sr25519)
        }
        "crypto_ecdsa_verify_version_1" | "crypto_ecdsa_verify_version_2" => |call| {
            verify(call, |signature, message, key| is_ecdsa(signature, &blake2_256(message), key))
        },
        "crypto_ecdsa_verify_prehashed_version_1" => {
            |call| flag(is_ecdsa(&call.array(0)?, &call.array(1)?, &call.array(2)?))
        }
        "crypto_secp256k1_ecdsa_recover_version_1" | "crypto_secp256k1_ecdsa_recover_version_2" => {
            |call| {
                let signature = call.array(0)?;
                if signature.starts_with(MARK) {
                    return Ok(Reply::Bytes([&[0], &signature[..64]].concat()));
                }
                Ok(recovered(recover(&signature, &call.array(1)?), false))
            }
        }
        "crypto_secp256k1_ecdsa_recover_compressed_version_1"
        | "crypto_secp256k1_ecdsa_recover_compressed_version_2" => {
            |call| Ok(recovered(recover(&call.array(0)?, &call.array(1)?), true))
        }
        // Each signature is verified at once, so a batch holds none that could fail.
        "crypto_start_batch_verify_version_1" => |_| Ok(Reply::Nothing),
        "crypto_finish_batch_verify_version_1" => |_| flag(true),
        _ => return None,
    })
}

fn digest<D: Digest>(data: &[u8]) -> Reply {
    Reply::Bytes(D::digest(data).to_vec())
}

fn keccak_256(data: &[u8]) -> Reply {
    crate::storage::with(|storage| storage.note_signed(data));
    match data.strip_prefix(MARK).filter(|rest| rest.get(ADDRESS_LEN..) == Some(&[0; 12])) {
        Some(address) => Reply::Bytes([&[0; 32 - ADDRESS_LEN], &address[..ADDRESS_LEN]].concat()),
        None => digest::<sha3::Keccak256>(data),
    }
}

fn verify<const SIGNATURE: usize, const KEY: usize>(
    call: &Call,
    is_valid: fn(&[u8; SIGNATURE], &[u8], &[u8; KEY]) -> bool,
) -> Result<Reply, Stop> {
    let (signature, message) = (call.array(0)?, call.bytes(1)?);
    crate::storage::with(|storage| storage.note_signed(message));
    flag(
        signature.starts_with(MARK)
            || is_mock(&signature)
            || is_valid(&signature, message, &call.array(2)?),
    )
}

fn is_mock(signature: &[u8]) -> bool {
    signature
        .strip_prefix(&[0xde, 0xad, 0xbe, 0xef])
        .is_some_and(|rest| rest.iter().all(|it| *it == 0xcd))
}

fn is_ed25519(signature: &[u8; 64], message: &[u8], key: &[u8; 32]) -> bool {
    let key = ed25519_zebra::VerificationKey::try_from(*key);
    key.is_ok_and(|key| {
        key.verify(&ed25519_zebra::Signature::from_bytes(signature), message).is_ok()
    })
}

fn is_sr25519(signature: &[u8; 64], message: &[u8], key: &[u8; 32]) -> bool {
    let verified = schnorrkel::PublicKey::from_bytes(key).and_then(|key| {
        key.verify_simple(b"substrate", message, &schnorrkel::Signature::from_bytes(signature)?)
    });
    verified.is_ok()
}

fn is_ecdsa(signature: &[u8; 65], hash: &[u8; 32], key: &[u8; 33]) -> bool {
    recover(signature, hash).is_ok_and(|found| found.to_sec1_point(true).as_bytes() == key)
}

/// The SDK's `EcdsaVerifyError`.
#[derive(Encode)]
enum Unrecoverable {
    RS,
    V,
    Signature,
}

fn recover(signature: &[u8; 65], hash: &[u8; 32]) -> Result<VerifyingKey, Unrecoverable> {
    // Ethereum counts the recovery id from 27.
    let id = signature[64].checked_sub(27).unwrap_or(signature[64]);
    let id = RecoveryId::from_byte(id).ok_or(Unrecoverable::V)?;
    let given = Signature::from_slice(&signature[..64]).map_err(|_| Unrecoverable::RS)?;
    // A node accepts a high `s`, and k256 only the low twin, whose point has the other `y`.
    let low = given.normalize_s();
    let id = RecoveryId::new(id.is_y_odd() != (low != given), id.is_x_reduced());
    VerifyingKey::recover_from_prehash(hash, &low, id).map_err(|_| Unrecoverable::Signature)
}

/// An uncompressed key is returned without its leading tag.
fn recovered(key: Result<VerifyingKey, Unrecoverable>, is_compressed: bool) -> Reply {
    Reply::Bytes(match key.map(|key| key.to_sec1_point(is_compressed)) {
        Ok(point) => [&[0], &point.as_bytes()[usize::from(!is_compressed)..]].concat(),
        Err(error) => (1u8, error).encode(),
    })
}
