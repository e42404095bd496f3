//! The list of checks. Each has a file or a folder here, and nothing else needs to know of it.

mod aftermath;
mod calls;
mod decode;
mod determinism;
mod differences;
mod enactment;
mod interface;
mod invariants;
mod isolation;
mod ledger;
mod loading;
mod meaning;
mod messages;
mod plan;
mod progress;
mod recovery;
mod relations;
mod replay;
mod rerun;
mod resume;
mod time;
mod validators;
mod versions;
mod weight;

#[cfg(test)]
mod tests;

pub use interface::finding_of;
pub use validators::Validated;

use crate::unit::Unit;

macro_rules! list {
    ($($check:ident $module:ident,)*) => {
        /// One property of an upgrade.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Check { $($check,)* }

        impl Check {
            /// Every check, in the order in which results list them.
            pub const ALL: [Self; [$(Self::$check),*].len()] = [$(Self::$check),*];

            pub(crate) fn unit(self) -> &'static Unit {
                match self { $(Self::$check => &$module::UNIT,)* }
            }
        }
    };
}

list! {
    Plan plan,
    Loading loading,
    Enactment enactment,
    Validators validators,
    Interface interface,
    Weight weight,
    Ledger ledger,
    Decode decode,
    Meaning meaning,
    Relations relations,
    Versions versions,
    Isolation isolation,
    Progress progress,
    Resume resume,
    Determinism determinism,
    Rerun rerun,
    Recovery recovery,
    Aftermath aftermath,
    Calls calls,
    Messages messages,
    Time time,
    Replay replay,
    Invariants invariants,
}

impl Check {
    /// Its name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        self.unit().name
    }

    /// Whether it means anything for a runtime of this `description`, and with these `options`.
    pub(crate) fn applies_to(
        self,
        description: &mbm_chain::Description,
        options: &crate::Options,
    ) -> bool {
        self.unit().applies_with.is_none_or(|ability| description.has(ability))
            && (self != Self::Replay || options.replay.is_some())
    }

    /// What it shows, as a sentence.
    pub fn claim(self) -> &'static str {
        self.unit().claim
    }

    /// Each kind of finding that it can have: the name, the severity and the advice. A name can have several.
    pub fn kinds(self) -> impl Iterator<Item = (&'static str, crate::Severity, &'static str)> {
        self.unit().kinds.iter().map(|kind| (kind.name, kind.severity, kind.advice))
    }

    /// The names of the findings that it can have.
    pub fn findings(self) -> impl Iterator<Item = &'static str> {
        self.kinds().map(|(name, ..)| name)
    }
}
