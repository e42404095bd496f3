//! Tests mbm's upgrade policies by simulation, as one whole.
//!
//! A seed decides a chain with four releases, and a *history*: the blocks in which releases start,
//! storage fails, users aim at the sweep, and governance makes its calls. After the last block the
//! runbook's rescue is followed. Every block is checked against a small model, for each
//! [`Property`].
//!
//! ```
//! let coverage = mbm_soak::run(7).unwrap();
//! assert!(coverage.blocks > 20);
//! ```

mod calls;
mod chain;
mod history;
mod model;
mod node;
mod rescue;
mod shrink;
mod world;

use chain::Blueprint;
use history::Turn;
use mbm_primitives::Hex;
use std::fmt::Write;
use world::World;

/// What must hold in every history.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Property {
    /// Each entry holds what the model says, after every block.
    #[error("each entry is converted exactly once")]
    ConvertedOnce,
    /// Calls, hooks and inherents see only their own layout.
    #[error("pallet code never reads the old layout")]
    NewLayoutOnly,
    /// The state after a rollback is that before the release, but for what every block writes.
    #[error("a rollback restores everything")]
    RollbackRestores,
    /// A failed transaction leaves no write at all, since mbm's executive has no nonces or fees.
    #[error("a failed transaction changes nothing")]
    FailureChangesNothing,
    /// A block's declared weight and its measured proof both fit in the block's limit.
    #[error("no block exceeds its limits")]
    WithinLimits,
    /// The rescue completes the upgrade, lets every user in, and leaves no record behind.
    #[error("the runbook's rescue ends every failure")]
    CanBeRescued,
    /// No throttle or suspension outlives its upgrade.
    #[error("a late call does nothing")]
    LateCallsDoNothing,
    /// Only a release that is refused stops blocks from being built.
    #[error("the chain never halts")]
    KeepsBuilding,
    /// A second node, and a state that was exported and read back, have the same root.
    #[error("replicas and restarts agree")]
    Converges,
}

/// A property that does not hold.
#[derive(Clone, Debug, thiserror::Error)]
#[error("it does not hold that {property}: {message}")]
pub struct Violation {
    /// The property that is broken.
    pub property: Property,
    message: String,
    /// The `expect` step with which a scenario file fails on this violation, if a scenario can
    /// express it.
    expectation: Option<String>,
}

impl Property {
    fn broken(self, message: impl Into<String>) -> Violation {
        Violation { property: self, message: message.into(), expectation: None }
    }

    fn holds(self, is_true: bool, message: impl Into<String>) -> Result<(), Violation> {
        if is_true { Ok(()) } else { Err(self.broken(message)) }
    }
}

impl Violation {
    fn shown_by(self, stored: String) -> Self {
        Self { expectation: Some(format!("expect.stored = {{ {stored} }}")), ..self }
    }

    fn shown_by_state(self, state: &str) -> Self {
        Self { expectation: Some(format!("expect.state = \"{state}\"")), ..self }
    }
}

/// How much some histories have exercised.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "each field counts what its name says")]
pub struct Coverage {
    pub histories: u64,
    pub blocks: u64,
    pub failures: u64,
    pub rollbacks: u64,
    /// Releases that started while the vault was not migrated.
    pub corrected_releases: u64,
    pub refusals: u64,
    /// Calls and hooks that used the vault while it was not migrated.
    pub calls_during_sweeps: u64,
    /// Histories in which a dangerous call took effect. From there on their entries are not
    /// checked.
    pub overridden: u64,
}

impl std::ops::Add for Coverage {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            histories: self.histories + other.histories,
            blocks: self.blocks + other.blocks,
            failures: self.failures + other.failures,
            rollbacks: self.rollbacks + other.rollbacks,
            corrected_releases: self.corrected_releases + other.corrected_releases,
            refusals: self.refusals + other.refusals,
            calls_during_sweeps: self.calls_during_sweeps + other.calls_during_sweeps,
            overridden: self.overridden + other.overridden,
        }
    }
}

