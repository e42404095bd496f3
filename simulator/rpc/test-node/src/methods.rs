//! Answers one JSON-RPC request. The limits, the codes and the messages are those of a real node.

use crate::{Chain, Lie, hash_of};
use codec::{Compact, Decode, Encode};
use const_hex::encode_prefixed as hex;
use mbm_state::{CHILD_PREFIX, Hash, State, Trie, proof};
use serde_json::{Value, json};
use std::collections::BTreeSet;

const MAX_PAGE_KEYS: usize = 1_000;
const PRE_RUNTIME: u8 = 6;

pub type Refusal = (i32, String);

/// A header with one digest item.
pub fn header(parent: Hash, number: usize, root: Hash) -> Vec<u8> {
    let digest = vec![(PRE_RUNTIME, *b"aura", (number as u64).encode())];
    (parent, Compact(number as u64), root, Trie::default().root(), digest).encode()
}

fn header_json(mut header: &[u8]) -> Value {
    type Fields = (Hash, Compact<u64>, Hash, Hash, Vec<(u8, [u8; 4], Vec<u8>)>);
    let (parent, Compact(number), root, extrinsics, digest) =
        Fields::decode(&mut header).expect("each digest item is a consensus engine's");
    json!({
        "parentHash": hex(parent),
        "number": format!("{number:#x}"),
        "stateRoot": hex(root),
        "extrinsicsRoot": hex(extrinsics),
        "digest": { "logs": Vec::from_iter(digest.iter().map(|item| hex(item.encode()))) },
    })
}

fn bytes(value: &Value) -> Result<Vec<u8>, Refusal> {
    value
        .as_str()
        .and_then(|text| const_hex::decode(text).ok())
        .ok_or((-32602, "Invalid params".into()))
}

fn key_list(value: &Value) -> Result<Vec<Vec<u8>>, Refusal> {
    value.as_array().into_iter().flatten().map(bytes).collect()
}

/// JSON as text, which is far quicker to make than a `Value` of the same size.
fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(","))
}

fn quoted(bytes: &[u8]) -> String {
    format!("\"{}\"", hex(bytes))
}

impl Chain {
    fn head(&self) -> &State {
        self.blocks.last().expect("it starts with one")
    }

    fn block(&self, at: &Value) -> Option<&State> {
        let lags = self.faults.lags_every.is_some_and(|it| self.counts.requests.is_multiple_of(it));
        self.blocks.iter().find(|block| !lags && *at == hex(hash_of(block)))
    }

    /// Unlike a real node it insists on a block, as a download must never leave that out.
    fn state(&self, at: &Value) -> Result<State, Refusal> {
        let unknown = |why: &str| (4003, format!("Client error: UnknownBlock: {why} {at}"));
        let block =
            self.block(at).ok_or_else(|| unknown("Header was not found in the database:"))?;
        match self.faults.has_no_state
            || self.faults.prunes && hash_of(block) != hash_of(self.head())
        {
            true => Err(unknown("State already discarded for")),
            false => Ok(block.clone()),
        }
    }

    fn value(&mut self, trie: &Trie, key: &[u8]) -> String {
        self.counts.values += 1;
        match (trie.get(key), &self.faults.lie) {
            (Some(_), Some(Lie::NoValue(lied))) if lied == key => "null".into(),
            (Some([first, rest @ ..]), Some(Lie::WrongValue(lied))) if lied == key => {
                quoted(&[&[!first], rest].concat())
            }
            (value, _) => value.map_or("null".into(), quoted),
        }
    }

