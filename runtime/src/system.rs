//! The pallet that every release has: block number, events, weight, and scheduled upgrades.
//!
//! `Number`, `Events`, `BlockWeight` and `LastRuntimeUpgrade` are laid out as in FRAME, and the
//! executive writes them. Governance schedules and steers upgrades with this pallet's calls. The
//! calls that need the release are carried out in `executive::governance`.

use crate::records::{REVERSAL, Reversal, THROTTLE};
use crate::{CallError, Hops, Pallet, PalletContext, TransactionFailure};
use alloc::{string::String, vec, vec::Vec};
use codec::{Decode, Encode};
#[doc(inline)]
pub use mbm_migrations::policy::Layout;
use mbm_migrations::policy::Unfinished;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::storage::{Item, ItemInfo, Value};
use mbm_primitives::{BlockNumber, Origin, Storage, Weight};
use scale_info::{Path, Type, TypeInfo, build::Variants, meta_type};

/// The number of the last block.
pub const NUMBER: Value<BlockNumber> = Value::new(System::NAME, "Number");
/// What the last block declared.
pub const BLOCK_WEIGHT: Value<BlockWeight> = Value::new(System::NAME, "BlockWeight");
/// The release that built the last block.
pub const RELEASE: Value<ReleaseId> = Value::new(System::NAME, "LastRuntimeUpgrade");
/// The upgrade that governance has scheduled.
pub const SCHEDULED: Value<ScheduledUpgrade> = Value::new(System::NAME, "ScheduledUpgrade");
/// The ids of the stepped migrations that were last onboarded. The cursor is an index into them.
pub const PLAN: Value<Vec<Vec<u8>>> = Value::new(System::NAME, "UpgradePlan");
/// The last block's events.
pub const EVENTS: Item = Item::new(System::NAME, "Events");

/// The release that must start at `height`. A scheduled release waits while `REVERSAL` is set, that
/// is, until the last reversible upgrade's journal is gone.
pub(crate) fn due_upgrade(
    storage: &mut dyn Storage,
    height: BlockNumber,
) -> Result<Option<String>, mbm_primitives::Error> {
    match SCHEDULED.get(storage)?.filter(|upgrade| upgrade.height <= height) {
        Some(due) if !REVERSAL.exists(storage)? => Ok(Some(due.name)),
        _ => Ok(None),
    }
}

/// A release's name and number.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct ReleaseId {
    /// Its number.
    #[codec(compact)]
    pub spec_version: u32,
    /// Its name.
    pub spec_name: String,
}

/// A release that is to start at a given block.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct ScheduledUpgrade {
    /// The release's name.
    pub name: String,
    /// Its first block.
    pub height: BlockNumber,
}

/// A block's declared weight, by who spent it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct BlockWeight {
    /// Users' transactions.
    pub normal: Weight,
    /// Governance's transactions.
    pub operational: Weight,
    /// Migrations, hooks and inherents.
    pub mandatory: Weight,
}

impl BlockWeight {
    /// All three together.
    pub fn total(&self) -> Weight {
        self.normal.plus(self.operational).plus(self.mandatory)
    }
}

#[derive(Clone, Copy, Encode, TypeInfo)]
pub(crate) enum Phase {
    ApplyExtrinsic(u32),
    Finalization,
    Initialization,
}

#[derive(Encode, TypeInfo)]
pub(crate) struct EventRecord {
    pub phase: Phase,
    pub event: RuntimeEvent,
    pub topics: Vec<[u8; 32]>,
}

/// A pallet's index and its event, already encoded.
pub(crate) struct RuntimeEvent(pub Vec<u8>);

impl Encode for RuntimeEvent {
    fn encode_to<T: codec::Output + ?Sized>(&self, output: &mut T) {
        output.write(&self.0);
    }
}

impl TypeInfo for RuntimeEvent {
    type Identity = Self;

    // The variants depend on the release, which fills them in when it builds its metadata.
    fn type_info() -> Type {
        Type::builder().path(Path::new("RuntimeEvent", "mbm_runtime")).variant(Variants::new())
    }
}