/// A history that breaks a property, shrunk until nothing more can be left out.
#[derive(Debug, thiserror::Error)]
#[error("seed {seed}: {violation}")]
pub struct Counterexample {
    /// The seed.
    pub seed: u64,
    /// What the shrunk history breaks.
    pub violation: Violation,
    /// The shrunk history, as a scenario file for the chain of that seed.
    pub scenario: String,
}

/// What a seed decides.
struct Trial {
    seed: u64,
    blueprint: Blueprint,
    turns: Vec<Turn>,
}

/// How a history went.
struct Played {
    result: Result<Coverage, Violation>,
    script: Vec<String>,
    root: [u8; 32],
}

impl Trial {
    fn of(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        Self { seed, blueprint: Blueprint::draw(&mut rng), turns: history::draw(&mut rng) }
    }

    fn play(&self, turns: &[Turn]) -> Played {
        let chain = self.blueprint.chain();
        let mut world = World::new(&self.blueprint, &chain, self.seed.is_multiple_of(4));
        let played = turns.iter().try_for_each(|turn| world.play(turn));
        // After an override, entries may be ruined in ways that no rescue can mend.
        let result = played.and_then(|()| match world.rescue() {
            Err(violation)
                if violation.property == Property::CanBeRescued && world.is_overridden() =>
            {
                Ok(())
            }
            rescued => rescued,
        });
        Played {
            result: result.map(|()| world.coverage),
            root: world.node.state.root(),
            script: world.node.script,
        }
    }

    fn scenario(&self, played: &Played) -> String {
        let mut text = format!("{SEED_LINE}{}\n", self.seed);
        let last = match &played.result {
            Ok(_) => Some(format!("expect.state_root = \"{}\"", Hex(&played.root))),
            Err(violation) => {
                _ = writeln!(text, "# After the last step, {violation}");
                violation.expectation.clone()
            }
        };
        let is_used =
            |name: &str| played.script.iter().any(|step| step.contains(&format!("\"{name}\"")));
        for design in self.blueprint.designs.iter().filter(|design| is_used(design.name)) {
            _ = writeln!(text, "# {design:?}");
        }
        _ = writeln!(text, "# The depot's shape is {:?}.\n\nstep = [", self.blueprint.shape);
        played.script.iter().chain(&last).for_each(|step| _ = writeln!(text, "    {{ {step} }},"));
        let (entries, user) = (self.blueprint.entries, Hex(&calls::USER));
        text + &format!("]\n\n[start]\naccounts = {entries}\n\n[names]\nuser = \"{user}\"\n")
    }
}

/// A scenario's first line, before the seed of the chain that it is for.
const SEED_LINE: &str = "# A history of mbm-soak, on the chain of the seed ";

/// Plays the history of `seed`. One that breaks a property is shrunk.
pub fn run(seed: u64) -> Result<Coverage, Box<Counterexample>> {
    let trial = Trial::of(seed);
    trial.play(&trial.turns).result.map_err(|violation| {
        let property = violation.property;
        let still_fails =
            |turns: &[Turn]| trial.play(turns).result.is_err_and(|it| it.property == property);
        let played = trial.play(&shrink::shrink(trial.turns.clone(), still_fails));
        let scenario = trial.scenario(&played);
        Box::new(Counterexample {
            seed,
            violation: played.result.err().unwrap_or(violation),
            scenario,
        })
    })
}

/// The whole history of `seed` as a scenario file, which ends by expecting its state root.
pub fn scenario(seed: u64) -> String {
    let trial = Trial::of(seed);
    trial.scenario(&trial.play(&trial.turns))
}

/// The chain that a scenario of this crate is for, or `None` if its first line names no seed.
pub fn chain_of(scenario: &str) -> Option<mbm_runtime::Chain> {
    let line = scenario.trim_start_matches('\u{feff}').lines().next()?;
    Some(Trial::of(line.strip_prefix(SEED_LINE)?.trim().parse().ok()?).blueprint.chain())
}
