//! The host functions that Polkadot SDK's nodes have, whether or not mbm has them too.
//!
//! The names and the types are those of sp-io 49 and of cumulus-client-service 0.42. The dates are only
//! near, and serve to tell whether a function is younger than some runtime.

/// A year and a month, as in 202311.
pub type Month = u32;

/// Which nodes have a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offer {
    /// All of them, with the function's type, such as `(i32,i64)->i32`.
    #[allow(missing_docs, reason = "the variant's comment names them")]
    Always { signature: &'static str, since: Month },
    /// Those of parachains.
    #[allow(missing_docs, reason = "as above")]
    OnParachains { signature: &'static str, since: Month },
    /// Only those that were built with it.
    OnRequest,
}

const FIRST: Month = 202_001;

/// The type and the date of a function of sp-io, whose `name` has neither `ext_` nor its version.
fn of_sp_io(name: &str, version: u8) -> Option<(&'static str, Month)> {
    let (group, name) = ["default_child_storage_", "offchain_index_", "wasm_tracing_"]
        .iter()
        .find_map(|group| Some((*group, name.strip_prefix(group)?)))
        .or_else(|| name.split_once('_'))?;
    match group {
        "storage" => storage(name, version),
        "default_child_storage_" => child_storage(name, version),
        "trie" => trie(name, version),
        "crypto" => crypto(name, version),
        "offchain" if version == 1 => offchain(name).map(|signature| (signature, FIRST)),
        _ if version == 1 => other(group, name),
        _ => None,
    }
}

fn storage(name: &str, version: u8) -> Option<(&'static str, Month)> {
    Some(match (name, version) {
        ("get" | "next_key" | "changes_root", 1) => ("(i64)->i64", FIRST),
        ("read", 1) => ("(i64,i64,i32)->i64", FIRST),
        ("set", 1) => ("(i64,i64)", FIRST),
        ("append", 1) => ("(i64,i64)", 202_004),
        ("clear" | "clear_prefix", 1) => ("(i64)", FIRST),
        ("exists", 1) => ("(i64)->i32", FIRST),
        ("clear_prefix", 2) => ("(i64,i64)->i64", 202_106),
        ("clear_prefix", 3) => ("(i64,i64,i64)->i64", 202_205),
        ("root", 1) => ("()->i64", FIRST),
        ("root", 2) => ("(i32)->i64", 202_112),
        ("start_transaction" | "commit_transaction" | "rollback_transaction", 1) => ("()", 202_006),
        _ => return None,
    })
}

fn child_storage(name: &str, version: u8) -> Option<(&'static str, Month)> {
    Some(match (name, version) {
        ("get" | "next_key", 1) => ("(i64,i64)->i64", 202_004),
        ("read", 1) => ("(i64,i64,i64,i32)->i64", 202_004),
        ("set", 1) => ("(i64,i64,i64)", 202_004),
        ("clear" | "clear_prefix", 1) => ("(i64,i64)", 202_004),
        ("exists", 1) => ("(i64,i64)->i32", 202_004),
        ("clear_prefix", 2) => ("(i64,i64,i64)->i64", 202_106),
        ("clear_prefix", 3) => ("(i64,i64,i64,i64)->i64", 202_205),
        ("root", 1) => ("(i64)->i64", 202_004),
        ("root", 2) => ("(i64,i32)->i64", 202_112),
        ("storage_kill", 1) => ("(i64)", 202_004),
        ("storage_kill", 2) => ("(i64,i64)->i32", 202_012),
        ("storage_kill", 3) => ("(i64,i64)->i64", 202_102),
        ("storage_kill", 4) => ("(i64,i64,i64)->i64", 202_205),
        _ => return None,
    })
}

fn trie(name: &str, version: u8) -> Option<(&'static str, Month)> {
    let name = name.strip_prefix("blake2_256_").or(name.strip_prefix("keccak_256_"))?;
    Some(match (name, version) {
        ("root" | "ordered_root", 1) => ("(i64)->i32", FIRST),
        ("root" | "ordered_root", 2) => ("(i64,i32)->i32", 202_112),
        ("verify_proof", 1) => ("(i32,i64,i64,i64)->i32", 202_107),
        ("verify_proof", 2) => ("(i32,i64,i64,i64,i32)->i32", 202_112),
        _ => return None,
    })
}

fn crypto(name: &str, version: u8) -> Option<(&'static str, Month)> {
    let (scheme, rest) = name.split_once('_')?;
    Some(match (scheme, rest, version) {
        ("ed25519" | "sr25519" | "ecdsa", "public_keys", 1) => ("(i32)->i64", FIRST),
        ("ed25519" | "sr25519" | "ecdsa", "generate", 1) => ("(i32,i64)->i32", FIRST),
        ("ed25519" | "sr25519" | "ecdsa", "sign", 1) => ("(i32,i32,i64)->i64", FIRST),
        ("ed25519" | "sr25519" | "ecdsa", "verify" | "batch_verify", 1) => {
            ("(i32,i64,i32)->i32", FIRST)
        }
        ("sr25519", "verify", 2) => ("(i32,i64,i32)->i32", 202_003),
        ("ecdsa", "verify", 2) => ("(i32,i64,i32)->i32", 202_110),
        ("ecdsa", "sign_prehashed", 1) => ("(i32,i32,i32)->i64", 202_106),
        ("ecdsa", "verify_prehashed", 1) => ("(i32,i32,i32)->i32", 202_110),
        ("secp256k1", "ecdsa_recover" | "ecdsa_recover_compressed", 1) => ("(i32,i32)->i64", FIRST),
        ("secp256k1", "ecdsa_recover" | "ecdsa_recover_compressed", 2) => {
            ("(i32,i32)->i64", 202_110)
        }
        ("start", "batch_verify", 1) => ("()", 202_004),
        ("finish", "batch_verify", 1) => ("()->i32", 202_004),
        _ => return None,
    })
}

fn offchain(name: &str) -> Option<&'static str> {
    Some(match name {
        "is_validator" | "random_seed" => "()->i32",
        "network_state" | "timestamp" => "()->i64",
        "submit_transaction" => "(i64)->i64",
        "sleep_until" => "(i64)",
        "local_storage_set" => "(i32,i64,i64)",
        "local_storage_clear" => "(i32,i64)",
        "local_storage_compare_and_set" => "(i32,i64,i64,i64)->i32",
        "local_storage_get" => "(i32,i64)->i64",
        "http_request_start" => "(i64,i64,i64)->i64",
        "http_request_add_header" | "http_request_write_body" | "http_response_read_body" => {
            "(i32,i64,i64)->i64"
        }
        "http_response_wait" => "(i64,i64)->i64",
        "http_response_headers" => "(i32)->i64",
        "set_authorized_nodes" => "(i64,i32)",
        _ => return None,
    })
}

