//! `--initial-ctx`: a JSON object of contexts, by migration id.
//!
//! clap calls `parse` on the flag's value. `Run::give_contexts` then hands the result to the
//! migrations.

use crate::chain::Contexts;
use mbm_migrations::contexts::{Context, ContextValue};
use serde_json::{Map, Value};
use std::collections::BTreeMap;

#[derive(Debug, thiserror::Error)]
pub enum ContextsError {
    #[error(r#"{0}; write it as {{"migration-id": {{"name": 1}}}}"#)]
    Json(#[from] serde_json::Error),
    #[error(
        "{0:?} must be true, false, a whole number from 0 to 2^64 - 1, text, or bytes as 0x and hex"
    )]
    Value(String),
    #[error(transparent)]
    TooLong(#[from] mbm_primitives::Error),
}

fn value(json: &Value) -> Option<ContextValue> {
    match json {
        Value::Bool(flag) => Some((*flag).into()),
        Value::Number(number) => number.as_u64().map(Into::into),
        Value::String(text) if text.starts_with("0x") => {
            const_hex::decode(text).ok().map(Into::into)
        }
        Value::String(text) => Some(text.as_str().into()),
        _ => None,
    }
}

pub fn parse(text: &str) -> Result<Contexts, ContextsError> {
    let given: BTreeMap<String, Map<String, Value>> =
        serde_json::from_str(text.trim_start_matches('\u{feff}'))?;
    let mut contexts = Contexts::new();
    for (id, members) in given {
        let mut context = Context::default();
        for (name, json) in members {
            context = context
                .with(&name, value(&json).ok_or_else(|| ContextsError::Value(name.clone()))?);
        }
        context.check_len()?;
        contexts.insert(id.into(), context);
    }
    Ok(contexts)
}
