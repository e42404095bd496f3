//! One model of a result, rendered as text, JSON, Markdown and HTML.
//!
//! A `Rehearsed` holds what `run` or `check` came to, and a `Compared` what `diff` did. Each gives JSON
//! for programs, and a `Document` for people: the answer first, and then the detail. `forms` renders a
//! document, and treats every string in it as a stranger's.
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod answers;
mod behaviour;
mod changes;
mod checks;
mod course;
mod diff;
mod document;
mod enactment;
mod entries;
mod forms;
pub mod glossary;
mod interface;
mod json;
mod live;
mod openness;
mod provenance;
pub mod replay;
mod timeline;

pub use diff::Compared;
pub use document::Document;
pub use forms::annotations;
pub use live::Live;

use document::{Fact, Notice, Part, Section, Tone};
use mbm_chain::Run;
use mbm_chain::provenance::{Provenance, ownership};
use mbm_chain::replicas::Replicas;
use mbm_chain::summary::Summary;
use mbm_check::{Finding, Verdict};
use mbm_text::{bytes, count, hex};

/// How many changed constants a terminal shows with their values.
const SHOWN_CONSTANTS: usize = 8;

/// What was done, beside producing the run's blocks.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    /// `comparison` has what changed in the data, if that was asked for. It has no checks.
    Run {
        replicas: &'a Replicas<'a>,
        comparison: Option<&'a Verdict>,
        is_stored: bool,
        /// Each block's `System.Events`. Only JSON needs them.
        events: &'a [Vec<u8>],
    },
    /// `reproduce` gives the command that finds a finding again.
    Check { verdict: &'a Verdict, reproduce: &'a dyn Fn(&Finding) -> String },

    /// A run that is being served.
    Live(&'a Live<'a>),
}

/// The result of `run` or `check`.
pub struct Rehearsed<'a> {
    run: &'a Run<'a>,
    pub summary: Summary,
    provenance: &'a Provenance,
    subject: Subject<'a>,
}

impl<'a> Rehearsed<'a> {
    pub fn new(run: &'a Run<'a>, provenance: &'a Provenance, subject: Subject<'a>) -> Self {
        Self { run, summary: Summary::of(run), provenance, subject }
    }

