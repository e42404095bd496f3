//! Turns a history's intentions into transactions, on the state as it stands.
//!
//! `World::play` and the rescue call `make`. Each transaction comes with its text for a scenario
//! file, and with the `Effect` that `World` applies to the model if the transaction succeeds.

use crate::chain::depot::{self, Depot};
use crate::chain::vault::{self, ENTRIES, Entry, KEYS, Vault};
use crate::history::{Aim, Inner, Intent};
use crate::node::Sent;
use crate::world::World;
use codec::Encode;
use mbm_migrations::records::UNFINISHED;
use mbm_migrations::{Call as Force, Cursor, HistoricSelector};
use mbm_primitives::{Hex, Label, Origin, decode_strict};
use mbm_runtime::records::{LOCKS, REVERSAL, THROTTLE};
use mbm_runtime::system::{self, Call, Layout};
use mbm_runtime::{System, Transaction};

pub const USER: [u8; 32] = [7; 32];
const MENDED_AMOUNT: u64 = 1_000;

/// What a transaction that succeeds means for the model.
#[derive(Clone, Copy)]
pub enum Effect {
    None,
    Vault(vault::Call),
    Bump(u8),
    /// Governance has written or removed an entry, for a vault at this version.
    Write {
        key: u8,
        entry: Option<Entry>,
        version: u8,
    },
    Forced,
    Unlocked,
}

type Made = Option<Sent<Effect>>;

fn origin(is_governance: bool) -> Origin {
    if is_governance { Origin::Root } else { Origin::Signed(USER) }
}

fn engine(call: Force, name: &'static str, args: String, effect: Effect) -> Made {
    Some(Sent {
        transaction: Transaction::to_engine(Origin::Root, &call),
        text: (name, args),
        effect,
    })
}

fn system(call: Call, name: &'static str, args: String, effect: Effect) -> Made {
    let transaction = Transaction::new::<System>(Origin::Root, &call);
    Some(Sent { transaction, text: (name, args), effect })
}

fn set_storage(key: &[u8], value: &[u8], effect: Effect) -> Made {
    let args = format!("items = [[\"{}\", \"{}\"]]", Hex(key), Hex(value));
    system(
        Call::set_storage { items: vec![(key.into(), value.into())] },
        "set_storage",
        args,
        effect,
    )
}