    fn page(&self, trie: &Trie, params: &[Value]) -> Result<String, Refusal> {
        let (prefix, count) = (bytes(&params[0])?, params[1].as_u64().unwrap_or(0) as usize);
        if count > MAX_PAGE_KEYS {
            return Err((4002, format!("count exceeds maximum value. value: {count}, max: 1000")));
        }
        let after =
            bytes(&params[2]).ok().filter(|_| !matches!(self.faults.lie, Some(Lie::SamePage)));
        let is_hidden =
            |key: &[u8]| matches!(&self.faults.lie, Some(Lie::MissingKey(lied)) if lied == key);
        let keys = trie.starting_at(after.as_ref().map_or(&prefix, |after| after.max(&prefix)));
        let keys = keys.map(|entry| entry.key).take_while(|key| key.starts_with(&prefix));
        let keys = keys.filter(|key| Some(*key) != after.as_deref() && !is_hidden(key));
        Ok(list(keys.take(count.min(self.faults.short_pages.unwrap_or(count))).map(quoted)))
    }

    /// A method that reads one trie. Its parameters are the same for the top trie and for a child.
    fn read(
        &mut self,
        method: &str,
        child: Option<Vec<u8>>,
        params: &[Value],
    ) -> Result<String, Refusal> {
        let at = &params[if method.ends_with("getKeysPaged") { 3 } else { 1 }];
        let state = self.state(at)?;
        let id = child.as_ref().and_then(|key| key.strip_prefix(CHILD_PREFIX));
        let trie = &id
            .map_or(Some(state.top()), |id| state.children().get(id))
            .cloned()
            .unwrap_or_default();
        Ok(match method {
            "state_getKeysPaged" | "childstate_getKeysPaged" => self.page(trie, params)?,
            "state_getStorage" | "childstate_getStorage" => self.value(trie, &bytes(&params[0])?),
            "childstate_getStorageEntries" => {
                list(key_list(&params[0])?.iter().map(|key| self.value(trie, key)))
            }
            "state_queryStorageAt" => {
                let pair = |key: &Vec<u8>| format!("[{},{}]", quoted(key), self.value(trie, key));
                format!(
                    "[{{\"block\":{at},\"changes\":{}}}]",
                    list(key_list(&params[0])?.iter().map(pair))
                )
            }
            _ => {
                let mut nodes = BTreeSet::new();
                child.inspect(|key| proof::prove(state.top(), key, &mut nodes));
                for key in key_list(&params[0])? {
                    proof::prove(trie, &key, &mut nodes);
                    self.counts.proved += 1;
                }
                format!("{{\"at\":{at},\"proof\":{}}}", list(nodes.iter().map(|node| quoted(node))))
            }
        })
    }

    /// The result of a request, as JSON.
    pub fn answer(&mut self, method: &str, mut params: Vec<Value>) -> Result<String, Refusal> {
        params.resize(5, Value::Null);
        Ok(match if self.faults.lacks.contains(&method) { "" } else { method } {
            "system_properties" => {
                json!({ "tokenSymbol": ["TST", "OTH"], "tokenDecimals": [10, 6] }).to_string()
            }
            "system_chain" => json!("Test Chain").to_string(),
            "chain_getBlockHash" => quoted(&hash_of(&self.blocks[0])),
            "chain_getFinalizedHead" => quoted(&hash_of(self.head())),
            "chain_getHeader" => {
                let mut header = self.block(&params[0]).and_then(State::header).map(header_json);
                if let (Some(header), Some(Lie::WrongHeader)) = (&mut header, &self.faults.lie) {
                    header["parentHash"] = hex([1; 32]).into();
                }
                json!(header).to_string()
            }
            "state_getRuntimeVersion" => {
                json!({ "stateVersion": self.state(&params[0])?.version().number() }).to_string()
            }
            "state_getKeysPaged"
            | "state_getStorage"
            | "state_queryStorageAt"
            | "state_getReadProof" => self.read(method, None, &params)?,
            "childstate_getKeysPaged"
            | "childstate_getStorage"
            | "childstate_getStorageEntries"
            | "state_getChildReadProof" => {
                self.read(method, Some(bytes(&params[0])?), &params[1..])?
            }
            _ => return Err((-32601, "Method not found".into())),
        })
    }
}
