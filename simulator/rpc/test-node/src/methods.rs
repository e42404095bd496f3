//! Has `mbm-node` answer a request, and then spoils the answer as the faults say.

use crate::{Chain, Lie};
use const_hex::encode_prefixed as hex;
use mbm_node::Refusal;
use mbm_state::Hash;
use serde_json::{Value, json};

/// Where a method that reads state has its keys, and its block.
fn positions(method: &str) -> Option<(usize, usize)> {
    let first = usize::from(method.to_lowercase().contains("child"));
    match method.split_once('_')? {
        (_, "getKeysPaged") => Some((first, first + 3)),
        (_, "getRuntimeVersion") => Some((0, 0)),
        ("state" | "childstate", _) => Some((first, first + 1)),
        _ => None,
    }
}

impl Lie {
    fn spoil_value(&self, key: &Value, value: &mut Value) {
        match self {
            Self::NoValue(lied) if *key == hex(lied) => *value = Value::Null,
            Self::WrongValue(lied) if *key == hex(lied) => {
                let mut bytes =
                    const_hex::decode(value.as_str().unwrap_or_default()).unwrap_or_default();
                bytes.iter_mut().take(1).for_each(|first| *first = !*first);
                *value = hex(bytes).into();
            }
            _ => {}
        }
    }

    fn spoil(&self, method: &str, keys: &Value, result: &mut Value) {
        match (self, method, result) {
            (Self::WrongHeader, "chain_getHeader", Value::Object(header)) => {
                header["parentHash"] = hex([1; 32]).into()
            }
            (Self::MissingKey(lied), _, Value::Array(listed)) if method.ends_with("Paged") => {
                listed.retain(|key| *key != hex(lied))
            }
            (_, "state_getStorage" | "childstate_getStorage", value) => {
                self.spoil_value(keys, value)
            }
            (_, "childstate_getStorageEntries", Value::Array(values)) => {
                values
                    .iter_mut()
                    .enumerate()
                    .for_each(|(at, value)| self.spoil_value(&keys[at], value));
            }
            (_, "state_queryStorageAt", sets) => {
                for change in sets[0]["changes"].as_array_mut().into_iter().flatten() {
                    self.spoil_value(&change[0].clone(), &mut change[1]);
                }
            }
            _ => {}
        }
    }
}

impl Chain {
    /// The result of a request, as JSON.
    pub fn answer(&mut self, method: &str, mut params: Vec<Value>) -> Result<String, Refusal> {
        if let Some((.., result)) =
            self.faults.transcript.iter().find(|it| it.0 == method && it.1 == params)
        {
            return Ok(result.to_string());
        }
        params.resize(5, Value::Null);
        let (faults, head) = (&self.faults, self.ledger.head());
        let lags = faults.lags_every.is_some_and(|it| self.counts.requests.is_multiple_of(it));
        if faults.lacks.contains(&method) {
            return Err(Refusal::NoMethod);
        } else if lags && ["chain_getHeader", "chain_getBlock"].contains(&method) {
            return Ok("null".into());
        }
        let mut keys = Value::Null;
        if let Some((first, last)) = positions(method) {
            // Unlike a real node it insists on a block, as a download must never leave that out.
            let at: Hash = params[last]
                .as_str()
                .and_then(|it| const_hex::decode_to_array(it).ok())
                .unwrap_or_default();
            let block = self.ledger.at(Some(mbm_state::block::Hex(at)))?;
            if lags {
                return Err(Refusal::UnknownBlock(at));
            } else if faults.has_no_state || faults.prunes && at != head.hash {
                return Err(Refusal::Pruned(at));
            }
            let count = params[first].as_array().map_or(1, Vec::len) as u64;
            match method.split_once('_').unwrap_or_default().1 {
                // Its states have no code to ask.
                "getRuntimeVersion" => {
                    return Ok(
                        json!({ "stateVersion": block.state.version().number() }).to_string()
                    );
                }
                "getKeysPaged" => {
                    params[first + 1] = json!(
                        faults
                            .short_pages
                            .map(|it| it as u64)
                            .into_iter()
                            .chain(params[first + 1].as_u64())
                            .min()
                    );
                    matches!(faults.lie, Some(Lie::SamePage)).then(|| params[first + 2].take());
                    // A node that hides a key gives the next one in its place.
                    if matches!(faults.lie, Some(Lie::MissingKey(_))) && params[first + 1] == 1 {
                        params[first + 1] = json!(2);
                    }
                }
                "getReadProof" | "getChildReadProof" => self.counts.proved += count,
                _ => self.counts.values += count,
            }
            keys = faults.lie.as_ref().map(|_| params[first].clone()).unwrap_or_default();
        }
        let result = match method {
            "system_properties" => {
                json!({ "tokenSymbol": ["TST", "OTH"], "tokenDecimals": [10, 6] }).to_string()
            }
            "system_chain" => json!("Test Chain").to_string(),
            _ => mbm_node::answer(&self.ledger, method, params.into())?.get().into(),
        };
        let Some(lie) = &faults.lie else { return Ok(result) };
        let mut result = serde_json::from_str(&result).expect("the node gives JSON");
        lie.spoil(method, &keys, &mut result);
        Ok(result.to_string())
    }
}
