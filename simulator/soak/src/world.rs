//! Plays a history's turns on a node, keeps the model in step, and checks the two after each block.
//!
//! `World` joins the other modules: `calls` makes each turn's transactions, `Subject` builds the
//! block, and `Model` says what the entries must hold. It also checks rollbacks, and notices when
//! an override has voided the guarantees.

use crate::calls::Effect;
use crate::chain::sweeps::Sweeper;
use crate::chain::vault::{LOG, Phase};
use crate::chain::{Blueprint, Design, Mode};
use crate::history::Turn;
use crate::model::Model;
use crate::node::{Sent, Subject};
use crate::{Coverage, Property, Violation};
use codec::Decode;
use mbm_migrations::records::FINISHED;
use mbm_migrations::{Config, Cursor};
use mbm_primitives::storage::{Value, storage_version};
use mbm_primitives::{Hex, decode_strict};
use mbm_runtime::records::{REVERSAL, Reversal, THROTTLE};
use mbm_runtime::{BlockSummary, Chain, PlanError, system};
use mbm_state::State;

/// How the chain stood before a reversible release.
struct Before {
    state: State,
    model: Model,
    release: Option<usize>,
    /// Whether a force call has since changed the engine's own storage, which then stays changed.
    is_forced: bool,
}

pub struct World<'c> {
    pub blueprint: &'c Blueprint,
    pub node: Subject<'c, Effect>,
    model: Model,
    /// The position of the release that builds blocks. `None` is the first one.
    release: Option<usize>,
    /// The positions of the releases that have started, oldest first.
    pub started: Vec<usize>,
    before: Option<Before>,
    /// Every inner cursor that the engine has held.
    pub cursors: Vec<Vec<u8>>,
    pub has_just_failed: bool,
    pub coverage: Coverage,
}

impl<'c> World<'c> {
    pub fn new(blueprint: &'c Blueprint, chain: &'c Chain, has_replica: bool) -> Self {
        Self {
            blueprint,
            node: Subject::new(chain, blueprint.entries, has_replica),
            model: Model::new(blueprint),
            release: None,
            started: Vec::new(),
            before: None,
            cursors: Vec::new(),
            has_just_failed: false,
            coverage: Coverage { histories: 1, ..Coverage::default() },
        }
    }

    pub fn read<T: Decode + codec::Encode>(&self, item: Value<T>) -> Option<T> {
        decode_strict(self.node.state.get(item.raw_key())?).ok()
    }

