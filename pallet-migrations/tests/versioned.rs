//! The version guard, around both kinds of migration.

use mbm_migrations::shapes::{self, ENTRY_WEIGHT};
use mbm_migrations::{Config, OneStep, Versioned, testing};
use mbm_primitives::storage::{MemoryStorage, Value, storage_version};
use mbm_primitives::{Error, OnRuntimeUpgrade, Storage, Weight};

const JUNK: Value<u8> = Value::new("Game", "Junk");

struct RemoveJunk;

impl OnRuntimeUpgrade for RemoveJunk {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        JUNK.remove(storage).map(|()| Weight::ZERO)
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        Ok(JUNK.get(storage)?.into_iter().collect())
    }

    fn check_after(&self, witness: &[u8], _: &mut dyn Storage) -> Result<(), Error> {
        if witness == [1] { Ok(()) } else { Err(Error::rejected("there was no junk")) }
    }
}

fn at(version: Option<u16>) -> MemoryStorage {
    let mut storage = MemoryStorage::default();
    JUNK.put(&mut storage, &1).unwrap();
    version.inspect(|version| storage_version("Game").put(&mut storage, version).unwrap());
    storage
}

#[test]
fn it_runs_at_its_version_skips_when_past_and_fails_when_behind() {
    let stepped = Versioned::new("Game", 1, 3, shapes::clear_item("m", JUNK.item()));
    let single = || Versioned::new("Game", 1, 3, RemoveJunk);
    // The version before, whether the upgrade succeeds, and the version after.
    let cases = [
        (Some(1), true, Some(3)),
        (Some(3), true, Some(3)),
        (Some(4), true, Some(4)),
        (Some(2), false, Some(2)),
        (None, false, None),
    ];
    for (before, succeeds, after) in cases {
        let mut states = [at(before), at(before), at(before)];
        assert_eq!(testing::run(&stepped, &mut states[0], ENTRY_WEIGHT).is_ok(), succeeds);
        assert_eq!(
            testing::run(&OneStep::new("m", single()), &mut states[1], ENTRY_WEIGHT).is_ok(),
            succeeds
        );
        assert_eq!(single().checked_upgrade(&mut states[2]).is_ok(), succeeds);
        for storage in &mut states[..2] {
            assert_eq!(
                Config::default().historic().contains(storage, &b"m".to_vec()),
                Ok(succeeds)
            );
        }
        for storage in &mut states {
            assert_eq!(storage_version("Game").get(storage), Ok(after));
            assert_eq!(JUNK.exists(storage), Ok(before != Some(1)));
        }
    }
}

#[test]
fn each_member_of_a_tuple_is_checked_around_its_own_run() {
    let result = (RemoveJunk, RemoveJunk).checked_upgrade(&mut at(None));
    assert_eq!(result, Err(Error::rejected("there was no junk")));
    let twice = (OneStep::new("first", RemoveJunk), OneStep::new("second", RemoveJunk));
    let error = testing::run(&twice, &mut at(None), Weight::BLOCK).unwrap_err();
    assert_eq!(error.to_string(), "a check of `second` failed: there was no junk");
}

#[test]
fn the_guard_passes_on_what_its_migration_declares() {
    use mbm_migrations::{online, prelude::*, witness};
    const SCORES: Map<Identity, u8, u8> = Map::new("Game", "Scores");
    let audit = Versioned::new("Game", 0, 1, witness::audit("audit", SCORES, "total", u128::from));
    let sweep = Versioned::new("Game", 0, 1, online::translate("sweep", SCORES, SCORES, Ok));
    assert!(audit.declarations().only_reads && sweep.declarations().on_access.is_some());
}
