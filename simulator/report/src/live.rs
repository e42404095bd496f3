//! What the page has in addition while a run is served: where the chain stands now.

use crate::course;
use crate::document::{Fact, Part};
use mbm_chain::status::ChainStatus;
use mbm_chain::{Run, UpgradeState};
use mbm_check::Verdict;
use mbm_text::{count, number, some_of, version};

const NAMED: usize = 3;

/// A served run at one moment.
pub struct Live<'a> {
    pub status: &'a ChainStatus,
    /// Whether no more blocks will come.
    pub is_last: bool,
    /// While a journal is undone or removed: how many entries it has, and the most that it was seen to have.
    pub journal: Option<[u64; 2]>,
    /// Whether the runtime takes governance's call during an upgrade.
    pub takes_abort: bool,
    pub comparison: Option<&'a Verdict>,
}

impl Live<'_> {
    pub(crate) fn headline(&self, run: &Run) -> String {
        let (status, name) = (self.status, &run.description.name);
        let left = count(self.journal.map_or(0, |[left, _]| left), "entry");
        let activity = match (status.state, &status.migration) {
            _ if self.is_last && !run.is_over() => {
                let block = number(status.block.into());
                return format!(
                    "Stopped at block {block}, before the upgrade `{name}` was over. No more blocks will come."
                );
            }
            _ if self.is_last => return course::headline(run),
            (UpgradeState::RollingBack, _) => {
                format!("the upgrade is being undone, with {left} left to restore")
            }
            (UpgradeState::Tidying, _) => {
                format!(
                    "everything is migrated, and the chain is tidying up, with {left} of its journal left to remove"
                )
            }
            _ if run.failure().is_some() => return course::headline(run),
            (UpgradeState::Scheduled, _) => "the upgrade starts in the next block".into(),
            (UpgradeState::Suspended, _) => "governance has suspended the migration".into(),
            (_, Some(running)) => running.to_string(),
            _ => format!(
                "everything is migrated, with {} waiting",
                count(status.waiting, "transaction")
            ),
        };
        format!("Block {}: {activity}.", number(status.block.into()))
    }

    /// `None` where nothing tells how far the work has come, as on a blob.
    fn percent(&self) -> Option<u32> {
        match (self.journal, &self.status.migration) {
            (Some([left, most]), _) => Some((100 * (most - left) / most.max(1)) as u32),
            (_, Some(running)) => running.percent.map(|_| running.overall.millionths() / 10_000),
            _ => None,
        }
    }

    fn abort(&self) -> Option<Part> {
        let is_running =
            matches!(self.status.state, UpgradeState::Migrating | UpgradeState::Suspended);
        (is_running && !self.is_last).then(|| match self.takes_abort {
            true => Part::Abort,
            false => Part::Aside("It cannot be aborted, as this runtime takes no call from governance during an upgrade.".into()),
        })
    }

    pub(crate) fn now(&self, run: &Run) -> Vec<Part> {
        let status = self.status;
        let users = match run.blocks().last().map(|it| &it.locked_pallets[..]) {
            _ if run.has_halted() => "cannot get in, as the chain has stopped".into(),
            _ if status.paused => "paused".into(),
            Some(locked @ [_, ..]) => format!("get in, but not to {}", some_of(locked, NAMED)),
            _ => "get in".to_owned(),
        };
        let mut facts = vec![
            Fact::prose(
                "Block",
                format!("{}, built by {}", number(status.block.into()), status.release),
            ),
            Fact::prose(
                "Users",
                format!("{users}; {} waiting", count(status.waiting, "transaction")),
            ),
        ];
        // A real chain has dozens of pallets, of which few move.
        let has_moved = |pallet: &str| {
            run.blocks()
                .iter()
                .flat_map(|it| &it.versions)
                .any(|it| run.schema.version_of(&it.key) == Some(pallet))
        };
        for (pallet, target) in &status.target_versions {
            let stored = status.versions[pallet];
            facts.extend(
                (stored != Some(*target) || has_moved(pallet)).then(|| {
                    Fact::prose(pallet, format!("version {} of {target}", version(stored)))
                }),
            );
        }
        for (item, owners) in &status.owners_remaining {
            facts.push(Fact::prose(
                item,
                format!("{} yet to convert", count((*owners).into(), "owner")),
            ));
        }
        for (name, replica) in &status.replicas {
            let message = replica.message.as_ref().map(|it| format!(": {it}")).unwrap_or_default();
            facts.push(Fact::prose(name, format!("{}{message}", replica.state.name())));
        }
        let bar = self.percent().map(Part::Progress);
        bar.into_iter().chain([Part::Facts(facts)]).chain(self.abort()).collect()
    }
}
