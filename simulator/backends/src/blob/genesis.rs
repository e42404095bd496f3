//! Builds a blob's genesis. That shows what a new chain would start with, and the storage version that the
//! code expects of each pallet, which metadata lacks.
//!
//! The runtime's `GenesisBuilder` builds one into
//! an empty state: its default, or if that is not valid by itself, each of its presets in turn.

use super::code::Code;
use codec::{Decode, Encode};
use mbm_primitives::decode_strict;
use mbm_primitives::storage::{Item, STORAGE_VERSION_ITEM};
use mbm_schema::Versions;
use mbm_state::State;
use serde_json::Value;

const MAX_PRESETS: usize = 4;

fn ask<T: Decode>(code: &Code, function: &str, arguments: &[u8]) -> Option<T> {
    let state = State::empty(code.facts.state_version);
    decode_strict(&code.api().ask(&state, function, arguments)?).ok()
}

fn preset(code: &Code, name: Option<&str>) -> Option<Vec<u8>> {
    ask::<Option<_>>(code, "GenesisBuilder_get_preset", &name.encode())?
}

/// A preset gives only the members in which it differs from the default.
fn patch(config: &mut Value, changes: Value) {
    match (config, changes) {
        (Value::Object(members), Value::Object(changes)) => {
            for (name, change) in changes {
                patch(members.entry(name).or_insert(Value::Null), change);
            }
        }
        (config, change) => *config = change,
    }
}

fn build(code: &Code, function: &str, config: &[u8]) -> Option<State> {
    let mut state = State::empty(code.facts.state_version);
    let mut session = state.session();
    let answer = code.api().call(&mut code.driver().host(&mut session), function, &config.encode());
    answer.ok().filter(|answer| answer[..] == [0])?;
    state.commit(session.finish());
    Some(state)
}

pub fn versions(code: &Code, genesis: &State) -> Versions {
    let version = |pallet: &str| {
        let stored = genesis.get(&Item::prefix_of(pallet, STORAGE_VERSION_ITEM))?;
        Some((pallet.into(), decode_strict(stored).ok()?))
    };
    code.facts.pallets().filter_map(version).collect()
}

/// The error is the reason for which the check `versions` is skipped.
pub fn of(code: &Code) -> Result<State, &'static str> {
    const BUILD: &str = "GenesisBuilder_build_state";
    const FIRST_BUILD: &str = "GenesisBuilder_build_config";
    if !code.blob.has(BUILD) && !code.blob.has(FIRST_BUILD) {
        return Err(
            "the runtime has no `GenesisBuilder`, from which its versions could be learned",
        );
    }
    let from_presets = |default: &[u8]| {
        let names: Vec<String> = ask(code, "GenesisBuilder_preset_names", &[])?;
        names.iter().take(MAX_PRESETS).find_map(|name| {
            let mut config = serde_json::from_slice(default).ok()?;
            patch(&mut config, serde_json::from_slice(&preset(code, Some(name))?).ok()?);
            build(code, BUILD, config.to_string().as_bytes())
        })
    };
    let genesis = match preset(code, None) {
        Some(default) => build(code, BUILD, &default).or_else(|| from_presets(&default)),
        None => ask::<Vec<u8>>(code, "GenesisBuilder_create_default_config", &[])
            .and_then(|default| build(code, FIRST_BUILD, &default)),
    };
    genesis.ok_or("the runtime cannot build a genesis, from which its versions would be learned")
}
