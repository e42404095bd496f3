//! `--initial-ctx`: a JSON object of contexts, by migration id.
//!
//! clap calls `parse` on the flag's value. `give` then hands the result to the migrations, and
//! `warn_of_unread` finds the misspelt names.

use mbm_chain::{ContextError, Contexts, Run};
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

pub fn give(given: Option<&Contexts>, run: &mut Run) -> Result<(), ContextError> {
    let Some(contexts) = given else { return Ok(()) };

    run.give_contexts(contexts.clone())
}

/// Warns of each given name that no migration has looked up. `run` must have built blocks in this process.
pub fn warn_of_unread(given: Option<&Contexts>, run: &Run) {
    let read = &run.context_reads;
    let has_run = |id: &[u8]| !read.is_empty() || run.producer.is_historic(id);
    for (id, context) in given.into_iter().flatten().filter(|(id, _)| has_run(id)) {
        for name in context.values().keys().filter(|name| !read.contains(*name)) {
            let known = match read.is_empty() {
                true => String::new(),
                false => {
                    format!("; the names that were read are {}", mbm_text::some_of(read, 10))
                }
            };
            let id = mbm_primitives::Label(id);
            super::output::warn(
                "warning",
                &format!(
                    "`{id}` has not read `{name}` from --initial-ctx, so that value had no effect{known}"
                ),
            );
        }
    }
}
