//! A pallet that writes down everything that happens to it.

use mbm_migrations::Status;
use mbm_primitives::storage::{MemoryStorage, Value};
use mbm_primitives::{
    Error, OnRuntimeUpgrade, Origin, Step, StepContext, SteppedMigration, Storage, Weight,
    WeightMeter,
};
use mbm_runtime::*;

const LOG: Value<Vec<String>> = Value::new("Test", "Log");

fn log(storage: &mut dyn Storage, line: &str) -> Result<(), Error> {
    let mut lines = LOG.get(storage)?.unwrap_or_default();
    lines.push(line.into());
    LOG.put(storage, &lines)
}

pub fn take_log(storage: &mut dyn Storage) -> String {
    let lines = LOG.get(storage).unwrap().unwrap_or_default();
    LOG.remove(storage).unwrap();
    lines.join(" ")
}

/// A migration of either kind. As a stepped one it takes two blocks.
pub struct Note(pub &'static str);

impl OnRuntimeUpgrade for Note {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        log(storage, self.0).map(|()| Weight::ZERO)
    }
}

impl SteppedMigration for Note {
    type Cursor = ();

    fn id(&self) -> Vec<u8> {
        self.0.into()
    }

    fn step(&self, cursor: Option<()>, cx: &mut StepContext) -> Result<Step<()>, Error> {
        log(cx.storage, self.0)?;
        Ok(cursor.map_or(Step::Continue(()), |()| Step::Done))
    }
}

/// `Toy<2>` is named `A`, and `Toy<3>` is named `B`.
pub struct Toy<const INDEX: u8> {
    pub version: u16,
    pub hops: fn(&mut Hops),
    pub former_name: Option<&'static str>,
    pub logs_hooks: bool,
}

impl<const INDEX: u8> Toy<INDEX> {
    pub fn at(version: u16, hops: fn(&mut Hops)) -> Self {
        Self { version, hops, former_name: None, logs_hooks: false }
    }

    fn hook(&self, cx: &mut PalletContext<Self>, name: &str) -> Result<(), Error> {
        if self.logs_hooks { log(cx.storage, name) } else { Ok(()) }
    }
}

impl<const INDEX: u8> Pallet for Toy<INDEX> {
    const NAME: &str = ["A", "B"][INDEX as usize - 2];
    const INDEX: u8 = INDEX;
    type Call = String;
    type Event = Never;
    type Error = ();

    fn storage(&self) -> Vec<mbm_primitives::storage::ItemInfo> {
        Vec::new()
    }

    fn weigh(&self, _: &String) -> Weight {
        Weight::ZERO
    }

    fn version(&self) -> u16 {
        self.version
    }

    fn hops(&self, hops: &mut Hops) {
        (self.hops)(hops);
    }

    fn former_name(&self) -> Option<&'static str> {
        self.former_name
    }

    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        log(storage, &format!("genesis-{}", Self::NAME)).map(|()| Weight::ZERO)
    }

    fn dispatch(
        &self,
        _: Origin,
        call: String,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<()>> {
        log(cx.storage, &call)?;
        if call == "fail" { Err(CallError::Pallet(())) } else { Ok(()) }
    }

    fn inherent(&self, _: InherentData) -> Option<String> {
        self.logs_hooks.then(|| "inherent".into())
    }

    fn on_initialize(&self, cx: &mut PalletContext<Self>) -> Result<Weight, Error> {
        self.hook(cx, "initialize").map(|()| Weight::ZERO)
    }

    fn on_poll(&self, cx: &mut PalletContext<Self>, _: &mut WeightMeter) -> Result<(), Error> {
        self.hook(cx, "poll")
    }

    fn on_idle(&self, cx: &mut PalletContext<Self>, _: &mut WeightMeter) -> Result<(), Error> {
        self.hook(cx, "idle")
    }

    fn on_finalize(&self, cx: &mut PalletContext<Self>) -> Result<(), Error> {
        self.hook(cx, "finalize")
    }
}

/// The state of a chain with the pallet `A` at `version`.
pub fn chain_at(version: u16) -> MemoryStorage {
    let mut storage = MemoryStorage::default();
    Release::new("old", 1).pallet(Toy::<2>::at(version, |_| {})).genesis(&mut storage).unwrap();
    take_log(&mut storage);
    storage
}

/// Enacts `release`, and returns each block's log until the upgrade has ended.
pub fn upgrade(release: &Release, storage: &mut MemoryStorage) -> Result<Vec<String>, BlockError> {
    release.integrity_check().unwrap();
    release.schedule_next(storage)?;
    let mut blocks = Vec::new();
    while blocks.is_empty() || release.status(storage)? != Status::Idle {
        assert_eq!(release.import_block(storage, BlockOptions::default(), &[])?.failure, None);
        blocks.push(take_log(storage));
    }
    Ok(blocks)
}
