//! Says which chain, block and code a result is about, for people and for programs.

use crate::document::Fact;
use mbm_chain::RuntimeId;
use mbm_chain::provenance::{Provenance, StateId, StateKind};
use mbm_text::{hex, number};
use serde_json::{Value, json};

const VERSION: &str = env!("CARGO_PKG_VERSION");

fn with_hash(name: String, hash: Option<[u8; 32]>) -> String {
    hash.into_iter().fold(name, |name, hash| format!("{name}, hash {}", hex(&hash)))
}

pub fn facts(provenance: &Provenance) -> Vec<Fact> {
    let Provenance { command, chain, state, old_runtime, new_runtime } = provenance;
    let runtime = |id: &RuntimeId| with_hash(id.to_string(), id.code_hash);
    let block = |state: &StateId| Some(with_hash(number(state.block_number?), state.block_hash));
    let facts = [
        ("Chain", chain.clone()),
        ("Block", state.as_ref().and_then(block)),
        ("State root", state.as_ref().map(|state| hex(&state.root))),
        ("Old runtime", old_runtime.as_ref().map(runtime)),
        ("New runtime", new_runtime.as_ref().map(runtime)),
        ("Made by", Some(format!("mbm {VERSION}"))),
        ("To repeat it", Some(command.clone())),
    ];
    facts.into_iter().filter_map(|(label, value)| Some(Fact::data(label, value?))).collect()
}

pub fn json(provenance: &Provenance) -> Value {
    let runtime = |id: &RuntimeId| json!({ "spec_name": id.spec_name, "spec_version": id.spec_version, "code_hash": id.code_hash.map(|it| hex(&it)) });
    let state = |state: &StateId| {
        json!({
            "kind": StateKind::of(&state.marks),
            "root": hex(&state.root),
            "block_number": state.block_number,
            "block_hash": state.block_hash.map(|it| hex(&it)),
        })
    };
    json!({
        "mbm": VERSION,
        "command": provenance.command,
        "chain": provenance.chain,
        "state": provenance.state.as_ref().map(state),
        "old_runtime": provenance.old_runtime.as_ref().map(runtime),
        "new_runtime": provenance.new_runtime.as_ref().map(runtime),
    })
}
