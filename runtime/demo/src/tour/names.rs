//! The pallet `Names`, which the release `tour` takes from version 0 to version 4.
//!
//! Its hops mix single-block and stepped migrations. They show a derived `Migrate`, a quarantine, a
//! moved map, an index and `Checked` invariants. `OldNames` is the pallet at version 0.

use crate::sample;
use codec::{Decode, Encode};
use mbm_migrations::invariants::Checked;
use mbm_migrations::shapes::{self, KEY_WEIGHT, Stages};
use mbm_primitives::storage::{Blake2_128Concat, ItemInfo, Map, Twox64Concat, Value};
use mbm_primitives::{AccountId, Error, Migrate, OnRuntimeUpgrade, Storage, Weight};
use mbm_runtime::{Hops, Never, Pallet, Sample};
use scale_info::TypeInfo;

const OLD_FEE: Value<u32> = Value::new(Names::NAME, "Fee");
/// What a name costs.
pub const FEE: Value<u128> = Value::new(Names::NAME, "Fee");
/// Whether names can be looked up in [`OWNERS`].
pub const IS_SEARCHABLE: Value<bool> = Value::new(Names::NAME, "IsSearchable");
/// Names as version 0 stores them.
pub const OLD_NAME_OF: Map<Twox64Concat, AccountId, OldName> = Map::new(Names::NAME, "NameOf");
const NAME_OF: Map<Twox64Concat, AccountId, Name> = Map::new(Names::NAME, "NameOf");
/// Each account's name.
pub const RECORDS: Map<Blake2_128Concat, AccountId, Name> = Map::new(Names::NAME, "Records");
/// Each name's account.
pub const OWNERS: Map<Blake2_128Concat, String, AccountId> = Map::new(Names::NAME, "Owners");

/// A name at version 0.
#[derive(Encode, Decode, TypeInfo)]
pub struct OldName {
    bytes: Vec<u8>,
    deposit: u64,
    colour: u8,
}

/// A name.
#[derive(Debug, PartialEq, Eq, Encode, Decode, TypeInfo, Migrate)]
#[migrate(from = OldName, drop(colour))]
pub struct Name {
    /// The name itself.
    #[migrate(from = bytes, with = String::from_utf8)]
    pub text: String,
    /// What its owner has put down for it.
    pub deposit: u64,
    /// Whether a registrar has vouched for it.
    #[migrate(new = false)]
    pub is_verified: bool,
}

struct WidenFee;

impl OnRuntimeUpgrade for WidenFee {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let fee = OLD_FEE.get(storage)?.unwrap_or(0);
        FEE.put(storage, &fee.into()).map(|()| KEY_WEIGHT)
    }
}

/// A single-block hop that must not run until the stepped hop before it has built `OWNERS`.
struct OpenSearch;

impl OnRuntimeUpgrade for OpenSearch {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        IS_SEARCHABLE.put(storage, &true).map(|()| KEY_WEIGHT)
    }
}

pub(super) struct Names;

impl Pallet for Names {
    const NAME: &str = "Names";
    const INDEX: u8 = 3;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![FEE.info(), IS_SEARCHABLE.info(), RECORDS.info(), OWNERS.info()]
    }

    fn version(&self) -> u16 {
        4
    }

    fn hops(&self, hops: &mut Hops) {
        hops.single_block(0, WidenFee);
        hops.stepped(
            1,
            shapes::translate("names-as-text", OLD_NAME_OF, NAME_OF, Name::migrate).quarantine(),
        );
        let index =
            shapes::backfill("index", RECORDS, OWNERS, |owner, name| Some((name.text, owner)));
        let stages =
            Stages::new("index-names").then(shapes::move_map("move", NAME_OF, RECORDS)).then(index);
        let checked = Checked::new(stages).equal_counts(NAME_OF.item(), OWNERS.item());
        hops.stepped(2, checked.no_orphans(OWNERS, RECORDS, |_, owner| owner));
        hops.single_block(3, OpenSearch);
    }
}

pub(super) struct OldNames;

impl Pallet for OldNames {
    const NAME: &str = Names::NAME;
    const INDEX: u8 = Names::INDEX;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![OLD_FEE.info(), OLD_NAME_OF.info()]
    }

    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        OLD_FEE.put(storage, &500).map(|()| KEY_WEIGHT)
    }

    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        let name =
            |i: u32| OldName { bytes: format!("user-{i}").into(), deposit: 500, colour: i as u8 };
        sample::entries(OLD_NAME_OF, accounts / 10, sample, |i| (sample::id(i), name(i)));
    }
}
