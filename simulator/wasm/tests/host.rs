//! The host, on small modules written as text.

use codec::Encode;
use mbm_primitives::Error;
use mbm_primitives::storage::Ending;
use mbm_state::{Session, State, StateVersion};
use mbm_wasm::{
    Blob, Cache, Cleared, Effort, Limits, LoadError, Returned, Stop, Storage, Unsupported,
};
use std::fmt::Write;
use std::time::Duration;

struct Plain<'a>(Session<'a>);

impl Storage for Plain<'_> {
    fn get(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        self.0.get_in(child, key)
    }

    fn exists(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<bool, Error> {
        Ok(self.0.peek_in(child, key)?.is_some())
    }

    fn next_key(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.0.next_key_in(child, key)?.map(Vec::from))
    }

    fn write(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), Error> {
        self.0.write_in(child, key, value)
    }

    fn append(&mut self, key: &[u8], item: &[u8]) -> Result<(), Error> {
        self.0.append(key, item)
    }

    fn clear(
        &mut self,
        child: Option<&[u8]>,
        prefix: &[u8],
        limit: Option<u32>,
    ) -> Result<Cleared, Error> {
        let cleared = self.0.clear_prefix_in(child, prefix, limit, None)?;
        Ok(Cleared { count: cleared.visited, is_complete: cleared.next.is_none() })
    }

    fn root(&mut self, child: Option<&[u8]>) -> Result<[u8; 32], Error> {
        match child {
            Some(child) => self.0.child_root(child),
            None => Ok(self.0.root()),
        }
    }

    fn start_transaction(&mut self) {
        mbm_primitives::Storage::start_transaction(&mut self.0);
    }

    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        mbm_primitives::Storage::end_transaction(&mut self.0, ending)
    }

    fn proof_size(&self) -> u64 {
        mbm_primitives::Storage::proof_size(&self.0).unwrap()
    }
}

/// A module whose function `run` has this `body`. `rest` has its imports and its data.
fn module(rest: &str, body: &str) -> Vec<u8> {
    wat::parse_str(format!(
        r#"(module (import "env" "memory" (memory 2))
            (import "env" "ext_allocator_malloc_version_1" (func $malloc (param i32) (result i32)))
            (import "env" "ext_allocator_free_version_1" (func $free (param i32)))
            {rest}
            (global (export "__heap_base") i32 (i32.const 65536))
            (func $run (export "run") (param i32 i32) (result i64) {body}))"#
    ))
    .unwrap()
}

fn run_on(storage: &mut Plain, code: &[u8], time: Duration) -> Result<Returned, Stop> {
    let blob = Blob::new(code, &Cache::default(), Effort::Full).unwrap();
    blob.call("run", b"input", storage, Limits { time, ..Limits::default() }).map_err(|it| it.stop)
}

fn run(rest: &str, body: &str) -> Result<Returned, Stop> {
    run_on(
        &mut Plain(State::empty(StateVersion::V1).session()),
        &module(rest, body),
        Limits::default().time,
    )
}