/// Governance's calls to the system. All need the root origin.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[allow(non_camel_case_types, reason = "metadata names calls in snake case")]
#[non_exhaustive]
pub enum Call {
    /// Has the release `name` start at block `height`. Replaces any earlier schedule.
    schedule_upgrade {
        /// The release's name.
        name: String,
        /// The block's number.
        height: BlockNumber,
    },
    /// Drops the schedule.
    cancel_upgrade,
    /// Writes raw keys and values, such as to repair the entry that a migration failed on.
    ///
    /// While a migration has not finished with a map, values for that map are in the old layout.
    set_storage {
        /// Raw keys and their values.
        items: Vec<(Vec<u8>, Vec<u8>)>,
    },
    /// Removes raw keys.
    kill_storage {
        /// The raw keys.
        keys: Vec<Vec<u8>>,
    },
    /// Gives migrations this share of the service weight, from 1 to 100, until the upgrade ends.
    throttle_upgrade {
        /// The share.
        percent: u8,
    },
    /// Suspends the upgrade that is under way. A later upgrade is not affected. Suspended blocks
    /// count toward no deadline.
    suspend_upgrade,
    /// Ends a suspension or a throttle.
    resume_upgrade,
    /// Rolls a reversible upgrade back.
    abort_upgrade,
    /// Removes an unfinished migration's lock and its record of progress. Users then reach its data
    /// as it is, and entries can be converted twice, or never.
    unlock {
        /// The migration's id.
        migration: Vec<u8>,
    },
    /// Ends the running upgrade as a failure would. It is refused if that upgrade is already over.
    stop_upgrade {
        /// The release whose upgrade is meant. With `None`, it is whichever is running.
        release: Option<String>,
    },
    /// Writes one entry that a migration has not finished with. The call is refused once that
    /// migration has completed.
    mend_entry {
        /// The migration's id.
        migration: Vec<u8>,
        /// The raw key.
        key: Vec<u8>,
        /// The encoded value.
        value: Vec<u8>,
        /// Whether the value is in the layout that the migration reads, or the one that it writes.
        layout: Layout,
    },
}

/// The system's events.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Event {
    /// This is the first block of `release`.
    ReleaseStarted {
        /// The release's name.
        release: String,
    },
    /// `release` is to start at block `height`.
    UpgradeScheduled {
        /// The release's name.
        release: String,
        /// The block's number.
        height: BlockNumber,
    },
    /// `release` is no longer scheduled.
    UpgradeCancelled {
        /// The release's name.
        release: String,
    },
    /// A transaction in this block had no effect.
    TransactionFailed {
        /// Why it failed.
        failure: TransactionFailure,
    },
    /// The stepped migration at `index` emitted an event.
    MigrationEmitted {
        /// The migration's position in the list.
        index: u32,
        /// What happened.
        topic: String,
        /// The details, SCALE-encoded.
        data: Vec<u8>,
    },
    /// Says what `UpgradeFailed` leaves out. It also follows a force call that stops a migration.
    UpgradeFault {
        /// The migration's id.
        migration: Option<Vec<u8>>,
        /// The raw key at fault.
        key: Option<Vec<u8>>,
        /// The cause, in words.
        message: String,
        /// What `force_set_cursor` takes in order to resume with no step lost or repeated.
        cursor: Option<mbm_migrations::ActiveCursor>,
    },
    /// `release` has been undone, and the one before it builds the next block.
    UpgradeRolledBack {
        /// The release's name.
        release: String,
    },
    /// A hook or an inherent of `pallet` was undone. It touched what `migration` has locked, or the
    /// block had no room for the conversions that it needed.
    HookHeld {
        /// The pallet's name.
        pallet: String,
        /// The migration's id.
        migration: Vec<u8>,
    },
    /// The engine's cursor would have repeated work or passed some over, and was put back to where
    /// `migration` stands.
    CursorCorrected {
        /// The migration's id.
        migration: Vec<u8>,
    },
    /// A step did not fit under the throttle, which has been raised to this share.
    ThrottleRaised {
        /// The share.
        percent: u8,
    },
    /// A step did not fit in what the rest of the block left. It is tried again until its deadline.
    StepWaiting {
        /// The migration's id. `None` if only completing the upgrade is left.
        migration: Option<Vec<u8>>,
    },
    /// A throttle or a suspension found no upgrade under way, and had no effect.
    NoUpgradeToSlow,
}

/// Why the system refused a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Error {
    /// An upgrade can only be scheduled for a later block.
    HeightNotInFuture,
    /// There is no schedule to cancel.
    NothingScheduled,
    /// A throttle must be from 1 to 100.
    NotAShare,
    /// No reversible upgrade is running.
    NothingToAbort,
    /// No upgrade is running, or the running one belongs to another release than the call names.
    NothingToStop,
    /// The value is in the old layout, and the migration will not come to that entry again.
    AlreadyConverted,
    /// The value is in the new layout, and the migration has yet to convert that entry.
    NotConverted,
    /// That migration has completed, or is not the next to convert that entry.
    NotBeingMigrated,
    /// The entry is being rolled back, so its layout is not known.
    RollingBack,
}

