//! The chain that a history runs on. Its releases are drawn from the seed.
//!
//! | Pallet | What it is there to test |
//! |---|---|
//! | `Vault` | A map in use, converted in place in one or two hops, by every kind of sweep |
//! | `Depot` | The shapes that move, split, merge or remove entries |
//! | `Fees` | A single-block migration, and a hook that needs its result |
//! | `Clock` | A pallet that only some releases have, with a genesis, an inherent and hooks |

pub mod depot;
mod extras;
pub mod sweeps;
pub mod vault;

use depot::{Depot, OldDepot, Shape};
use extras::{Clock, Fees};
use fastrand::Rng;
use mbm_migrations::FailureHandling;
use mbm_runtime::prelude::*;
use sweeps::Sweeper;
use vault::Vault;

/// A block has room for an upgrade's first block, a step, and a few heavy transactions.
pub const BLOCK_LIMIT: Weight = Weight::from_micros(2_000_000, 280_000);

/// The names of the releases that a history may enact, and of their corrected twins.
const NAMES: [[&str; 2]; 4] =
    [["a", "a-fixed"], ["b", "b-fixed"], ["c", "c-fixed"], ["d", "d-fixed"]];
pub const RELEASES: usize = NAMES.len();

/// What a release's policy is made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Paused,
    Scoped,
    Online,
    Reversible,
}

/// One release, as it was drawn.
#[derive(Clone, Debug)]
pub struct Design {
    pub name: &'static str,
    pub mode: Mode,
    pub fails_safely: bool,
    pub handler: FailureHandling,
    /// The sweep of each of the vault's hops. The number of hops is the vault's version.
    pub sweepers: Vec<Sweeper>,
    /// The key at which this release's conversions fail, if it is broken.
    pub broken_at: Option<u8>,
    pub deadline: Option<u32>,
    has_clock: bool,
    packs_depot: bool,
    /// The bytes of proof that a step gets.
    step_proof: u64,
}

/// Everything about a chain that its seed decides.
#[derive(Clone, Debug)]
pub struct Blueprint {
    /// The drawn releases, then their corrected twins in the same order. A twin has no `broken_at`
    /// and no deadline.
    pub designs: Vec<Design>,
    pub shape: Shape,
    /// How many entries the vault starts with.
    pub entries: u8,
    /// The key of an entry of the vault that does not decode.
    pub corrupt: Option<u8>,
    /// Whether the fees' single-block hop waits behind the stepped ones.
    has_late_fees: bool,
}

/// True once in `times`.
pub fn one_in(times: u32, rng: &mut Rng) -> bool {
    rng.u32(..times) == 0
}

pub fn pick<T: Copy>(options: &[T], rng: &mut Rng) -> T {
    options[rng.usize(..options.len())]
}

impl Design {
    fn draw(name: &'static str, usual: Sweeper, hops: usize, rng: &mut Rng) -> Self {
        use FailureHandling::*;
        use Mode::*;
        let mode = pick(&[Paused, Paused, Scoped, Online, Online, Online, Reversible], rng);
        let sweeper = |_| match rng.u8(..8) {
            0..5 if mode == Online => Sweeper::Online,
            0..2 => usual,
            _ => Sweeper::draw(rng),
        };
        let mut sweepers: Vec<_> = (1..=hops).map(sweeper).collect();
        // Journalling the whole map at once would overrun the block, as the manual warns.
        if mode == Reversible {
            let at_once = sweepers.iter_mut().filter(|it| **it == Sweeper::SingleBlock);
            at_once.for_each(|it| *it = Sweeper::Shape);
        }
        let least_proof = if mode == Reversible { 45_000 } else { 18_000 };
        Self {
            name,
            mode,
            fails_safely: mode != Reversible && one_in(3, rng),
            handler: pick(&[KeepStuck, KeepStuck, KeepStuck, KeepStuck, Ignore, ForceUnstuck], rng),
            sweepers,
            broken_at: one_in(3, rng).then(|| 2 * rng.u8(..20)),
            deadline: one_in(5, rng).then(|| rng.u32(..3)),
            has_clock: rng.bool(),
            packs_depot: one_in(4, rng),
            step_proof: least_proof + rng.u64(..20_000),
        }
    }

    pub fn is_flawed(&self) -> bool {
        self.broken_at.is_some() || self.deadline.is_some()
    }

    fn policy(&self) -> UpgradePolicy {
        let mut policy = match self.mode {
            Mode::Paused => UpgradePolicy::paused(),
            Mode::Scoped => UpgradePolicy::scoped(),
            Mode::Online => UpgradePolicy::online(50),
            Mode::Reversible => UpgradePolicy::paused().reversible(),
        };
        if self.fails_safely {
            policy = policy.failing_safely();
        }
        self.deadline.map_or(policy, |blocks| policy.deadline(blocks))
    }
}

impl Blueprint {
    pub fn draw(rng: &mut Rng) -> Self {
        let (usual, hops) = (Sweeper::draw(rng), if one_in(3, rng) { 2 } else { 1 });
        let mut designs = Vec::new();
        for [name, _] in NAMES {
            let hops = if one_in(6, rng) { 3 - hops } else { hops };
            designs.push(Design::draw(name, usual, hops, rng));
        }
        for (position, [_, name]) in NAMES.into_iter().enumerate() {
            let twin =
                Design { name, broken_at: None, deadline: None, ..designs[position].clone() };
            designs.push(twin);
        }
        let entries = rng.u8(..30);
        Self {
            designs,
            shape: pick(&Shape::ALL, rng),
            entries,
            corrupt: (entries > 0 && one_in(5, rng)).then(|| 2 * rng.u8(..entries)),
            has_late_fees: one_in(8, rng),
        }
    }

    pub fn chain(&self) -> Chain {
        let first = Release::new("genesis", 1)
            .block_limit(BLOCK_LIMIT)
            .pallet(Fees { version: 0 })
            .pallet(Vault::first(self.corrupt));
        let first = match self.shape {
            Shape::Rename => first.pallet(OldDepot::<true>(self.shape)),
            _ => first.pallet(OldDepot::<false>(self.shape)),
        };
        self.designs
            .iter()
            .map(|design| self.release(design))
            .fold(Chain::new(first), Chain::upgrade)
    }

    fn release(&self, design: &Design) -> Release {
        let depot =
            Depot { shape: self.shape, is_packed: design.packs_depot, broken_at: design.broken_at };
        let mut release = Release::new(design.name, 2)
            .block_limit(BLOCK_LIMIT)
            .pallet(Fees { version: 1 })
            .pallet(Vault::of(design))
            .pallet(depot)
            .configure(|config| config.failure_handler = Box::new(design.handler))
            .policy(design.policy())
            .configure(|config| {
                let step = Weight::from_micros(500_000, design.step_proof);
                config.max_service_weight = config.overhead().plus(step);
            });
        if self.has_late_fees {
            release = release.migrate_first(&["Vault", "Depot"]);
        }
        if design.has_clock { release.pallet(Clock) } else { release }
    }
}