#[derive(Clone, Copy)]
enum Argument<'a> {
    Span(&'a [u8]),
    Pointer(&'a [u8]),
    Number(u32),
}

enum Returns {
    Nothing,
    Flag,
    Span,
    Array(u64),
}

use Argument::*;

/// Calls one host function, and returns its answer as bytes.
#[track_caller]
fn call(storage: &mut Plain, name: &str, arguments: &[Argument], returns: Returns) -> Vec<u8> {
    let (mut types, mut data, mut values) = (String::new(), String::new(), String::new());
    for (argument, address) in arguments.iter().zip((1_000u64..).step_by(1_000)) {
        let (ty, value, bytes) = match *argument {
            Span(bytes) => ("i64", (bytes.len() as u64) << 32 | address, bytes),
            Pointer(bytes) => ("i32", address, bytes),
            Number(number) => ("i32", number.into(), &[][..]),
        };
        let text: String = bytes.iter().map(|byte| format!("\\{byte:02x}")).collect();
        write!(types, " {ty}").and(write!(values, "({ty}.const {value})")).unwrap();
        write!(data, r#"(data (i32.const {address}) "{text}")"#).unwrap();
    }
    let invoke = format!("(call $it {values})");
    let (result, body) = match returns {
        Returns::Nothing => ("", format!("{invoke} (i64.const 0)")),
        Returns::Flag => {
            ("i32", format!("(i32.store8 (i32.const 0) {invoke}) (i64.const {})", 1u64 << 32))
        }
        Returns::Span => ("i64", invoke),
        Returns::Array(len) => {
            ("i32", format!("(i64.or (i64.extend_i32_u {invoke}) (i64.const {}))", len << 32))
        }
    };
    let import = format!(
        r#"(import "env" "ext_{name}" (func $it (param{types}) (result {result}))) {data}"#
    );
    run_on(storage, &module(&import, &body), Limits::default().time).unwrap().bytes
}

fn pure(name: &str, arguments: &[Argument], returns: Returns) -> Vec<u8> {
    call(&mut Plain(State::empty(StateVersion::V1).session()), name, arguments, returns)
}

fn hex(text: &str) -> Vec<u8> {
    const_hex::decode(text).unwrap()
}

#[test]
fn storage_works_alike_in_the_top_trie_and_in_a_child() {
    for (group, child) in [("storage", None), ("default_child_storage", Some(&b"child"[..]))] {
        let mut state = State::empty(StateVersion::V1);
        let call = |storage: &mut Plain, name: &str, rest: &[Argument], returns| {
            let arguments = [&Vec::from_iter(child.map(Span))[..], rest].concat();
            call(storage, &format!("{group}_{name}"), &arguments, returns)
        };
        let mut storage = Plain(state.session());
        for key in [b"a1", b"a2", b"a3", b"b1"] {
            call(&mut storage, "set_version_1", &[Span(key), Span(b"value")], Returns::Nothing);
        }
        let root = call(&mut storage, "root_version_2", &[Number(1)], Returns::Span);
        state.commit(storage.0.finish());
        assert_eq!(root, child.map_or(state.root(), |child| state.children()[child].root()));

        let storage = &mut Plain(state.session());
        let get =
            |storage: &mut Plain, key| call(storage, "get_version_1", &[Span(key)], Returns::Span);
        assert_eq!([get(storage, b"a1"), get(storage, b"c")], [Some("value").encode(), vec![0]]);
        let read = call(
            storage,
            "read_version_1",
            &[Span(b"a1"), Span(&[0; 2]), Number(1)],
            Returns::Span,
        );
        assert_eq!(read, Some(4u32).encode());
        assert_eq!(
            call(storage, "next_key_version_1", &[Span(b"a3")], Returns::Span),
            Some("b1").encode()
        );
        call(storage, "clear_version_1", &[Span(b"b1")], Returns::Nothing);
        assert_eq!(call(storage, "exists_version_1", &[Span(b"b1")], Returns::Flag), [0]);
        let cleared = call(
            storage,
            "clear_prefix_version_2",
            &[Span(b"a"), Span(&Some(2u32).encode())],
            Returns::Span,
        );
        assert_eq!((cleared, get(storage, b"a2")), ((1u8, 2u32).encode(), vec![0]));
    }
}

#[test]
fn hashes_and_roots_are_the_published_ones() {
    for (name, expected) in [
        ("blake2_256", "bddd813c634239723171ef3fee98579b94964e3bb1cb3e427262c8c068d52319"),
        ("keccak_256", "4e03657aea45a94fc7d47ba826c8d667c0d1e6e33a64a036ec44f58fa12d6c45"),
        ("sha2_256", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
    ] {
        assert_eq!(
            pure(&format!("hashing_{name}_version_1"), &[Span(b"abc")], Returns::Array(32)),
            hex(expected)
        );
    }
    let prefix = pure("hashing_twox_128_version_1", &[Span(b"System")], Returns::Array(16));
    assert_eq!(prefix, hex("26aa394eea5630e07c48ae0c9558cef7"));
    // The extrinsics root of every genesis block.
    let empty = pure(
        "trie_blake2_256_ordered_root_version_2",
        &[Span(&[0]), Number(0)],
        Returns::Array(32),
    );
    assert_eq!(empty, hex("03170a2e7597b7b7e3d84c05391d139a62b157e78786d8c082f29dcf4c111314"));
}

#[test]
fn only_true_and_forged_signatures_pass() {
    // The first vector of RFC 8032.
    let key = hex("d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a");
    let signature = hex(concat!(
        "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155",
        "5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b"
    ));
    let forged = mbm_state::wasm::forged_signature(&key, 64);
    let passes = |name, signature: &[u8], message: &[u8]| {
        pure(name, &[Pointer(signature), Span(message), Pointer(&key)], Returns::Flag) == [1]
    };
    let (ed25519, sr25519) = ("crypto_ed25519_verify_version_1", "crypto_sr25519_verify_version_2");
    assert!(passes(ed25519, &signature, b"") && !passes(ed25519, &signature, b"other"));
    assert!(passes(ed25519, &forged, b"any") && passes(sr25519, &forged, b"any"));
    assert!(!passes(sr25519, &signature, b""));
}

#[test]
fn an_ecdsa_signature_leads_to_its_signers_address() {
    let address = |signature: &[u8], hash: &[u8]| {
        let name = "crypto_secp256k1_ecdsa_recover_version_2";
        let key = pure(name, &[Pointer(signature), Pointer(hash)], Returns::Span);
        pure("hashing_keccak_256_version_1", &[Span(&key[1..])], Returns::Array(32))[12..].to_vec()
    };
    // The example of EIP-155.
    let signature = hex(concat!(
        "28ef61340bd939bc2195fe537567866003e1a15d3c71ff63e1590620aa636276",
        "67cbe9d8997f761aecb703304b3800ccf555c9f3dc64214b297fb1966a3b6d831b"
    ));
    let hash = hex("daf5a779ae972f972197303d7b574746c7ef83eadac0f2791ad23db92e4c8e53");
    assert_eq!(address(&signature, &hash), hex("9d8a62f656a8d1615c1294fd71e9cfb3e4855a4f"));
    assert_eq!(address(&mbm_state::wasm::forged_signature(&[7; 20], 65), &hash), [7; 20]);
    let (own, signature) = mbm_wasm::stand_in(0);
    assert_eq!(address(&signature, &hash), own);
}

#[test]
fn the_heap_wastes_what_a_nodes_does_and_reuses_what_is_freed() {
    // The input takes 8 bytes and a header, and 1,000 bytes take 1,024 and a header.
    let twice = "(call $free (call $malloc (i32.const 1000))) (drop (call $malloc (i32.const 513))) (i64.const 0)";
    assert_eq!(run("", twice).unwrap().memory_bytes, 65_536 + 16 + 1_032);
    let double_free = "(call $free (local.get 0)) (call $free (local.get 0)) (i64.const 0)";
    assert!(matches!(run("", double_free), Err(Stop::Misuse(_))));
}

#[test]
fn an_unknown_import_stops_only_a_call_that_uses_it_and_is_named() {
    let import = |name| format!(r#"(import "env" "{name}" (func $it (result i64)))"#);
    let [offchain, own] = ["ext_offchain_timestamp_version_1", "ext_moon_trace_version_1"];
    assert!(run(&import(offchain), "(i64.const 0)").is_ok());
    let stop = |name| run(&import(name), "(call $it)").unwrap_err();
    assert!(matches!(stop(offchain), Stop::ForbiddenImport(name) if name == offchain));
    assert!(matches!(stop(own), Stop::Unsupported(Unsupported::Import(name)) if name == own));
}

#[test]
fn child_tries_made_in_a_loop_end_at_a_limit_that_is_named_as_mbms() {
    let imports = r#"
        (import "env" "ext_storage_start_transaction_version_1" (func $start))
        (import "env" "ext_storage_commit_transaction_version_1" (func $commit))
        (import "env" "ext_default_child_storage_set_version_1" (func $set (param i64 i64 i64)))"#;
    // Each round has a transaction, which must not visit the child tries of the rounds before.
    let body = "(loop (i32.store (i32.const 0) (i32.add (i32.load (i32.const 0)) (i32.const 1)))
        (call $start) (call $set (i64.const 0x400000000) (i64.const 0) (i64.const 0)) (call $commit)
        (br 0)) (i64.const 0)";
    let stop = run(imports, body).unwrap_err();
    assert!(matches!(stop, Stop::Unsupported(Unsupported::ChildTries(_))), "{stop}");
}

#[test]
fn time_in_which_a_call_does_not_run_is_not_counted() {
    /// Stands for a process that is suspended, or a machine that is busy.
    struct Drowsy;

    impl mbm_state::Observer for Drowsy {
        fn observe(&mut self, _: mbm_state::Access) -> Result<(), Error> {
            std::thread::sleep(Duration::from_millis(400));
            Ok(())
        }
    }

    let import = r#"(import "env" "ext_storage_exists_version_1" (func $it (param i64) (result i32)))
        (func $wait (loop (drop (call $it (i64.const 0)))))"#;
    let (state, mut drowsy) = (State::empty(StateVersion::V1), Drowsy);
    let mut session = state.session();
    session.observe(&mut drowsy);
    let code = module(import, "(call $wait) (call $wait) (call $wait) (i64.const 0)");
    assert!(run_on(&mut Plain(session), &code, Duration::from_millis(300)).is_ok());
}

#[test]
fn a_hostile_module_is_stopped_with_the_cause() {
    let stop = |rest, body| run(rest, body).unwrap_err();
    assert!(matches!(
        stop("", "(drop (call $malloc (i32.const -1))) (i64.const 0)"),
        Stop::HugeAllocation(_)
    ));
    let hoard = "(loop (drop (call $malloc (i32.const 0x100000))) (br 0)) (i64.const 0)";
    assert!(matches!(stop("", hoard), Stop::OutOfMemory(_)));
    assert!(stop("", "(call $run (local.get 0) (local.get 1))").to_string().contains("stack"));
    assert!(matches!(stop("", "(i64.const -1)"), Stop::Misuse(_)));
    let commit = r#"(import "env" "ext_storage_commit_transaction_version_1" (func $it))"#;
    assert!(matches!(stop(commit, "(call $it) (i64.const 0)"), Stop::Misuse(_)));
    let get = r#"(import "env" "ext_storage_set_version_1" (func $it (param i64 i64)))"#;
    let flood = "(loop (call $it (i64.const 0) (i64.const 0x1000000000000)) (br 0)) (i64.const 0)";
    assert!(matches!(stop(get, flood), Stop::Unsupported(Unsupported::StorageBytes(_))));
    let grow = "(if (i32.ne (memory.grow (i32.const 3000)) (i32.const -1)) (then unreachable)) (i64.const 0)";
    assert!(run("", grow).is_ok());
}

#[test]
fn a_loop_ends_at_the_time_limit_and_its_open_transaction_is_undone() {
    let imports = r#"
        (import "env" "ext_storage_start_transaction_version_1" (func $start))
        (import "env" "ext_storage_set_version_1" (func $set (param i64 i64)))
        (import "env" "ext_logging_log_version_1" (func $log (param i32 i64 i64)))"#;
    let body = "(call $start) (call $set (i64.const 0) (i64.const 0))
        (loop (call $log (i32.const 0) (i64.const 0) (i64.const 0x1000000000000)) (br 0)) (i64.const 0)";
    let state = State::empty(StateVersion::V1);
    let storage = &mut Plain(state.session());
    let result = run_on(storage, &module(imports, body), Duration::from_millis(1));
    assert!(matches!(result, Err(Stop::TooSlow(_))));
    assert!(!storage.exists(None, b"").unwrap());
}

#[test]
fn a_panic_gives_its_message() {
    let rest = r#"(import "env" "ext_logging_log_version_1" (func $log (param i32 i64 i64)))
        (data (i32.const 0) "panicked at /home/me/shop/src/lib.rs:7:1:\nno stock")"#;
    let body = "(call $log (i32.const 0) (i64.const 0) (i64.const 0x3200000000)) unreachable";
    assert_eq!(
        run(rest, body).unwrap_err().to_string(),
        "panicked: no stock, at shop/src/lib.rs:7:1"
    );
}

#[test]
fn what_is_no_runtime_is_refused() {
    let load = |code: &[u8]| Blob::new(code, &Cache::default(), Effort::Full).err().unwrap();
    let whole = module("", "(i64.const 0)");
    assert!(matches!(load(&whole[..40]), LoadError::Malformed));
    assert!(matches!(load(&wat::parse_str("(module)").unwrap()), LoadError::NoExport(_)));
    // zstd, with blocks that each repeat one byte 128 KiB times.
    let bomb = [hex("52bc537646db8e0528b52ffd0058"), hex("02001000").repeat(1_000)].concat();
    assert!(matches!(load(&bomb), LoadError::Unpack(mbm_state::WasmError::TooLarge)));
}

#[test]
fn the_cache_is_used_and_a_damaged_one_is_rebuilt() {
    let (folder, code) = (tempfile::tempdir().unwrap(), module("", "(i64.const 0)"));
    let load = || {
        assert!(
            Blob::new(&code, &Cache(Some(folder.path().join("new"))), Effort::Full)
                .unwrap()
                .has("run")
        )
    };
    load();
    let path =
        std::fs::read_dir(folder.path().join("new")).unwrap().next().unwrap().unwrap().path();
    let (whole, file) =
        (std::fs::read(&path).unwrap(), std::fs::File::options().write(true).open(&path).unwrap());
    file.set_modified(std::time::UNIX_EPOCH).unwrap();
    load();
    // The file is the one that is open here, and it is marked as used.
    let modified = [file.metadata(), path.metadata()].map(|it| it.unwrap().modified().unwrap());
    assert!(modified[0] == modified[1] && modified[0] > std::time::UNIX_EPOCH);
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for damaged in [&flipped[..], &whole[..whole.len() / 2], &[]] {
        std::fs::write(&path, damaged).unwrap();
        load();
        assert_eq!(std::fs::read(&path).unwrap(), whole);
    }
    // A new runtime pushes out what is beyond the cache's limit, and what a killed process left.
    let stale = ["huge", ".mbm-draft-killed"].map(|name| path.with_file_name(name));
    for path in &stale {
        let file = std::fs::File::create(path).unwrap();
        file.set_len(1 << 30).and_then(|()| file.set_modified(std::time::UNIX_EPOCH)).unwrap();
    }
    Blob::new(
        &module("", "(i64.const 77)"),
        &Cache(Some(folder.path().join("new"))),
        Effort::Least,
    )
    .unwrap();
    assert!(path.exists() && !stale.iter().any(|path| path.exists()));
    // A folder that cannot be made only means that nothing is kept.
    assert!(Blob::new(&code, &Cache(Some(path.join("under-a-file"))), Effort::Least).is_ok());
}

#[test]
fn features_that_nodes_turn_off_are_named() {
    let newer = |rest, body| mbm_wasm::newer_feature(&module(rest, body));
    assert_eq!(newer("", "(i64.extend8_s (i64.const 0))"), None);
    let fill = "(memory.fill (i32.const 0) (i32.const 0) (i32.const 1)) (i64.const 0)";
    assert!(newer("", fill).unwrap().contains("bulk memory"));
    assert!(run("", fill).is_ok());
    let sum = "(global i32 (i32.add (i32.const 1) (i32.const 1)))";
    assert!(
        newer(sum, "(i64.const 0)").is_some()
            && newer("", "(i64.trunc_sat_f32_s (f32.const 0))").is_some()
    );
    let pair = "(func (result i32 i32) (i32.const 0) (i32.const 0))";
    assert!(newer(pair, "(i64.const 0)").unwrap().contains("multi-value"));
}

#[test]
fn any_arguments_give_an_answer_or_stop_the_call() {
    let storage = "get_1 read_1 exists_1 next_key_1 set_1 clear_1 clear_prefix_1 clear_prefix_2 root_1 root_2";
    let others = "storage_append_1 storage_start_transaction_1 storage_commit_transaction_1 \
        storage_rollback_transaction_1 default_child_storage_storage_kill_3 logging_log_1 misc_runtime_version_1 \
        hashing_blake2_256_1 hashing_keccak_256_1 hashing_twox_128_1 crypto_ed25519_verify_1 crypto_sr25519_verify_2 \
        crypto_ecdsa_verify_2 crypto_secp256k1_ecdsa_recover_2 crypto_secp256k1_ecdsa_recover_compressed_2 \
        trie_blake2_256_root_2 trie_blake2_256_ordered_root_2 trie_blake2_256_verify_proof_2 \
        trie_keccak_256_root_1 trie_keccak_256_ordered_root_2 trie_keccak_256_verify_proof_1";
    let in_tries = storage
        .split(' ')
        .flat_map(|it| ["storage", "default_child_storage"].map(|trie| format!("{trie}_{it}")));
    let names: Vec<_> = in_tries.chain(others.split(' ').map(String::from)).collect();
    let (mut imports, mut exports) = (String::new(), String::new());
    let loads =
        [0, 8, 16, 24, 32].map(|at| format!("(i64.load offset={at} (local.get 0))")).concat();
    for name in &names {
        let (stem, version) = name.rsplit_once('_').unwrap();
        write!(imports, r#"(import "env" "ext_{stem}_version_{version}" (func ${name} (param i64 i64 i64 i64 i64) (result i64)))"#).unwrap();
        write!(exports, r#"(func (export "{name}") (param i32 i32) (result i64) (drop (call ${name} {loads})) (i64.const 0))"#).unwrap();
    }
    let data = r#"(data (i32.const 0) "\00\01\04\00\08\04\ff\04\01\fe\ff\ff\ff\13:child_storage:default:\00asm\01\00\00\00")"#;
    let blob = Blob::new(
        &module(&[&imports, &exports, data].concat(), "(i64.const 0)"),
        &Cache::default(),
        Effort::Full,
    )
    .unwrap();
    let (state, random) = (State::empty(StateVersion::V1), &mut fastrand::Rng::with_seed(1));
    for name in &names {
        let (storage, mut answers) = (&mut Plain(state.session()), 0);
        for _ in 0..150 {
            let mut half = |odd: [u64; 4]| {
                if random.u8(..8) == 0 {
                    odd[random.usize(..4)]
                } else {
                    random.u64(..40) * u64::from(random.bool())
                }
            };
            let arguments = [(); 5].map(|()| {
                half([9_000, 65_536, 1 << 31, 0xffff_ffff]) << 32
                    | half([65_530, 1 << 20, 1 << 31, 0xffff_ffff])
            });
            match blob
                .call(name, &arguments.encode(), storage, Limits::default())
                .map_err(|it| it.stop)
            {
                Err(Stop::Unsupported(Unsupported::Import(name))) => {
                    panic!("{name} is no host function")
                }
                result => answers += u32::from(result.is_ok()),
            }
        }
        assert!(
            answers < 150
                || name.contains("transaction")
                || name.starts_with("storage_root")
                || name.starts_with("logging"),
            "{name}"
        );
    }
}