/// The system pallet. A chain may keep items of its own under its name, as FRAME does accounts.
#[derive(Clone)]
pub struct System {
    version: u16,
    items: Vec<ItemInfo>,
    hops: Hops,
}

impl Default for System {
    fn default() -> Self {
        Self::at_version(0)
    }
}

impl System {
    /// The system pallet with its storage at `version`.
    pub fn at_version(version: u16) -> Self {
        let mut events = Value::<()>::new(EVENTS.pallet(), EVENTS.name()).info();
        events.value = meta_type::<Vec<EventRecord>>();
        let items = vec![
            NUMBER.info(),
            BLOCK_WEIGHT.info(),
            RELEASE.info(),
            SCHEDULED.info(),
            PLAN.info(),
            events,
        ];
        Self { version, items, hops: Hops::new(Self::NAME) }
    }

    /// Adds one of the chain's own items.
    pub fn with_item(mut self, item: ItemInfo) -> Self {
        self.items.push(item);
        self
    }

    /// Registers migrations of those items.
    pub fn with_hops(mut self, register: impl FnOnce(&mut Hops)) -> Self {
        register(&mut self.hops);
        self
    }
}

impl Pallet for System {
    const NAME: &'static str = "System";
    const INDEX: u8 = 0;
    type Call = Call;
    type Event = Event;
    type Error = Error;

    fn storage(&self) -> Vec<ItemInfo> {
        self.items.clone()
    }

    fn version(&self) -> u16 {
        self.version
    }

    fn hops(&self, hops: &mut Hops) {
        hops.clone_from(&self.hops);
    }

    fn weigh(&self, call: &Call) -> Weight {
        let writes = match call {
            // The records are read once, and each entry may have a mark.
            Call::set_storage { items } => 1 + 2 * items.len(),
            Call::kill_storage { keys } => 1 + 2 * keys.len(),
            Call::unlock { .. } | Call::mend_entry { .. } => 3,
            Call::stop_upgrade { .. } => 5,
            _ => 1,
        };
        KEY_WEIGHT.times(writes as u64)
    }

    fn dispatch(
        &self,
        origin: Origin,
        call: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Error>> {
        if origin != Origin::Root {
            return Err(CallError::BadOrigin);
        }
        match call {
            Call::schedule_upgrade { height, .. } if height <= cx.block => {
                return Err(CallError::Pallet(Error::HeightNotInFuture));
            }
            Call::schedule_upgrade { name, height } => {
                SCHEDULED.put(cx.storage, &ScheduledUpgrade { name: name.clone(), height })?;
                cx.emit(Event::UpgradeScheduled { release: name, height });
            }
            Call::cancel_upgrade => {
                let scheduled = SCHEDULED.get(cx.storage)?;
                let release = scheduled.ok_or(CallError::Pallet(Error::NothingScheduled))?.name;
                SCHEDULED.remove(cx.storage)?;
                cx.emit(Event::UpgradeCancelled { release });
            }
            Call::throttle_upgrade { percent: percent @ 1..=100 } => {
                THROTTLE.put(cx.storage, &percent)?
            }
            Call::throttle_upgrade { .. } => return Err(CallError::Pallet(Error::NotAShare)),
            Call::suspend_upgrade => THROTTLE.put(cx.storage, &0)?,
            Call::resume_upgrade => THROTTLE.remove(cx.storage)?,
            Call::abort_upgrade if REVERSAL.get(cx.storage)? == Some(Reversal::Journalling) => {
                REVERSAL.put(cx.storage, &Reversal::Aborted)?
            }
            Call::abort_upgrade => return Err(CallError::Pallet(Error::NothingToAbort)),
            Call::unlock { migration } => {
                Unfinished::load(cx.storage)?.forget(cx.storage, |id, _| Ok(*id == migration))?
            }
            // `stop_upgrade` and `mend_entry` need the release, so `executive::governance` handles
            // them and they never get here. It also handles `set_storage` and `kill_storage`.
            Call::stop_upgrade { .. } => return Err(CallError::Pallet(Error::NothingToStop)),
            Call::mend_entry { .. } => return Err(CallError::Pallet(Error::NotBeingMigrated)),
            Call::set_storage { items } => {
                items.iter().try_for_each(|(key, value)| cx.storage.put(key, value))?;
            }
            Call::kill_storage { keys } => {
                keys.iter().try_for_each(|key| cx.storage.remove(key))?
            }
        }
        Ok(())
    }
}
