//! What a check is made of: its name, its kinds of finding with their advice, and the rule that finds them.
//!
//! Each file in `checks` declares one with `unit!`. Names are kept in every release.

use crate::comparison::Study;
use crate::experiment::{Experiment, SecondRun};
use crate::findings::Findings;
use crate::{Check, Options, Severity};
use mbm_behaviour::calls::{Survey, survey};
use mbm_behaviour::{Observations, Twins, Unpaired};
use mbm_chain::accesses::AccessLog;
use mbm_chain::{Ability, Blockchain, Produced, Run};
use std::borrow::Cow;
use std::cell::OnceCell;

/// Why a check could not run.
pub type Skipped = Cow<'static, str>;

pub struct Unit {
    pub name: &'static str,
    /// What it shows, as a sentence.
    pub claim: &'static str,
    pub topic: Topic,
    /// What a runtime must have for the check to mean anything. Results leave it out otherwise.
    pub applies_with: Option<Ability>,
    pub kinds: &'static [KindFacts],
    /// Makes its rule, for a run that has produced no block.
    pub start: fn(&Run) -> Box<dyn Rule>,
    #[cfg(test)]
    pub fixture: Option<fn() -> (mbm_runtime::Release, AnyKind)>,
}

/// What a check needs in order to show much. A verdict says so where that was lacking.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Blocks,
    Keys,
    Values,
    Traffic,
}

pub struct KindFacts {
    pub name: &'static str,
    pub severity: Severity,
    pub advice: &'static str,
    /// `None` for a finding that neither explains another nor follows from one.
    pub link: Option<Link>,
    pub quirks: &'static [Quirk],
}

/// A finding's place in the chain from a cause to its last effect.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Link {
    Origin,
    Layout,
    Content,
    Omission,
    Symptom,
    FailedCall,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quirk {
    /// It can come of keys that are merely missing from a partial state.
    RestsOnAbsence,
    /// It is the harm that a warning only suspects, and makes that warning an error.
    ShowsHarm,
    /// Its related item is where its entries belong, so it explains what goes wrong there too.
    NamesHome,
    /// It says nothing of what happened to the item's other entries.
    SparesTheRest,
    /// It comes first among findings of its severity.
    Leads,
    /// It shows its entry before and after, as all findings about keys and values do.
    ShowsEntry,
}

/// A kind of finding of any check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AnyKind {
    pub check: Check,
    pub position: usize,
}

impl AnyKind {
    pub fn facts(self) -> &'static KindFacts {
        &self.check.unit().kinds[self.position]
    }

    pub fn has(self, quirk: Quirk) -> bool {
        self.facts().quirks.contains(&quirk)
    }
}

/// A block of the chain that upgrades, just after it was built.
pub struct Followed<'a> {
    pub produced: &'a Produced<'a>,
    pub state: &'a mbm_state::State,
    /// Up to the upgrade's last block: the chain before this one, and its accesses.
    pub migrating: Option<(&'a Blockchain<'a>, &'a AccessLog)>,
}

/// What a rule can draw on, once the upgrade has ended.
pub struct Evidence<'a> {
    pub seen: &'a Experiment<'a>,
    pub options: &'a Options,
    /// Both states, compared, if the upgrade has completed. A rule that needs the second run gets none.
    pub study: Option<&'a Study<'a>>,
    pub second_run: Option<&'a SecondRun>,
    twins: OnceCell<Result<Twins<'a>, Skipped>>,
    survey: OnceCell<Survey>,
    messages: OnceCell<Option<Observations>>,
}

impl<'a> Evidence<'a> {
    pub fn new(
        seen: &'a Experiment<'a>,
        options: &'a Options,
        study: Option<&'a Study<'a>>,
        second_run: Option<&'a SecondRun>,
    ) -> Self {
        let (twins, survey, messages) = Default::default();
        Self { seen, options, study, second_run, twins, survey, messages }
    }

