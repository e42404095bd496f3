//! Upgrade policies, for any executive: what an upgrade means for the rest of the chain.
//!
//! The engine knows only its cursor, which a failure or a force call can erase. This module keeps
//! what must outlive that cursor, and wraps storage and migrations so that they respect it.
//!
//! | File | Job |
//! |---|---|
//! | `progress` | The record of what each unfinished migration has converted, under any policy |
//! | `format_1` | Builds that record for an upgrade which mbm 0.1.0 began |
//! | `succession` | Decides whether a release's migrations can go on from the record |
//! | `tracked` | Steps a migration from its record, and updates that in the same transaction |
//! | `walk` | Storage as a migration sees it: follows its sweep, and hides converted entries |
//! | `guards` | Storage as pallet code sees it: locked, or converted on access |
//! | `mend` | Governance's raw writes to a map that is being converted |
//! | `lane` | Whom a FRAME chain keeps waiting, as its pallet stores that and the simulator reads it |
//! | `journal` | The old values that a rollback puts back |
//!
//! An executive calls [`honours`] before it accepts a plan, and [`Unfinished::claim`] when it
//! onboards one. It gives the engine [`Tracked`] migrations, runs pallet code behind [`Guards`],
//! and calls [`Unfinished::forget`] for each migration that has completed.

mod format_1;
mod guards;
mod journal;
mod lane;
mod mend;
mod progress;
mod succession;
mod tracked;
mod walk;

pub use guards::{Guards, Lock, Passage};
pub use journal::{Journalled, Reversal, check_journal_entry, drain_journal};
pub use lane::{HELD, HELD_CODE, Held, STALLED};
pub use mend::{Layout, MendError, mend};
pub use progress::{
    RECORD_WEIGHT, Record, Snapshot, Unfinished, Watermark, is_superseded, mark_key, marked_entry,
    will_be_skipped,
};
pub(crate) use succession::outline;
pub use succession::{Conflict, Obstacle, honours, overlap};
pub use tracked::Tracked;

/// What an upgrade means for the rest of the chain. The engine itself has no modes.
///
/// Give it to `Release::policy`, as in `UpgradePolicy::scoped().failing_safely()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UpgradePolicy {
    #[doc(hidden)]
    pub admits_users: bool,
    #[doc(hidden)]
    pub converts_on_access: bool,
    #[doc(hidden)]
    pub service_percent: u8,
    #[doc(hidden)]
    pub is_reversible: bool,
    #[doc(hidden)]
    pub fails_safely: bool,
    deadline: Option<u32>,
}

impl UpgradePolicy {
    /// All users wait until the upgrade ends, as with pallet-migrations. This is the default.
    ///
    /// As under every policy, unfinished migrations lock their data, against hooks too.
    pub const fn paused() -> Self {
        Self {
            admits_users: false,
            converts_on_access: false,
            service_percent: 80,
            is_reversible: false,
            fails_safely: false,
            deadline: None,
        }
    }

    /// Only what touches a prefix of a running or pending migration waits.
    ///
    /// A migration that declares no prefixes pauses everything until it has completed.
    pub const fn scoped() -> Self {
        Self { admits_users: true, ..Self::paused() }
    }

    /// As [`scoped`](Self::scoped), and nothing waits for an online translation.
    ///
    /// Migrations get `percent` of each block.
    pub const fn online(percent: u8) -> Self {
        Self { converts_on_access: true, service_percent: percent, ..Self::scoped() }
    }

    /// Journals the upgrade, so that a failure or an abort undoes all of it. Users must be paused.
    pub const fn reversible(self) -> Self {
        Self { is_reversible: true, ..self }
    }

    /// Makes a failure clear the cursor. The unfinished migrations' prefixes stay locked.
    ///
    /// Other users go on, and a corrected release resumes each migration where it stood.
    pub const fn failing_safely(self) -> Self {
        Self { fails_safely: true, ..self }
    }

    /// Sets a deadline in blocks for migrations that have no `max_steps`.
    pub const fn deadline(self, max_steps: u32) -> Self {
        Self { deadline: Some(max_steps), ..self }
    }

    /// Whether an online translation's map stays open to users.
    #[doc(hidden)]
    pub const fn is_online(&self) -> bool {
        self.converts_on_access
    }

    /// The deadline of a migration: its `own` if it sets one, or else the policy's.
    #[doc(hidden)]
    pub fn max_steps(&self, own: Option<u32>) -> Option<u32> {
        own.or(self.deadline)
    }

    /// Whether users can meet its locks in the ordinary course, so that `LOCKS` lists those for them. The
    /// guards go by the records, under any policy.
    #[doc(hidden)]
    pub fn lists_locks(&self) -> bool {
        self.admits_users || self.fails_safely || self.is_reversible
    }
}