fn other(group: &str, name: &str) -> Option<(&'static str, Month)> {
    Some(match (group, name) {
        ("hashing", "blake2_128" | "blake2_256" | "keccak_256" | "sha2_256") => {
            ("(i64)->i32", FIRST)
        }
        ("hashing", "twox_64" | "twox_128" | "twox_256") => ("(i64)->i32", FIRST),
        ("hashing", "keccak_512") => ("(i64)->i32", 202_011),
        ("allocator", "malloc") => ("(i32)->i32", FIRST),
        ("allocator", "free") => ("(i32)", FIRST),
        ("misc", "print_num" | "print_utf8" | "print_hex") => ("(i64)", FIRST),
        ("misc", "runtime_version") => ("(i64)->i64", FIRST),
        ("logging", "log") => ("(i32,i64,i64)", FIRST),
        ("logging", "max_level") => ("()->i32", 202_104),
        ("panic", "handler_abort_on_panic") => ("(i64)", 202_202),
        ("offchain_index_", "set") => ("(i64,i64)", 202_004),
        ("offchain_index_", "clear") => ("(i64)", 202_004),
        ("transaction", "index_index") => ("(i32,i32,i32)", 202_105),
        ("transaction", "index_renew") => ("(i32,i32)", 202_105),
        ("wasm_tracing_", "enabled") => ("(i64)->i32", 202_009),
        ("wasm_tracing_", "enter_span") => ("(i64)->i64", 202_009),
        ("wasm_tracing_", "event" | "exit") => ("(i64)", 202_009),
        _ => return None,
    })
}

/// The proof's size, and the curves of RFC 163.
fn of_cumulus(name: &str) -> Option<(&'static str, Month)> {
    const CURVES: Month = 202_601;
    if name == "storage_proof_size_storage_proof_size" {
        return Some(("()->i64", 202_311));
    }
    let name = name.strip_prefix("host_calls_")?;
    let others = ["ed_on_bls12_381_bandersnatch_", "pallas_", "vesta_"];
    match (name.strip_prefix("bls12_381_"), others.iter().find_map(|it| name.strip_prefix(it))) {
        (Some("final_exponentiation"), _) => Some(("(i64)->i32", CURVES)),
        (Some("multi_miller_loop" | "msm_g1" | "msm_g2" | "mul_g1" | "mul_g2"), _)
        | (_, Some("msm" | "mul")) => Some(("(i64,i64,i64)->i32", CURVES)),
        _ => None,
    }
}

impl Offer {
    /// `None` if no node of Polkadot SDK has a function called `import`.
    pub fn of(import: &str) -> Option<Self> {
        const OPTIONAL: [&str; 5] = [
            "statement_store_",
            "crypto_bls381_",
            "crypto_ecdsa_bls381_",
            "crypto_bandersnatch_",
            "host_calls_",
        ];
        let (name, version) = import.strip_prefix("ext_")?.rsplit_once("_version_")?;
        let &[digit @ b'1'..=b'9'] = version.as_bytes() else { return None };
        let always = of_sp_io(name, digit - b'0')
            .map(|(signature, since)| Self::Always { signature, since });
        let on_parachains = of_cumulus(name).filter(|_| digit == b'1');
        always
            .or(on_parachains.map(|(signature, since)| Self::OnParachains { signature, since }))
            .or(OPTIONAL.iter().any(|it| name.starts_with(it)).then_some(Self::OnRequest))
    }
}