    fn verdict(&self) -> Option<&'a Verdict> {
        if let Subject::Check { verdict, .. } = self.subject { Some(verdict) } else { None }
    }

    /// The two states, compared.
    fn comparison(&self) -> Option<&'a Verdict> {
        match self.subject {
            Subject::Run { comparison, .. } | Subject::Live(&Live { comparison, .. }) => comparison,
            Subject::Check { verdict, .. } => Some(verdict),
        }
    }

    /// A sentence for each replica that did not reach the producer's root.
    fn disagreements(&self) -> Vec<String> {
        match self.subject {
            Subject::Run { replicas, .. } => replicas.disagreements(),
            Subject::Live(live) => {
                live.status.replicas.values().filter_map(|it| it.message.clone()).collect()
            }
            Subject::Check { .. } => Vec::new(),
        }
    }

    /// What is wrong with the proposal. A verdict has these among its findings.
    fn proposal_faults(&self) -> impl Iterator<Item = String> {
        let proposal =
            self.run.enacted.enactment.proposal.iter().filter(|_| self.verdict().is_none());
        proposal.flat_map(|it| &it.faults).map(ToString::to_string)
    }

    /// Whether the proposal or the upgrade failed, overran a block, or split the replicas.
    pub fn has_fault(&self) -> bool {
        self.run.failure().is_some()
            || self.proposal_faults().next().is_some()
            || !self.summary.over_limit_blocks.is_empty()
            || !self.disagreements().is_empty()
    }

    fn cost(&self) -> Section {
        let lines =
            match self.verdict() {
                Some(verdict) => {
                    let largest = verdict.largest.iter().map(|(name, len)| {
                        ("Largest entry", format!("{}, at {name}", bytes(*len)))
                    });
                    let twice =
                        self.run.failure().is_none().then(|| {
                            ("At twice the size", self.summary.at_twice_the_size(self.run))
                        });
                    let validation = enactment::validation_facts(&verdict.exhibits.validated);
                    self.summary
                        .lines()
                        .into_iter()
                        .chain(validation)
                        .chain(largest)
                        .chain(twice)
                        .collect()
                }
                None if self.run.blocks().is_empty() => Vec::new(),
                None => self.summary.lines(),
            };
        let lines =
            lines.into_iter().chain(course::agreement(self).map(|words| ("Replicas", words)));
        let facts = lines.map(|(label, words)| Fact::prose(label, words));
        let root = Fact::data("Root afterwards", hex(&self.run.state().root()));
        let parts = course::migrations(&self.summary)
            .into_iter()
            .chain([Part::Facts(facts.chain([root]).collect())]);
        Section::new(
            "Cost",
            parts.chain(timeline::Timeline::of(self.run, &self.summary).map(Part::Timeline)),
        )
    }

    pub fn document(&self) -> Document {
        let (run, comparison) = (self.run, self.comparison());
        let ((tone, gist), token) = (answers::gist(self), &mbm_interface::token_of(run.state()));
        let mut now = Vec::new();
        let mut notices =
            Vec::from_iter(self.provenance.caveat().map(|it| Notice(Tone::Warning, it)));
        let (mut sections, name) = (Vec::new(), &run.description.name);
        sections.extend(
            comparison.into_iter().flat_map(|it| &it.shown).map(|it| changes::lookup(it, token)),
        );
        let headline = match self.subject {
            Subject::Check { verdict, reproduce } => {
                notices.extend(verdict.unmatched_sentences().map(|it| Notice(Tone::Warning, it)));
                notices.extend(verdict.few_keys.map(|keys| Notice(Tone::Warning, format!(
                    "The state has ALMOST NO DATA, only {}. It cannot show what becomes of users' data, so check on the live chain's state.",
                    count(keys, "key")
                ))));
                sections.extend([
                    checks::findings(verdict, token, reproduce),
                    checks::to_allow(verdict),
                ]);
                format!("Upgrade `{name}`: {}.", verdict.headline())
            }
            Subject::Live(live) => {
                now = live.now(run);
                live.headline(run)
            }
            Subject::Run { .. } => course::headline(run),
        };
        if self.verdict().is_none() {
            notices.extend(course::notices(self));
        }
        notices.extend(enactment::notices(&run.enacted));
        notices.extend(self.summary.skips(run).into_iter().map(|it| Notice(Tone::Neutral, it)));
        let [proposal, way] = enactment::sections(&run.enacted);
        sections.push(proposal);
        sections.extend(comparison.map(|it| changes::section(it, token)));
        let exhibits = self.verdict().map(|it| &it.exhibits);
        let interface = exhibits.and_then(|it| it.interface.as_ref());
        sections.extend(interface.map(|it| interface::section(it, Vec::new(), SHOWN_CONSTANTS)));
        sections.extend(exhibits.map(|it| behaviour::section(it, token)));
        sections.extend(exhibits.and_then(|it| {
            Some(replay::section(it.replayed.as_ref()?, self.summary.block_interval))
        }));
        sections.extend(exhibits.and_then(|it| openness::section(it, run.description.has_lane)));
        sections.extend([self.cost(), way]);
        sections.extend(
            self.verdict()
                .into_iter()
                .flat_map(|it| [answers::unchecked::section(self, it), checks::table(it)]),
        );
        sections.retain(|section| !section.parts.is_empty());
        Document {
            title: format!("Upgrade rehearsal: {}", self.provenance.chain.as_ref().unwrap_or(name)),
            tone,
            headline,
            gist,
            now,
            subject: ownership(run),
            code_hash: self
                .provenance
                .new_runtime
                .as_ref()
                .and_then(|it| it.code_hash)
                .map(|it| hex(&it)),
            notices,
            answers: answers::all(self),
            featured: comparison
                .filter(|it| it.shown.is_empty())
                .and_then(|it| changes::featured(it, token)),
            provenance: provenance::facts(self.provenance),
            sections,
            footnote: self.summary.method().into(),
            screen: None,
        }
    }
}