    /// The upgraded chain, and the other one at the same moment.
    pub fn twins(&self) -> Result<&Twins<'a>, Skipped> {
        let pair = || {
            self.typed_study()?;
            let control = self.seen.control().ok_or(Unpaired::OldHalts);
            control
                .and_then(|it| Twins::new(&it, &self.seen.run.producer))
                .map_err(|it| it.to_string().into())
        };
        self.twins.get_or_init(pair).as_ref().map_err(Skipped::clone)
    }

    /// Each call, made on both.
    pub fn survey(&self) -> Result<&Survey, Skipped> {
        let twins = self.twins()?;
        Ok(self.survey.get_or_init(|| survey(twins, self.options.settings.seed)))
    }

    /// Each message, sent to both.
    pub fn messages(&self) -> Result<&Observations, Skipped> {
        let twins = self.twins()?;
        let observed = self.messages.get_or_init(|| mbm_behaviour::messages::survey(twins));
        observed.as_ref().ok_or("the old runtime takes no XCM".into())
    }

    /// The comparison, for a rule that reads it under the types of both releases.
    pub fn typed_study(&self) -> Result<&'a Study<'a>, Skipped> {
        self.seen.migrated()?;
        let has_types = self.seen.old_schema.is_some() && self.seen.schema.has_types();
        self.study
            .filter(|_| has_types)
            .ok_or("it needs the types before and after; give --old-metadata".into())
    }
}

/// One check's work in one rehearsal.
pub trait Rule: Send {
    /// Sees each block. Blocks' outcomes and accesses are not kept, so a rule takes what it needs here.
    fn follow(&mut self, _: &Followed, _: &mut Findings) {}

    /// Whether it wants the `Candidate` of the next block that it will follow.
    fn wants_candidate(&self) -> bool {
        false
    }

    fn needs_second_run(&self) -> bool {
        false
    }

    fn conclude(&mut self, evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped>;
}

/// A rule that follows no block.
pub struct Afterwards(pub fn(&Evidence, &mut Findings) -> Result<(), Skipped>);

impl Rule for Afterwards {
    fn conclude(&mut self, evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
        self.0(evidence, findings)
    }
}

/// A rule that reads the second run.
pub struct OnSecondRun(pub fn(&Experiment, &SecondRun, &mut Findings) -> Result<(), Skipped>);

impl Rule for OnSecondRun {
    fn needs_second_run(&self) -> bool {
        true
    }

    fn conclude(&mut self, evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
        self.0(evidence.seen, evidence.second_run.expect("it has asked for one"), findings)
    }
}

/// Declares this file's check, as `UNIT`, and its findings, as `Kind`.
///
/// Under `cfg(test)` the file also needs `fn fixture() -> (Release, Kind)`: an upgrade of the gallery's chain
/// with a fault, and what the check must find in it. One that is only for runtimes `with` some ability is tested on
/// the example chain instead.
macro_rules! unit {
    (
        #[doc = $claim:literal]
        $check:ident $name:literal on $topic:ident $(with $ability:ident)? by $start:expr;
        $($kind:ident $label:literal $severity:ident $(as $link:ident)? $(+ $quirk:ident)* $advice:literal,)*
    ) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Kind { $($kind,)* }

        impl From<Kind> for $crate::unit::AnyKind {
            fn from(kind: Kind) -> Self {
                Self { check: $crate::Check::$check, position: kind as usize }
            }
        }

        pub const UNIT: $crate::unit::Unit = $crate::unit::Unit {
            name: $name,
            claim: $claim.trim_ascii(),
            topic: $crate::unit::Topic::$topic,
            applies_with: [$(Some(mbm_chain::Ability::$ability),)? None][0],
            kinds: &[$($crate::unit::KindFacts {
                name: $label,
                severity: $crate::Severity::$severity,
                advice: $advice,
                link: [$(Some($crate::unit::Link::$link),)? None][0],
                quirks: &[$($crate::unit::Quirk::$quirk),*],
            },)*],
            start: |run| Box::new(($start as fn(&mbm_chain::Run) -> _)(run)),
            #[cfg(test)]
            fixture: $crate::unit::fixture_unless!($($ability)?),
        };
    };
}

#[cfg(test)]
macro_rules! fixture_unless {
    () => {
        Some(|| {
            let (release, kind) = fixture();
            (release, kind.into())
        })
    };
    ($ability:ident) => {
        None
    };
}

#[cfg(test)]
pub(crate) use fixture_unless;
pub(crate) use unit;
