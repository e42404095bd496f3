//! Which of the migrations in a block answers for a finding about that block.
//!
//! Several migrations can share a block. FRAME reports one weight for all of their steps, and time and
//! memory are measured for whole calls. So one is blamed only where the figures single it out.

use crate::experiment::{Experiment, Share, Usage};
use crate::findings::Place;
use mbm_chain::Built;
use mbm_chain::accesses::Author;
use mbm_primitives::Weight;

/// Who answers for a finding.
pub struct Blame<'u> {
    /// It has an author only if that is certain. Its key is the costliest one of the likeliest author.
    pub place: Place<'u>,
    /// The migrations that shared the block.
    suspects: Vec<Author>,
}

impl Blame<'_> {
    /// `message`, with the names of the migrations if there are several.
    pub fn explain(&self, message: String, seen: &Experiment) -> String {
        let name = |author: &Author| match author {
            Author::Stepped(index) => format!("`{}`", seen.run.migration_name(*index)),
            _ => "the single-block migrations".into(),
        };
        let mut names: Vec<_> = self.suspects.iter().map(name).collect();
        names.dedup();
        match names.len() {
            ..2 => message,
            _ => format!("{message}; {} share this block", names.join(" and ")),
        }
    }
}

impl Usage {
    fn used(&self, author: Author, measure: fn(&Share) -> u64) -> u64 {
        self.shares.get(&author).map_or(0, measure)
    }

    fn blame(
        &self,
        built: &Built,
        suspects: Vec<Author>,
        likeliest: Option<Author>,
        is_certain: bool,
    ) -> Blame<'_> {
        let is_certain = is_certain || suspects.len() == 1;
        let place = Place {
            author: likeliest.filter(|it| is_certain && matches!(it, Author::Stepped(_))),
            key: likeliest.and_then(|it| self.shares.get(&it)?.heaviest_key.as_deref()),
            ..Place::default()
        };
        Blame { place: place.in_block(built.number), suspects }
    }

    /// For steps that used more by `measure` than they `declared`.
    pub fn for_shortfall(
        &self,
        built: &Built,
        measure: fn(&Share) -> u64,
        declared: fn(Weight) -> u64,
    ) -> Blame<'_> {
        // Where only the sum is known, a step is surely short if it used more than all of them declared.
        let excess = |author: &Author| {
            let own = built
                .steps
                .iter()
                .filter(|it| built.steps_share_weight || Author::Stepped(it.index) == *author);
            let declared = own.map(|step| i128::from(declared(step.weight))).sum::<i128>();
            i128::from(self.used(*author, measure)) - declared
        };
        let suspects = stepped(built);
        let likeliest = suspects.iter().copied().max_by_key(excess);
        self.blame(built, suspects, likeliest, likeliest.is_some_and(|it| excess(&it) > 0))
    }

    /// For the block as a whole. A migration with nine tenths of what all used by `measure` is certain.
    pub fn for_block(&self, built: &Built, measure: fn(&Share) -> u64) -> Blame<'_> {
        // Under FRAME, every first block has single-block "migrations" that only look at versions.
        let has_worked = |author: &Author| match author {
            Author::Stepped(_) => false,
            _ => built.steps.is_empty() || self.shares[author].work.writes > 0,
        };
        let suspects: Vec<_> =
            self.shares.keys().copied().filter(has_worked).chain(stepped(built)).collect();
        let used = |author: &Author| self.used(*author, measure);
        let (likeliest, all) =
            (suspects.iter().copied().max_by_key(used), suspects.iter().map(used).sum::<u64>());
        self.blame(built, suspects, likeliest, likeliest.is_some_and(|it| used(&it) > all / 10 * 9))
    }

    /// For single-block migrations that used more proof than they declared.
    pub fn for_single_block(&self, built: &Built) -> Blame<'_> {
        let own = self.shares.iter().filter(|(author, _)| matches!(author, Author::SingleBlock(_)));
        let likeliest = own.max_by_key(|(_, share)| share.proof).map(|(author, _)| *author);
        self.blame(built, Vec::new(), likeliest, false)
    }
}

fn stepped(built: &Built) -> Vec<Author> {
    let mut authors: Vec<_> = built.steps.iter().map(|step| Author::Stepped(step.index)).collect();
    authors.dedup();
    authors
}
