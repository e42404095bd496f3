//! The engine gives the answers recorded from pallet-migrations.

mod scripted;

use codec::Encode;
use mbm_migrations::*;
use mbm_primitives::migration::MigrationList;
use mbm_primitives::storage::MemoryStorage;
use mbm_primitives::{Error, Hex, Origin, Storage, Weight, decode_strict};
use scripted::Scripted;
use serde::Deserialize;
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

#[derive(Deserialize)]
struct Case {
    name: String,
    max_service_weight: [u64; 2],
    on_failure: String,
    ops: Vec<Expected>,
}

#[derive(Deserialize)]
struct Expected {
    #[serde(flatten)]
    op: Op,
    expect: Value,
}

#[derive(Deserialize)]
#[serde(tag = "op", rename_all = "snake_case")]
enum Op {
    Upgrade { migrations: Vec<Scripted> },
    Block,
    Call { call: String, origin: String },
}

#[derive(Clone)]
struct Handlers {
    called: Arc<Mutex<Vec<String>>>,
    answer: FailureHandling,
}

impl Handlers {
    fn note(&self, name: &str) -> Result<(), Error> {
        self.called.lock().unwrap().push(name.into());
        Ok(())
    }
}

impl StatusHandler for Handlers {
    fn started(&self, _: &mut dyn Storage) -> Result<(), Error> {
        self.note("started")
    }

    fn completed(&self, _: &mut dyn Storage) -> Result<(), Error> {
        self.note("completed")
    }
}

impl FailureHandler for Handlers {
    fn failed(&self, _: &mut dyn Storage, index: Option<u32>) -> Result<FailureHandling, Error> {
        self.note(&index.map_or("failed".into(), |index| format!("failed:{index}")))?;
        Ok(self.answer)
    }
}

fn replay(case: Case) {
    let answer = match case.on_failure.as_str() {
        "keep_stuck" => FailureHandling::KeepStuck,
        "force_unstuck" => FailureHandling::ForceUnstuck,
        "ignore" => FailureHandling::Ignore,
        other => panic!("unknown handler {other}"),
    };
    let handlers = Handlers { called: Arc::default(), answer };
    let mut config = Config::default();
    config.max_service_weight = Weight::new(case.max_service_weight[0], case.max_service_weight[1]);
    config.status_handler = Box::new(handlers.clone());
    config.failure_handler = Box::new(handlers.clone());
    let (mut storage, mut list, mut now) = (MemoryStorage::default(), MigrationList::default(), 1);

    for (position, Expected { op, expect }) in case.ops.into_iter().enumerate() {
        if let Op::Upgrade { migrations } = &op {
            list = MigrationList::default();
            migrations.iter().for_each(|migration| list.push(migration.clone()));
        }
        let engine = Engine::new(&config, &list);
        let result = match &op {
            Op::Upgrade { .. } => Ok(engine.onboard(&mut storage, now).unwrap()),
            Op::Block => {
                now += 1;
                Ok(engine.step(&mut storage, now, Weight::MAX).unwrap())
            }
            Op::Call { call, origin } => {
                let origin = if origin == "root" { Origin::Root } else { Origin::Signed([1; 32]) };
                let call = decode_strict(&const_hex::decode(call).unwrap()).unwrap();
                engine.dispatch(&mut storage, now, origin, call)
            }
        };
        let hex = |bytes: &[u8]| Hex(bytes).to_string();
        let events = result.iter().flat_map(Report::engine_events);
        let mut actual = json!({
            "events": events.map(|event| hex(&event.encode())).collect::<Vec<_>>(),
            "handlers": std::mem::take(&mut *handlers.called.lock().unwrap()),
            "storage": storage.entries().iter().map(|(k, v)| (hex(k), hex(v))).collect::<BTreeMap<_, _>>(),
        });
        match (op, result) {
            (Op::Call { .. }, Ok(_)) => actual["result"] = json!("ok"),
            (_, Err(error)) => actual["result"] = json!(format!("{error:?}")),
            (_, Ok(Report { weight, .. })) => {
                actual["weight"] = json!([weight.ref_time, weight.proof_size]);
            }
        }
        assert_eq!(actual, expect, "op {position} of `{}`", case.name);
    }
}

#[test]
fn engine_vectors_replay_exactly() {
    let own = || concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors").into();
    let folder = PathBuf::from(std::env::var_os("MBM_VECTORS").unwrap_or_else(own));
    let text = std::fs::read_to_string(folder.join("engine.jsonl")).unwrap();
    let cases: Vec<Case> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(!cases.is_empty());
    cases.into_iter().for_each(replay);
}
