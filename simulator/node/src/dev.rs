//! Chopsticks' `dev_*` methods, with its arguments.

use crate::author::{Author, Mode, Order};
use crate::request::{Arguments, Reply, reply};
use crate::runtime::ensure_extrinsic;
use crate::server::{Node, Registry};
use crate::{Block, Refusal};
use codec::Encode;
use jiff::{Timestamp, civil, tz::TimeZone};
use mbm_chain::system::keys;
use mbm_chain::{RelayInput, Writes};
use mbm_primitives::storage::Item;
use mbm_state::Hash;
use mbm_state::block::Hex;
use serde::Deserialize;
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::Arc;

const MAX_BLOCKS_AT_ONCE: u64 = 1_000_000;

#[derive(Debug, thiserror::Error)]
enum Unfit {
    #[error("one call builds at most {MAX_BLOCKS_AT_ONCE} blocks")]
    TooMany,
    #[error("it must be above the head's number")]
    NotAhead,
    #[error("only a parachain takes these")]
    NoParachain,
    #[error("mbm cannot give a relay chain upward messages")]
    Upward,
    #[error("each `data` must start with 0x00, the format of concatenated XCM")]
    Format,
    #[error("mbm changes only the head's state; call dev_setHead first")]
    NotTheHead,
    #[error("the chain has no such block")]
    NoBlock,
    #[error("give milliseconds since 1970, or a date such as 2027-01-31T12:00:00Z")]
    Date,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct NewBlock {
    count: Option<u64>,
    to: Option<u64>,
    dmp: Vec<Message>,
    hrmp: BTreeMap<u32, Vec<Message>>,
    ump: BTreeMap<u32, Value>,
    transactions: Option<Vec<Hex>>,
    unsafe_block_height: Option<u32>,
    relay_chain_state_overrides: Vec<(Hex, Option<Hex>)>,
    relay_parent_number: Option<u32>,
}

/// Its `sentAt` is left out: a message is sent in the relay parent.
#[derive(Deserialize)]
struct Message {
    #[serde(alias = "data")]
    msg: Hex,
}

impl NewBlock {
    fn into_order(self, head: &Block) -> Result<Order, Refusal> {
        let is_parachain = head.runtime()?.describe().has(mbm_chain::Ability::Validation);
        if !self.ump.is_empty() {
            return Err(Refusal::argument("ump", Unfit::Upward));
        } else if !(is_parachain || self.dmp.is_empty() && self.hrmp.is_empty()) {
            return Err(Refusal::argument(
                if self.dmp.is_empty() { "hrmp" } else { "dmp" },
                Unfit::NoParachain,
            ));
        }
        let pages = self.hrmp.iter().flat_map(|(sender, pages)| {
            pages.iter().map(|page| Some((*sender, page.msg.0.strip_prefix(&[0])?.into())))
        });
        let overrides = self.relay_chain_state_overrides.into_iter();
        let relay = RelayInput {
            horizontal_messages: pages
                .collect::<Option<_>>()
                .ok_or_else(|| Refusal::argument("hrmp", Unfit::Format))?,
            downward_messages: self.dmp.into_iter().map(|it| it.msg.0).collect(),
            overrides: overrides.map(|(key, value)| (key.0, value.map(|it| it.0))).collect(),
            number: self.relay_parent_number,
            ..RelayInput::default()
        };
        self.transactions.iter().flatten().try_for_each(|it| ensure_extrinsic(&it.0))?;
        let edits = match self.unsafe_block_height {
            Some(height) if u64::from(height) <= head.number() => {
                return Err(Refusal::argument("unsafeBlockHeight", Unfit::NotAhead));
            }
            height => {
                Vec::from_iter(height.map(|it| (keys::NUMBER.into(), Some((it - 1).encode()))))
            }
        };
        Ok(Order {
            relay,
            transactions: self.transactions.map(|all| all.into_iter().map(|it| it.0).collect()),
            edits,
        })
    }
}

/// As in Chopsticks, each of the blocks gets the messages and the transactions.
async fn new_block(node: Arc<Node>, mut arguments: Arguments) -> Reply {
    let (given, mut head) =
        (arguments.take::<Option<NewBlock>>("params")?.unwrap_or_default(), node.ledger.head());
    let ahead = given.to.filter(|to| *to > 0).map(|to| to.saturating_sub(head.number()));
    let count = ahead.or(given.count).unwrap_or(1).max(1);
    if count > MAX_BLOCKS_AT_ONCE {
        return Err(Refusal::argument("count", Unfit::TooMany));
    }
    let mut order = given.into_order(&head)?;
    for _ in 0..count {
        let own = Order { edits: std::mem::take(&mut order.edits), ..order.clone() };
        head = node.author.ask(|author| author.build(own)).await?;
    }
    reply(Hex(head.hash))
}

/// The head keeps its header, as in Chopsticks, so its root is true again only with the next block.
fn edit(author: &mut Author, writes: Writes) -> Result<Hash, Refusal> {
    let head = author.ledger.head();
    author.move_to(head.with_state(author.chain_on(&head, writes)?.into_state()))?;
    Ok(head.hash)
}

fn set_storage(author: &mut Author, mut arguments: Arguments) -> Reply {
    let (values, head) = (arguments.take::<Value>("values")?, author.ledger.head());
    if arguments.take::<Option<Hex<Hash>>>("blockHash")?.is_some_and(|it| it.0 != head.hash) {
        return Err(Refusal::argument("blockHash", Unfit::NotTheHead));
    }
    // Raw entries need no runtime, so they can mend a broken one.
    let schema =
        if values.is_array() { Default::default() } else { head.runtime()?.schema().clone() };
    let writes = match schema.import(&values, &head.state) {
        Err(mbm_schema::ImportError::Empty) if values.is_array() || values.is_object() => {
            Default::default()
        }
        writes => writes.map_err(|cause| Refusal::argument("values", cause))?,
    };
    reply(Hex(edit(author, writes.into_iter().collect())?))
}

/// A date with no offset is in UTC.
fn milliseconds(date: &Value) -> Option<u64> {
    let Some(text) = date.as_str().map(str::trim) else {
        return date.as_f64().filter(|it| *it >= 0.0).map(|it| it as u64);
    };
    let in_words = || {
        ["%b %d, %Y", "%B %d, %Y"]
            .into_iter()
            .find_map(|form| civil::Date::strptime(form, text).ok())
    };
    let civil = || {
        text.parse::<civil::DateTime>()
            .ok()
            .or_else(|| Some(in_words()?.into()))?
            .to_zoned(TimeZone::UTC)
            .ok()
    };
    let zoned = || jiff::fmt::rfc2822::parse(text).ok().or_else(civil).map(|it| it.timestamp());
    text.parse::<Timestamp>().ok().or_else(zoned)?.as_millisecond().try_into().ok()
}

fn time_travel(author: &mut Author, mut arguments: Arguments) -> Reply {
    let now = milliseconds(&arguments.take("date")?)
        .ok_or_else(|| Refusal::argument("date", Unfit::Date))?;
    let runtime = author.ledger.head().runtime()?;
    let slot = now / (runtime.describe().slot.as_millis() as u64).max(1);
    let items = [
        ("Timestamp", "Now", Some(now)),
        ("Aura", "CurrentSlot", Some(slot)),
        ("Babe", "CurrentSlot", Some(slot)),
        // With these a parachain would refuse an earlier slot.
        ("AuraExt", "SlotInfo", None),
        ("AuraExt", "RelaySlotInfo", None),
    ];
    let writes = items.map(|(pallet, item, value)| {
        (Item::prefix_of(pallet, item).to_vec(), value.map(|it| it.encode()))
    });
    edit(
        author,
        writes.into_iter().filter(|(key, _)| runtime.schema().owner(key).is_some()).collect(),
    )?;
    reply(now)
}

fn set_head(author: &mut Author, mut arguments: Arguments) -> Reply {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a block's hash or number")]
    enum Wanted {
        Number(i64),
        Hash(Hex<Hash>),
    }
    let hash = match arguments.take("hashOrNumber")? {
        Wanted::Hash(hash) => Some(hash.0),
        Wanted::Number(given) => {
            let number =
                if given > 0 { 0 } else { author.ledger.head().number() }.checked_add_signed(given);
            number.map(|it| author.ledger.hash_of(it)).transpose()?.flatten()
        }
    };
    let hash = Hex(hash.ok_or_else(|| Refusal::argument("hashOrNumber", Unfit::NoBlock))?);
    author.move_to(author.ledger.at(Some(hash))?)?;
    reply(hash)
}

fn set_mode(author: &mut Author, mut arguments: Arguments) -> Reply {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "Batch, Instant or Manual")]
    enum Wanted {
        Name(Mode),
        Index(usize),
    }
    author.mode = match arguments.take("mode")? {
        Wanted::Name(mode) => mode,
        Wanted::Index(0) => Mode::Batch,
        Wanted::Index(1) => Mode::Instant,
        Wanted::Index(_) => Mode::Manual,
    };
    author.schedule();
    reply(())
}

pub fn register(registry: &mut Registry) {
    registry.method("dev_newBlock", new_block);
    registry.job("dev_setStorage", set_storage);
    registry.job("dev_timeTravel", time_travel);
    registry.job("dev_setHead", set_head);
    registry.job("dev_setBlockBuildMode", set_mode);
}