impl World<'_> {
    /// The transaction for `intent`. `None` where it makes no sense in this state, or the manual
    /// forbids it.
    pub fn make(&self, intent: Intent) -> Made {
        let bare = |call, name| system(call, name, String::new(), Effect::None);
        match intent {
            Intent::Vault { call, aim, is_governance } => {
                let key = self.key(aim);
                let name = match call(key) {
                    vault::Call::deposit { .. } => "deposit",
                    vault::Call::open { .. } => "open",
                    vault::Call::close { .. } => "close",
                    vault::Call::scan { .. } => "scan",
                    vault::Call::deposit_and_fail { .. } => "deposit_and_fail",
                    vault::Call::fill { .. } if is_governance => return None,
                    vault::Call::fill { .. } => "fill",
                };
                let transaction = Transaction::new::<Vault>(origin(is_governance), &call(key));
                Some(Sent {
                    transaction,
                    text: (name, format!("key = {key}")),
                    effect: Effect::Vault(call(key)),
                })
            }
            Intent::Depot { key, is_governance } => self.design().map(|_| Sent {
                transaction: Transaction::new::<Depot>(
                    origin(is_governance),
                    &depot::Call::bump { key },
                ),
                text: ("bump", format!("key = {key}")),
                effect: Effect::Bump(key),
            }),
            Intent::Usurp => self.make(Intent::Onboard).map(|mut sent| {
                sent.transaction.origin = origin(false);
                sent
            }),
            Intent::ForceCursor { index, inner } => {
                let inner_cursor = match inner {
                    Inner::None => None,
                    Inner::Earlier(back) => self.cursors.iter().nth_back(back).cloned(),
                    Inner::Junk => Some(vec![0xff; 9]),
                };
                let inner =
                    inner_cursor.iter().map(|it| format!(", inner_cursor = \"{}\"", Hex(it)));
                let args = format!("index = {index}{}", inner.collect::<String>());
                let call = Force::force_set_active_cursor { index, inner_cursor, started_at: None };
                engine(call, "force_set_active_cursor", args, Effect::Forced)
            }
            Intent::ForceStuck => {
                let call = Force::force_set_cursor { cursor: Some(Cursor::Stuck) };
                engine(call, "force_set_cursor", "cursor = \"Stuck\"".into(), Effect::Forced)
            }
            Intent::ClearCursor => {
                let call = Force::force_set_cursor { cursor: None };
                engine(call, "force_set_cursor", String::new(), Effect::Forced)
            }
            Intent::Onboard => engine(
                Force::force_onboard_mbms,
                "force_onboard_mbms",
                String::new(),
                Effect::Forced,
            ),
            Intent::ClearHistoric => {
                let selector = HistoricSelector::Wildcard { limit: Some(5), previous_cursor: None };
                let args = "selector.Wildcard = { limit = 5 }".into();
                engine(Force::clear_historic { selector }, "clear_historic", args, Effect::Forced)
            }
            Intent::Throttle(percent) => {
                let args = format!("percent = {percent}");
                system(Call::throttle_upgrade { percent }, "throttle_upgrade", args, Effect::None)
            }
            Intent::Suspend => bare(Call::suspend_upgrade, "suspend_upgrade"),
            Intent::Resume => bare(Call::resume_upgrade, "resume_upgrade"),
            Intent::Abort => bare(Call::abort_upgrade, "abort_upgrade"),
            Intent::Stop => bare(Call::stop_upgrade { release: None }, "stop_upgrade"),
            Intent::Unlock => {
                let migration = self.running_hop()?;
                let args = format!("migration = \"{}\"", Label(&migration));
                system(Call::unlock { migration }, "unlock", args, Effect::Unlocked)
            }
            Intent::Mend { aim, is_raw } => self.mend(self.key(aim), Layout::Old, is_raw),
            Intent::MendConverted(aim) => self.mend(self.key(aim), Layout::New, false),
            Intent::Kill(aim) => self.running_hop().and_then(|_| self.kill(self.key(aim))),
            Intent::Spoil(choice) => {
                let keys = [
                    LOCKS.raw_key(),
                    UNFINISHED.raw_key(),
                    THROTTLE.raw_key(),
                    REVERSAL.raw_key(),
                    system::NUMBER.raw_key(),
                    system::SCHEDULED.raw_key(),
                ];
                set_storage(keys[choice % keys.len()], &[0xff; 3], Effect::None)
            }
        }
    }

    pub fn kill(&self, key: u8) -> Made {
        // Under a journal, only a write under a declared prefix is sure to be rolled back.
        if self.is_reversible() && self.any_sweeper(|it| !it.declares()) {
            return None;
        }
        let (raw, version) = (ENTRIES.raw_key(&key), self.vault_version());
        let (args, effect) =
            (format!("keys = [\"{}\"]", Hex(&raw)), Effect::Write { key, entry: None, version });
        system(Call::kill_storage { keys: vec![raw] }, "kill_storage", args, effect)
    }

    pub fn mend(&self, key: u8, layout: Layout, is_raw: bool) -> Made {
        let (migration, version) = (self.running_hop()?, self.vault_version());
        let entry =
            Entry { key, layout: version + u8::from(layout == Layout::New), amount: MENDED_AMOUNT };
        // Where only a cursor tells what is converted, governance must look at the entry itself,
        // and the migration must stand still meanwhile.
        let is_as_given =
            self.stored(key).is_some_and(|it| it.map_or(version, |it| it.layout) == entry.layout);
        let is_safe = !self.any_sweeper(|it| !it.is_plain()) || (is_as_given && !self.may_step());
        if !is_safe || (self.is_reversible() && self.any_sweeper(|it| !it.declares())) {
            return None;
        }
        let (raw, value) = (ENTRIES.raw_key(&key), entry.encode());
        let effect = Effect::Write { key, entry: Some(entry), version };
        if is_raw {
            return set_storage(&raw, &value, effect);
        }
        let args = format!(
            "migration = \"{}\", key = \"{}\", value = \"{}\", layout = \"{layout:?}\"",
            Label(&migration),
            Hex(&raw),
            Hex(&value)
        );
        system(Call::mend_entry { migration, key: raw, value, layout }, "mend_entry", args, effect)
    }

    /// The vault's stored entry under `key`. The outer `None` is an absent entry, and the inner
    /// `None` is one that does not decode.
    pub fn stored(&self, key: u8) -> Option<Option<Entry>> {
        self.node.state.get(&ENTRIES.raw_key(&key)).map(|bytes| decode_strict(bytes).ok())
    }

    fn key(&self, aim: Aim) -> u8 {
        match aim {
            Aim::At(key) => key,
            Aim::NearSweep(offset) => {
                let version = self.vault_version();
                let mut entries = self.node.state.top().under(ENTRIES.prefix());
                let next =
                    entries.find(|it| it.value.get(1).is_none_or(|layout| *layout == version));
                next.map_or(0, |it| it.key[32]).saturating_add_signed(offset) % KEYS
            }
        }
    }
}
