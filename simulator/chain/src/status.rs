//! Where a chain stands, as one JSON document.
//!
//! A scenario's expectations are compared with it, `serve` publishes it, and `run --json` takes the
//! replicas' part of it.

use crate::records::CursorView;
use crate::replicas::{ReplicaState, Replicas, Trouble};
use crate::runtime::{Ability, Lineup, Releases};
use crate::{Producer, ReleaseInfo, Run, UpgradeState, records};
use mbm_primitives::{BlockNumber, Label, Progress};
use mbm_schema::Versions;
use mbm_state::State;
use mbm_text::{count, hex};
use serde::Serialize;
use std::{collections::BTreeMap, fmt};

/// The migration under the cursor.
#[derive(Serialize)]
pub struct Running {
    pub id: Option<String>,
    /// The id as its author wrote it.
    #[serde(skip)]
    pub name: Option<String>,
    pub index: u32,
    pub count: u32,
    /// How far it has come, if it can tell.
    pub percent: Option<u32>,
    /// How many more blocks it is likely to need.
    pub blocks_left: Option<u32>,
    /// The progress of the whole upgrade, taking its migrations as equal parts.
    #[serde(skip)]
    pub overall: Progress,
}

impl Running {
    pub fn of(producer: &Producer) -> Option<Self> {
        Self::among(producer, &producer.lineup().unwrap_or_default(), None)
    }

    /// A blob does not list its migrations, so only a run knows them, from the blocks so far.
    pub fn in_run(run: &Run) -> Option<Self> {
        match run.description.has(Ability::PlanAhead) {
            true => Self::of(&run.producer),
            false => Self::among(
                &run.producer,
                &run.lineup,
                run.blocks().iter().find_map(|it| it.listed),
            ),
        }
    }

    fn among(producer: &Producer, lineup: &Lineup, listed: Option<u32>) -> Option<Self> {
        let cursor = producer.active_cursor()?;
        let progress =
            producer.ask(|session| Ok(producer.runtime.progress(session))).ok().flatten();
        let elapsed = producer
            .block_number()
            .saturating_sub(cursor.started_at)
            .max(producer.memory.stepped_blocks);
        let (index, count) = (cursor.index, listed.unwrap_or(lineup.stepped.len() as u32));
        let id = lineup.stepped.get(index as usize).map(|it| &it.id).filter(|id| !id.is_empty());
        Some(Self {
            id: id.map(|id| Label(id).to_string()),
            name: match id {
                None if !producer.description.has(Ability::PlanAhead) && listed != Some(index) => {
                    Some(format!("migration {}", u64::from(index) + 1))
                }
                _ => id.map(|id| producer.schema.name_migration(id)),
            },
            index,
            count,
            percent: progress.map(|progress| progress.millionths() / 10_000),
            // A migration that began in what another left of a block has not shown its pace yet.
            blocks_left: progress
                .filter(|_| elapsed > 0)
                .and_then(|progress| progress.blocks_left(elapsed)),
            overall: progress.unwrap_or_default().as_part(index, count),
        })
    }
}

impl fmt::Display for Running {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(id) = &self.name else { return f.write_str("the upgrade is about to complete") };
        let Some(percent) = self.percent else { return write!(f, "`{id}` is running") };
        write!(f, "`{id}` is {percent}% done")?;
        self.blocks_left.map_or(Ok(()), |left| {
            write!(f, ", about {} from its end", count(left.into(), "block"))
        })
    }
}

#[derive(Default, Serialize)]
pub struct Rollup {
    pub migrated: u32,
    pub in_progress: u32,
    pub failed: u32,
    pub unknown: u32,
}

#[derive(Serialize)]
pub struct ReplicaStatus {
    pub state: ReplicaState,
    /// These three are `None` for a replica with no state.
    pub block: Option<BlockNumber>,
    pub release: Option<String>,
    pub versions: Option<BTreeMap<String, Option<u16>>>,
    #[serde(flatten)]
    pub trouble: Option<Trouble>,
    pub message: Option<String>,
}

#[derive(Serialize)]
pub struct ChainStatus {
    pub state: UpgradeState,
    pub block: BlockNumber,
    pub state_root: String,
    /// The release that built the last block.
    pub release: String,
    /// Whether the last block kept users out.
    pub paused: bool,
    pub waiting: u64,
    pub migration: Option<Running>,
    pub cursor: Option<CursorView>,
    pub error: Option<String>,
    pub resume_cursor: Option<CursorView>,
    pub historic: Vec<String>,
    pub locked_by: Vec<String>,
    /// The storage versions in the state.
    pub versions: BTreeMap<String, Option<u16>>,
    /// The storage versions that the release's code expects.
    pub target_versions: Versions,
    pub owners_remaining: BTreeMap<String, u32>,
    pub rollup: Rollup,
    pub replicas: BTreeMap<String, ReplicaStatus>,
}

fn stored_versions(state: &State, release: &ReleaseInfo) -> BTreeMap<String, Option<u16>> {
    release
        .versions
        .keys()
        .map(|pallet| (pallet.clone(), records::version(state, &records::version_key(pallet))))
        .collect()
}

impl ChainStatus {
    /// The names of its members.
    pub const MEMBERS: [&str; 17] = [
        "state",
        "block",
        "state_root",
        "release",
        "paused",
        "waiting",
        "migration",
        "cursor",
        "error",
        "resume_cursor",
        "historic",
        "locked_by",
        "versions",
        "target_versions",
        "owners_remaining",
        "rollup",
        "replicas",
    ];

    pub fn of(producer: &Producer, paused: bool, replicas: &Replicas, releases: &Releases) -> Self {
        let (state, release) = (producer.state(), releases.get(&replicas.head().release));
        let (mut rollup, mut members) = (Rollup::default(), BTreeMap::new());
        for replica in &replicas.members {
            let replica_state = replicas.state_of(replica);
            *match replica_state {
                ReplicaState::Migrated => &mut rollup.migrated,
                ReplicaState::InProgress => &mut rollup.in_progress,
                ReplicaState::Failed => &mut rollup.failed,
                ReplicaState::Unknown => &mut rollup.unknown,
            } += 1;
            let held = replica.state.as_ref().map(|state| (state, replicas.mark(replica.height)));
            let status = ReplicaStatus {
                state: replica_state,
                block: held.map(|(_, mark)| mark.number),
                release: held.map(|(_, mark)| mark.release.clone()),
                versions: held
                    .map(|(state, mark)| stored_versions(state, releases.get(&mark.release))),
                trouble: replica.trouble.clone(),
                message: replica.trouble.as_ref().map(Trouble::to_string),
            };
            members.insert(replica.name.clone(), status);
        }
        Self {
            state: producer.upgrade_state(),
            block: producer.block_number(),
            state_root: hex(&state.root()),
            release: replicas.head().release.clone(),
            paused,
            waiting: producer.pool.waiting() as u64,
            migration: Running::of(producer),
            cursor: producer.cursor().map(CursorView::of),
            error: producer.memory.failure.as_ref().map(|failure| failure.message.clone()),
            resume_cursor: producer.resume_cursor().as_ref().map(CursorView::from),
            historic: producer.records.historic.iter().map(|id| Label(id).to_string()).collect(),
            locked_by: producer.records.policy.locked_by(),
            versions: stored_versions(state, release),
            target_versions: release.versions.clone(),
            owners_remaining: producer
                .records
                .policy
                .owners_remaining(|prefix| Some(release.schema.owner(prefix)?.path())),
            rollup,
            replicas: members,
        }
    }
}
