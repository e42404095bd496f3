//! What each migration used in one block.

use super::Work;
use mbm_chain::accesses::{AccessLog, Author, ProofShares};
use mbm_primitives::Weight;
use std::collections::BTreeMap;

/// One migration's part.
#[derive(Default)]
pub struct Share {
    pub proof: u64,
    pub work: Work,
    pub heaviest_key: Option<Vec<u8>>,
}

impl Share {
    /// What its reads and writes take, by FRAME's database weights.
    pub fn time(&self) -> u64 {
        self.work.time()
    }
}

impl Work {
    pub fn time(self) -> u64 {
        Weight::DB_READ.times(self.reads).plus(Weight::DB_WRITE.times(self.writes)).ref_time
    }
}

pub struct Usage {
    pub proof: ProofShares,
    pub shares: BTreeMap<Author, Share>,
}

impl Usage {
    pub fn of(accesses: &AccessLog, work: BTreeMap<Author, Work>) -> Self {
        let share = |(author, work)| {
            let (proof, heaviest_key) = accesses.proof_of(author);
            (author, Share { proof, work, heaviest_key })
        };
        Self { proof: accesses.proof, shares: work.into_iter().map(share).collect() }
    }

    /// The keys that all of the block's steps used.
    pub fn work_of_steps(&self) -> Work {
        let steps = self.shares.iter().filter(|(author, _)| matches!(author, Author::Stepped(_)));
        steps.fold(Work::default(), |sum, (_, Share { work, .. })| Work {
            reads: sum.reads + work.reads,
            writes: sum.writes + work.writes,
        })
    }
}
