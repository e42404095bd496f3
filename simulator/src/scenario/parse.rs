//! From TOML to a [`Script`].
//!
//! The whole file is read and checked before any step is played. `fields` reads the tables and
//! keeps their offsets for errors, and `script` has the types that the `Player` then takes.

use super::Stage;
use super::error::{Locate, Located, Problem};
use super::fields::{Field, Fields};
use super::names::{Names, RESUME_CURSOR};
use super::script::*;
use crate::RuntimeUpgrade;
use mbm_chain::replicas::MAX_REPLICAS;
use mbm_chain::status::ChainStatus;
use mbm_chain::{DEFAULT_MAX_BLOCKS, MAX_ACCOUNTS, MAX_TX_PER_BLOCK, Settings, integrity_of};
use mbm_state::{Location, StateVersion};
use serde_json::{Value, json};
use std::path::Path;
use toml::de::DeTable;

const FORMAT: u32 = 1;
const DEFAULT_ACCOUNTS: u64 = 1_000;
const DEFAULT_WITHIN_BLOCKS: u32 = 1_000;
const PRODUCER: &str = "producer";

const START_KEYS: [&str; 9] = [
    "budget_percent",
    "accounts",
    "state",
    "state_version",
    "before",
    "tx_per_block",
    "seed",
    "replicas",
    "ignore_events",
];
const ACTIONS: [&str; 19] = [
    "upgrade",
    "schedule",
    "cancel",
    "produce",
    "until",
    "jump",
    "send",
    "call",
    "smuggle",
    "message",
    "store",
    "tx_per_block",
    "restart",
    "join",
    "offline",
    "online",
    "withhold",
    "supply",
    "resync",
];
const ARGUMENTS: [&str; 14] = [
    "runtime",
    "queue",
    "at",
    "within",
    "from",
    "args",
    "key",
    "value",
    "bytes",
    "replica",
    "force",
    "fail",
    "after_writes",
    "expect",
];
const EXPECTATIONS: [&str; 6] = ["events", "refused", "inner", "stored", "log", "no_log"];

struct Parser<'a, 'r> {
    stage: &'r Stage<'r>,
    /// The file's, which paths in it are relative to.
    folder: &'a Path,
    mentions: Vec<At<Mention>>,
    names: Names,
    /// The names of the replicas that exist at the step being parsed.
    replicas: Vec<String>,
    /// The first upgrade that a step names.
    first_upgrade: Option<&'r dyn RuntimeUpgrade>,
}

pub fn parse<'r>(text: &str, folder: &Path, stage: &'r Stage) -> Result<Script<'r>, Located> {
    let toml = DeTable::parse(text).map_err(|error| {
        Problem::Toml(error.message().into()).at(error.span().map_or(0, |span| span.start))
    })?;
    let mut file = Fields::of(toml.get_ref());
    // Check `format` first, so that a newer file is reported as such and not for an unknown key.
    if let Some(field) = file.take("format")
        && let newer @ 2.. = field.number(FORMAT..=u32::MAX)?
    {
        return Err(Problem::NewerFormat(newer).at(field.at));
    }
    let mut file = file.only("section", &["format", "start", "names", "step"])?;
    let mut parser = Parser {
        stage,
        folder,
        mentions: Vec::new(),
        names: Names::default(),
        replicas: Vec::new(),
        first_upgrade: None,
    };
    for field in file.read("names", Field::table)?.into_iter().flat_map(Fields::rest) {
        if field.key == RESUME_CURSOR {
            return Err(Problem::NameTaken(field.key.into()).at(field.at));
        }
        parser.names.0.insert(field.key.into(), field.json()?);
    }
    let none = DeTable::new();
    let mut start = file
        .read("start", Field::table)?
        .unwrap_or(Fields::of(&none))
        .only("key of [start]", &START_KEYS)?;
    let replicas = start.take("replicas").map(Field::items).unwrap_or_default();
    let replicas =
        replicas.into_iter().map(|name| parser.add_replica(name)).collect::<Result<_, _>>()?;
    let steps = file
        .take("step")
        .map(Field::items)
        .filter(|steps| !steps.is_empty())
        .ok_or(Problem::NoSteps)
        .at(0)?;
    let steps = steps.into_iter().map(|step| parser.step(step)).collect::<Result<_, _>>()?;
    Ok(Script {
        start: parser.start(start, replicas)?,
        names: parser.names,
        mentions: parser.mentions,
        steps,
    })
}