    pub fn design(&self) -> Option<&'c Design> {
        self.release.map(|position| &self.blueprint.designs[position])
    }

    pub fn cursor(&self) -> Option<Cursor> {
        self.read(Config::default().cursor())
    }

    pub fn may_step(&self) -> bool {
        matches!(self.cursor(), Some(Cursor::Active(_))) && self.read(THROTTLE) != Some(0)
    }

    pub fn is_reversible(&self) -> bool {
        self.read(REVERSAL).is_some_and(|stage| stage != Reversal::Tidying)
    }

    pub fn version(&self, pallet: &'static str) -> u16 {
        self.read(storage_version(pallet)).unwrap_or(0)
    }

    pub fn vault_version(&self) -> u8 {
        self.version("Vault") as u8
    }

    /// The id of the vault's next hop, if the current release has one.
    pub fn running_hop(&self) -> Option<Vec<u8>> {
        let version = self.vault_version();
        Some(self.design()?.sweepers.get(usize::from(version))?.id(version + 1))
    }

    /// Whether any release that has started has a sweeper for which `is_such` is true.
    pub fn any_sweeper(&self, is_such: impl Fn(Sweeper) -> bool) -> bool {
        let mut designs = self.started.iter().map(|position| &self.blueprint.designs[*position]);
        designs.any(|design| design.sweepers.iter().copied().any(&is_such))
    }

    pub fn play(&mut self, turn: &Turn) -> Result<(), Violation> {
        if turn.restarts {
            self.node.restart()?;
        }
        let mut release = turn.release.filter(|_| self.read(REVERSAL).is_none());
        if let Some(position) = release
            && !self.accepts(position)?
        {
            let name = self.blueprint.designs[position].name;
            self.node.script.push(format!("upgrade = \"{name}\", expect.refused = \"*\""));
            release = None;
        }
        for intent in &turn.intents {
            // A raw write is made for the current release's layout, so drop it if another release
            // starts in this block.
            let is_stale = |sent: &Sent<Effect>| {
                release.is_some() && matches!(sent.effect, Effect::Write { .. })
            };
            self.make(*intent)
                .filter(|sent| !is_stale(sent))
                .into_iter()
                .for_each(|sent| self.node.submit(sent));
        }
        self.block(release, turn.fails_after_writes)
    }

    /// Whether the release would start on this state. It may be refused only for a good reason.
    pub fn accepts(&mut self, position: usize) -> Result<bool, Violation> {
        let (release, design) =
            (&self.node.chain.upgrades()[position], &self.blueprint.designs[position]);
        let Err(refusal) = release.plan(&mut self.node.state.session()) else { return Ok(true) };
        self.coverage.refusals += 1;
        let mut earlier = self.started.iter().map(|position| &self.blueprint.designs[*position]);
        let drops_hop = earlier.any(|earlier| earlier.sweepers.len() > design.sweepers.len());
        let is_justified = match refusal {
            PlanError::Downgrade { .. } => drops_hop,
            PlanError::HalfDone { .. } => {
                drops_hop
                    || self.any_sweeper(|it| !it.is_plain())
                    || !design.sweepers.iter().all(|it| it.is_plain())
            }
            _ => false,
        };
        let message = format!("`{}` is refused for no good reason: {refusal}", design.name);
        Property::CanBeRescued.holds(is_justified || self.is_overridden(), message).map(|()| false)
    }

    /// Whether a call that the manual names as dangerous has voided the guarantees.
    pub fn is_overridden(&self) -> bool {
        self.coverage.overridden > 0
    }

    /// Builds a block, in which the release at `position` starts, and checks it.
    pub fn block(
        &mut self,
        position: Option<usize>,
        fails_after_writes: Option<u32>,
    ) -> Result<(), Violation> {
        if let Some(position) = position {
            if self.blueprint.designs[position].mode == Mode::Reversible {
                let (state, model) = (self.node.state.clone(), self.model.clone());
                self.before =
                    Some(Before { state, model, release: self.release, is_forced: false });
            }
            self.coverage.corrected_releases += u64::from(self.running_hop().is_some());
            self.release = Some(position);
            self.started.push(position);
        }
        let release = position.map(|position| &self.node.chain.upgrades()[position]);
        let (summary, succeeded) = self.node.produce(release, fails_after_writes)?;
        self.follow(&summary, succeeded);
        if summary.rolled_back {
            self.check_rollback()?;
        }
        let is_throttled = self.read(THROTTLE).is_some() && !self.is_reversible();
        let message = "a throttle has outlived its upgrade";
        Property::LateCallsDoNothing.holds(!is_throttled || self.cursor().is_some(), message)?;
        let is_torn = self.read(REVERSAL) == Some(Reversal::RollingBack);
        if self.is_overridden() || is_torn {
            return Ok(());
        }
        self.model.check_vault(&self.node.state, self.vault_version())?;
        if self.version("Depot") == 1 { self.model.check_depot(&self.node.state) } else { Ok(()) }
    }

    /// Does to the model what pallet code and governance did in a block.
    fn follow(&mut self, summary: &BlockSummary, succeeded: Vec<Sent<Effect>>) {
        let (design, version) = (self.design(), self.vault_version());
        let layout = design.map_or(0, |design| design.sweepers.len() as u8);
        self.has_just_failed = summary.failure.is_some();
        self.coverage.blocks += 1;
        self.coverage.failures += u64::from(self.has_just_failed);
        if let Some(Cursor::Active(cursor)) = self.cursor() {
            self.cursors.extend(cursor.inner_cursor);
        }
        let log = self.read(LOG).filter(|(block, _)| *block == summary.number);
        let calls = log.map(|(_, calls)| calls).unwrap_or_default();
        let mut is_overridden = false;
        self.coverage.calls_during_sweeps += if version < layout { calls.len() as u64 } else { 0 };
        let in_phase =
            |wanted| calls.iter().filter(move |(phase, _)| *phase == wanted).map(|it| it.1);
        in_phase(Phase::BeforeTransactions).for_each(|call| self.model.call(call, layout));
        for Sent { effect, transaction, .. } in succeeded {
            match effect {
                Effect::None => {}
                Effect::Vault(call) => self.model.call(call, layout),
                Effect::Bump(key) => self.model.bump(key),
                Effect::Write { key, entry, version: meant } => {
                    // `set_storage` cannot tell that its migration has completed in the meantime.
                    let is_raw = matches!(
                        decode_strict(&transaction.call),
                        Ok(system::Call::set_storage { .. })
                    );
                    is_overridden |= is_raw && meant != version;
                    self.model.set(key, entry);
                }
                Effect::Forced => {
                    self.before.iter_mut().for_each(|before| before.is_forced = true);
                }
                Effect::Unlocked => is_overridden = true,
            }
        }
        in_phase(Phase::AfterTransactions).for_each(|call| self.model.call(call, layout));
        self.coverage.overridden |= u64::from(is_overridden);
    }

    fn check_rollback(&mut self) -> Result<(), Violation> {
        let before = self.before.take();
        let Some(Before { state, model, release, is_forced }) = before else {
            return Err(Property::RollbackRestores.broken("no reversible release was running"));
        };
        (self.model, self.release) = (model, release);
        self.coverage.rollbacks += 1;
        let per_block = [
            system::NUMBER.raw_key(),
            system::EVENTS.prefix(),
            system::BLOCK_WEIGHT.raw_key(),
            THROTTLE.raw_key(),
        ];
        let engine = mbm_primitives::storage::pallet_prefix(Config::default().pallet);
        // What `clear_historic` did to an earlier release's migration stays, and so must the trace of that.
        let historic = Config::default().historic();
        let was_historic = |id: &[u8]| state.get(&[historic.prefix(), id].concat()).is_some();
        let is_governances = |key: &[u8]| {
            key.starts_with(&engine)
                || key.strip_prefix(FINISHED.prefix()).is_some_and(was_historic)
        };
        let is_excused =
            |key: &[u8]| per_block.contains(&key) || (is_forced && is_governances(key));
        let mut keys =
            state.join(&self.node.state).filter(|it| it.own != it.other && !is_excused(it.key));
        match keys.next().filter(|_| !self.is_overridden()) {
            Some(it) => {
                let message = format!("{} was {:?}, and is {:?}", Hex(it.key), it.own, it.other);
                Err(Property::RollbackRestores.broken(message))
            }
            None => Ok(()),
        }
    }
}
