//! The upgrade policy, and the wrappers around storage and migrations that carry it out.

mod guards;
mod journal;
mod tracked;

pub(crate) use guards::Guards;
pub(crate) use journal::{Journalled, drain_journal};
pub(crate) use tracked::Tracked;

/// What an upgrade means for the rest of the chain. The engine itself has no modes.
///
/// ```
/// use mbm_runtime::{Release, UpgradePolicy};
///
/// let release = Release::new("v2", 2).policy(UpgradePolicy::scoped().failing_safely());
/// assert_eq!(release.integrity_check(), Ok(()));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UpgradePolicy {
    pub(crate) admits_users: bool,
    pub(crate) converts_on_access: bool,
    pub(crate) service_percent: u8,
    pub(crate) is_reversible: bool,
    pub(crate) fails_safely: bool,
    pub(crate) deadline: Option<u32>,
}

impl UpgradePolicy {
    /// The reference's way, and the default: all users wait until the upgrade ends.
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
    /// Migrations get this share of each block.
    pub const fn online(percent: u8) -> Self {
        Self { converts_on_access: true, service_percent: percent, ..Self::scoped() }
    }

    /// Journals the upgrade, so that a failure or an abort undoes all of it. Users must be paused.
    pub const fn reversible(self) -> Self {
        Self { is_reversible: true, ..self }
    }

    /// Has a failure clear the cursor, and keep the unfinished migrations' prefixes locked.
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

    /// The deadline of a migration that sets `own`.
    #[doc(hidden)]
    pub fn max_steps(&self, own: Option<u32>) -> Option<u32> {
        own.or(self.deadline)
    }

    pub(crate) fn keeps_locks(&self) -> bool {
        self.admits_users || self.fails_safely || self.is_reversible
    }
}