impl<'r> Parser<'_, 'r> {
    fn start(&mut self, mut fields: Fields, replicas: Vec<String>) -> Result<Start<'r>, Located> {
        let origin = match (fields.take("state"), fields.take("accounts")) {
            (Some(_), Some(accounts)) => return Err(conflict(accounts, "state")),
            (Some(state), None) => match Location::in_folder(self.folder, state.text()?.as_ref()) {
                Location::File(path) => (state.at, Origin::File(path)),
                Location::Node(_) => {
                    return Err(state.is_not("a file, and no URL; `mbm snapshot` fetches one"));
                }
            },
            (None, Some(accounts)) => {
                (accounts.at, Origin::Accounts(accounts.number(0..=MAX_ACCOUNTS)?))
            }
            (None, None) => (0, Origin::Accounts(DEFAULT_ACCOUNTS)),
        };
        let before = fields
            .read("before", |field| self.upgrade(field))?
            .or(self.first_upgrade)
            .or(self.stage.upgrades.iter().next());

        let ignored = fields.take("ignore_events").map(Field::items).unwrap_or_default();
        Ok(Start {
            before: before.ok_or(Problem::NoUpgrades).at(0)?,
            origin,
            state_version: fields
                .read("state_version", |field| field.number(0..=1))?
                .and_then(StateVersion::from_number),
            settings: Settings::new(
                fields
                    .read("tx_per_block", |field| field.number(0..=MAX_TX_PER_BLOCK))?
                    .unwrap_or(0),
                fields.read("seed", |field| field.number(0..=u64::MAX))?.unwrap_or(0),
            ),
            budget_percent: fields.read("budget_percent", |field| field.number(1..=100))?,
            replicas,
            ignore_events: ignored
                .into_iter()
                .map(|field| self.mention(field, Mention::PalletOrEvent))
                .collect::<Result<_, _>>()?,
        })
    }

    fn step(&mut self, table: Field) -> Result<ScriptStep<'r>, Located> {
        let mut fields =
            table.table()?.only("step or key", &[&ACTIONS[..], &ARGUMENTS].concat())?;
        let verb = fields.take_any(&ACTIONS);
        if let Some((second, first)) = fields.take_any(&ACTIONS).zip(verb) {
            return Err(Problem::TwoActions { key: second.key.into(), other: first.key.into() }
                .at(second.at));
        }
        let mut action = verb.map(|verb| self.action(verb, &mut fields)).transpose()?;
        if matches!(action, Some(Action::Send(_)))
            && fields.read("queue", Field::flag)? == Some(true)
            && let Some(Action::Send(call)) = action.take()
        {
            action = Some(Action::Queue(call));
        }
        let fail = fields.take("fail");
        let injection =
            fail.map(|fail| Ok((fail.at, injection(fail, &mut fields)?))).transpose()?;
        match (fail, verb, &action) {
            (Some(_), None, _) => action = Some(Action::Produce(1)),
            (None, ..)
            | (
                _,
                _,
                Some(
                    Action::Upgrade(_)
                    | Action::Produce(_)
                    | Action::Until { .. }
                    | Action::Send(_),
                ),
            ) => {}
            (Some(fail), Some(verb), _) => return Err(conflict(fail, verb.key)),
        }
        let mut step = ScriptStep {
            at: verb.or(fail).unwrap_or(table).at,
            action,
            injection,
            refused: None,
            expectations: Vec::new(),
        };
        if let Some(expect) = fields.read("expect", Field::table)? {
            let known = [&EXPECTATIONS[..], &ChainStatus::MEMBERS].concat();
            expect
                .only("expectation", &known)?
                .rest()
                .try_for_each(|field| self.expectation(field, &mut step))?;
        }
        match (fields.rest().next(), verb.or(fail)) {
            (Some(stray), Some(verb)) => Err(conflict(stray, verb.key)),
            (Some(stray), None) => Err(Problem::Stray(stray.key.into()).at(stray.at)),
            (None, None) if step.expectations.is_empty() && step.refused.is_none() => {
                Err(Problem::EmptyStep.at(table.at))
            }
            (None, _) => Ok(step),
        }
    }

    fn action(&mut self, verb: Field, fields: &mut Fields) -> Result<Action<'r>, Located> {
        let blocks = |field: Field| field.number(1..=DEFAULT_MAX_BLOCKS);
        let governance =
            |name: &str, args| Action::Send(Call { name: name.into(), from: None, args });
        Ok(match verb.key {
            "upgrade" => Action::Upgrade(match fields.take("runtime") {
                Some(file) => verb.text().and_then(|_| self.upgrade_to(file))?,
                None => self.upgrade(verb)?,
            }),
            "schedule" => {
                let (name, height) =
                    (self.upgrade(verb)?.name(), needed(verb, "at", fields)?.number(0..=u32::MAX)?);
                governance("System.schedule_upgrade", json!({ "name": name, "height": height }))
            }
            "cancel" if verb.flag()? => governance("System.cancel_upgrade", Value::Null),
            "cancel" => return Err(verb.is_not("true")),
            "produce" => Action::Produce(blocks(verb)?),
            "until" => Action::Until {
                goal: self.goal(verb)?,
                within: fields.read("within", blocks)?.unwrap_or(DEFAULT_WITHIN_BLOCKS),
            },
            "call" => governance(verb.text()?, self.optional("args", fields)?),
            "send" | "smuggle" => {
                let from = Some(self.value(needed(verb, "from", fields)?)?);
                let call =
                    Call { name: verb.text()?.into(), from, args: self.optional("args", fields)? };
                if verb.key == "send" { Action::Send(call) } else { Action::Smuggle(call) }
            }
            "message" => Action::Message(
                self.value(verb)?,
                fields.read("from", |it| it.number(0..=u32::MAX))?,
            ),
            "jump" => Action::Jump(distance(verb)?),
            "store" => {
                let content = match fields.take("bytes") {
                    Some(bytes) => Content::Bytes(self.value(bytes)?),
                    None => Content::Value(self.value(needed(verb, "value", fields)?)?),
                };
                Action::Store {
                    entry: self.entry(verb, fields)?,
                    content,
                    replica: fields.read("replica", |field| self.replica(field))?,
                }
            }
            "tx_per_block" => Action::Traffic(verb.number(0..=MAX_TX_PER_BLOCK)?),
            "restart" => Action::Restart(self.node(verb)?),
            "join" => Action::Join(self.add_replica(verb)?),
            "offline" | "online" => {
                Action::SetOnline { replica: self.replica(verb)?, is_online: verb.key == "online" }
            }
            "withhold" | "supply" => {
                let release = self.mention(verb, Mention::Release)?;
                let replica = self.replica(needed(verb, "replica", fields)?)?;
                Action::SetRelease { replica, release, has_it: verb.key == "supply" }
            }
            _ => Action::Resync {
                replica: self.replica(verb)?,
                peer: fields.read("from", |field| self.node(field))?.flatten(),
                force: fields.read("force", Field::flag)?.unwrap_or(false),
            },
        })
    }

    fn goal(&mut self, field: Field) -> Result<Goal, Located> {
        if field.is_table() {
            return match field
                .table()?
                .only("member of the status", &ChainStatus::MEMBERS)?
                .rest()
                .next()
            {
                Some(_) => self.value(field).map(Goal::Status),
                None => Err(field.is_not("an event's name, or some members of the status")),
            };
        }
        self.mention(field, Mention::Event).map(Goal::Event)
    }

    fn expectation(&self, field: Field, step: &mut ScriptStep) -> Result<(), Located> {
        match field.key {
            "refused" => step.refused = Some((field.at, field.json()?)),
            "inner" => step.expectations.push((field.at, Expectation::Inner(field.json()?))),
            "events" => {
                let lines =
                    field.items().into_iter().map(|line| Ok((line.at, line.text()?.into())));
                step.expectations.push((
                    field.at,
                    Expectation::Events {
                        list: field.span(),
                        lines: lines.collect::<Result<_, _>>()?,
                    },
                ));
            }
            "log" | "no_log" => {
                for line in field.items() {
                    step.expectations.push((
                        line.at,
                        Expectation::Log {
                            pattern: line.text()?.into(),
                            is_present: field.key == "log",
                        },
                    ));
                }
            }
            "stored" => {
                for table in field.items() {
                    let mut fields = table.table()?.only(
                        "key of `stored`",
                        &["item", "key", "value", "bytes", "exists", "entries"],
                    )?;
                    let entry = self.entry(needed(table, "item", &mut fields)?, &mut fields)?;
                    let facts = fields
                        .rest()
                        .map(|fact| Ok((fact.key.to_owned(), self.value(fact)?)))
                        .collect::<Result<Value, _>>()?;
                    if facts == json!({}) {
                        return Err(table.is_not("given a `value`, `bytes`, `exists` or `entries`"));
                    }
                    step.expectations.push((table.at, Expectation::Stored(entry, facts)));
                }
            }
            // One at a time, so that a failure is shown on that replica's line.
            "replicas" if field.is_table() && field.json()? != json!({}) => {
                for replica in field.table()?.rest() {
                    let expected = json!({ replica.key: self.value(replica)? });
                    step.expectations
                        .push((replica.at, Expectation::Status(field.key.into(), expected)));
                }
            }
            member => step
                .expectations
                .push((field.at, Expectation::Status(member.into(), self.value(field)?))),
        }
        Ok(())
    }

    /// Reads a value, and checks that each `$name` in it exists. The player resolves them later,
    /// because `$resume_cursor` changes from block to block.
    fn value(&self, field: Field) -> Result<Value, Located> {
        let value = field.json()?;
        self.names.resolve(&value).at(field.at).map(|_| value)
    }

    fn optional(&self, key: &str, fields: &mut Fields) -> Result<Value, Located> {
        Ok(fields.read(key, |field| self.value(field))?.unwrap_or_default())
    }

    fn entry(&self, item: Field, fields: &mut Fields) -> Result<Entry, Located> {
        Ok(Entry { item: item.text()?.into(), key: self.optional("key", fields)? })
    }

    fn upgrade(&mut self, field: Field) -> Result<&'r dyn RuntimeUpgrade, Located> {
        let upgrade =
            self.stage.upgrades.get(field.text()?).map_err(|unknown| unknown.0).at(field.at)?;
        integrity_of(upgrade.target())
            .map_err(|cause| Problem::Unfit { name: upgrade.name().into(), cause })
            .at(field.at)?;
        self.first_upgrade.get_or_insert(upgrade);
        Ok(upgrade)
    }

    fn upgrade_to(&mut self, file: Field) -> Result<&'r dyn RuntimeUpgrade, Located> {
        let Location::File(path) = Location::in_folder(self.folder, file.text()?.as_ref()) else {
            return Err(file.is_not("a file, and no URL"));
        };
        let upgrade = self.stage.upgrade_to(&path).at(file.at)?;
        self.first_upgrade.get_or_insert(upgrade);
        Ok(upgrade)
    }

    fn mention(&mut self, field: Field, kind: fn(String) -> Mention) -> Result<String, Located> {
        let name = field.text()?;
        self.mentions.push((field.at, kind(name.into())));
        Ok(name.into())
    }

    fn add_replica(&mut self, field: Field) -> Result<String, Located> {
        let name = field.text()?.to_owned();
        if name == PRODUCER || self.replicas.contains(&name) {
            return Err(Problem::NameTaken(name).at(field.at));
        }
        if self.replicas.len() == MAX_REPLICAS {
            return Err(Problem::TooManyReplicas(MAX_REPLICAS).at(field.at));
        }
        self.replicas.push(name.clone());
        Ok(name)
    }

    fn replica(&self, field: Field) -> Result<usize, Located> {
        field.name("replica", &self.replicas)
    }

    /// A replica, or `None` for the producer.
    fn node(&self, field: Field) -> Result<Option<usize>, Located> {
        Ok(field
            .name("node", &[&[PRODUCER.to_owned()], &self.replicas[..]].concat())?
            .checked_sub(1))
    }
}

fn distance(jump: Field) -> Result<Distance, Located> {
    const UNITS: [(&str, u64); 3] = [("minutes", 60), ("hours", 3_600), ("days", 86_400)];
    if !jump.is_table() {
        return jump.number(1..=u32::MAX).map(Distance::Blocks);
    }
    let mut fields =
        jump.table()?.only("measure of a jump", &["to", "minutes", "hours", "days"])?.rest();
    let (Some(field), None) = (fields.next(), fields.next()) else {
        return Err(
            jump.is_not("a number of blocks, or a table with one of to, minutes, hours and days")
        );
    };
    let number = field.number(1..=u32::MAX)?;
    Ok(match UNITS.iter().find(|it| it.0 == field.key) {
        Some((_, seconds)) => {
            Distance::Time(std::time::Duration::from_secs(u64::from(number) * seconds))
        }
        None => Distance::To(number),
    })
}

fn injection(fail: Field, fields: &mut Fields) -> Result<Injection, Located> {
    match fail.name("kind of failure", &["cursor", "write"])? {
        0 => Ok(Injection::Cursor),
        _ => Ok(Injection::AfterWrites(
            fields.read("after_writes", |field| field.number(0..=u32::MAX))?.unwrap_or(0),
        )),
    }
}

fn needed<'t>(
    verb: Field,
    key: &'static str,
    fields: &mut Fields<'t>,
) -> Result<Field<'t>, Located> {
    fields.take(key).ok_or_else(|| Problem::Missing { action: verb.key.into(), key }.at(verb.at))
}

fn conflict(field: Field, other: &str) -> Located {
    Problem::Conflict { key: field.key.into(), other: other.into() }.at(field.at)
}
