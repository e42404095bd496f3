//! The migrations that pallet-migrations runs.

use crate::council::{self, Choices, Voter, Voters};
use crate::staking::{self, Chunk, Ledgers};
use crate::{AccountId, Balance, Balances, Council, Names, Runtime, UNIT, weight_of};
use alloc::{vec, vec::Vec};
use frame_support::migrations::SteppedMigrationError::{self, Failed, InsufficientWeight};
use frame_support::migrations::{MigrationId, SteppedMigration, SteppedMigrations};
use frame_support::pallet_prelude::*;
use frame_support::storage::{StoragePrefixedMap, unhashed};
use frame_support::traits::{PalletInfoAccess, ReservableCurrency, fungible::MutateHold};
use frame_support::weights::WeightMeter;

/// The last key that was converted.
type Cursor = BoundedVec<u8, ConstU32<128>>;
type Step = Result<Option<Cursor>, SteppedMigrationError>;

/// Gives `convert` the entries of a map that is keyed by accounts, for as long as the meter lasts.
fn sweep<Old: Decode>(
    prefix: [u8; 32],
    cursor: Option<Cursor>,
    meter: &mut WeightMeter,
    each: Weight,
    convert: impl Fn(&[u8], AccountId, Old) -> DispatchResult,
) -> Step {
    if !meter.can_consume(each) {
        return Err(InsufficientWeight { required: each });
    }
    let mut last = cursor.map_or(prefix.to_vec(), Cursor::into_inner);
    while meter.try_consume(each).is_ok() {
        let Some(key) = sp_io::storage::next_key(&last).filter(|it| it.starts_with(&prefix)) else {
            return Ok(None);
        };
        let who = AccountId::new(*key.last_chunk().ok_or(Failed)?);
        convert(&key, who, unhashed::get(&key).ok_or(Failed)?).map_err(|_| Failed)?;
        last = key;
    }
    last.try_into().map(Some).map_err(|_| Failed)
}

/// The two reasons of `Names` have changed places.
pub struct RenumberHolds;

impl SteppedMigration for RenumberHolds {
    type Cursor = Cursor;
    type Identifier = MigrationId<5>;

    fn id() -> Self::Identifier {
        MigrationId { pallet_id: *b"holds", version_from: 0, version_to: 1 }
    }

    fn step(cursor: Option<Cursor>, meter: &mut WeightMeter) -> Step {
        let prefix = pallet_balances::Holds::<Runtime>::final_prefix();
        let names = <Names as PalletInfoAccess>::index() as u8;
        sweep(
            prefix,
            cursor,
            meter,
            weight_of(1, 1),
            |key, _, mut holds: Vec<(u8, u8, Balance)>| {
                for (_, reason, _) in holds.iter_mut().filter(|it| it.0 == names) {
                    *reason ^= 1;
                }
                unhashed::put(key, &holds);
                Ok(())
            },
        )
    }
}

/// A ledger may now have fewer chunks. The last ones are joined, and come free with the latest of them.
pub struct JoinChunks;

impl SteppedMigration for JoinChunks {
    type Cursor = Cursor;
    type Identifier = MigrationId<6>;

    fn id() -> Self::Identifier {
        MigrationId { pallet_id: *b"chunks", version_from: 0, version_to: 1 }
    }

    fn step(cursor: Option<Cursor>, meter: &mut WeightMeter) -> Step {
        let most = <<Runtime as staking::Config>::MaxUnlockingChunks as Get<u32>>::get() as usize;
        let prefix = Ledgers::<Runtime>::final_prefix();
        sweep(prefix, cursor, meter, weight_of(1, 1), |key, _, old| {
            let (candidate, active, mut chunks): (AccountId, Balance, Vec<Chunk>) = old;
            if chunks.len() > most {
                let tail = chunks.split_off(most - 1);
                let era = tail.iter().map(|it| it.era).max().unwrap_or_default();
                chunks.push(Chunk { value: tail.iter().map(|it| it.value).sum(), era });
            }
            unhashed::put(key, &(candidate, active, chunks));
            Ok(())
        })
    }
}

/// Turns each voter's reserve into a hold, and records its size.
pub struct RecordDeposits;

impl RecordDeposits {
    /// What the old release reserved for a vote.
    const RESERVED: Balance = 5 * UNIT;

    fn recorded() -> Balance {
        // fault:deposit
        if crate::fault::is_seeded("deposit") {
            return UNIT / 20;
        }
        // end
        Self::RESERVED
    }
}

impl SteppedMigration for RecordDeposits {
    type Cursor = Cursor;
    type Identifier = MigrationId<7>;

    fn id() -> Self::Identifier {
        MigrationId { pallet_id: *b"council", version_from: 1, version_to: 2 }
    }

    fn step(cursor: Option<Cursor>, meter: &mut WeightMeter) -> Step {
        if Council::on_chain_storage_version() != 1 {
            return Ok(None);
        }
        let prefix = Voters::<Runtime>::final_prefix();
        let next = sweep(prefix, cursor, meter, weight_of(3, 3), |_, who, old| {
            let (choices, stake): (Choices, Balance) = old;
            ensure!(Balances::unreserve(&who, Self::RESERVED) == 0, "the deposit is not there");
            Balances::hold(&council::HoldReason::Voting.into(), &who, Self::RESERVED)?;
            // fault:consumers
            if crate::fault::is_seeded("consumers") {
                crate::System::inc_consumers(&who)?;
            }
            // end
            Voters::<Runtime>::insert(who, Voter { choices, stake, deposit: Self::recorded() });
            Ok(())
        })?;
        if next.is_none() {
            StorageVersion::new(2).put::<Council>();
        }
        Ok(next)
    }
}

type All = (RenumberHolds, JoinChunks, RecordDeposits);

/// The places in `All` of the migrations that this release lists.
fn listed() -> Vec<u32> {
    let mut places = vec![0, 1, 2];
    // fault:holds
    places.retain(|it| !(crate::fault::is_seeded("holds") && *it == 0));
    // end
    places
}

fn place(n: u32) -> Option<u32> {
    listed().get(n as usize).copied()
}

/// As a tuple of the listed migrations would be.
pub struct Stepped;

type RawStep = Option<Result<Option<Vec<u8>>, SteppedMigrationError>>;

impl SteppedMigrations for Stepped {
    fn len() -> u32 {
        listed().len() as u32
    }

    fn nth_id(n: u32) -> Option<Vec<u8>> {
        All::nth_id(place(n)?)
    }

    fn nth_max_steps(n: u32) -> Option<Option<u32>> {
        All::nth_max_steps(place(n)?)
    }

    fn nth_step(n: u32, cursor: Option<Vec<u8>>, meter: &mut WeightMeter) -> RawStep {
        All::nth_step(place(n)?, cursor, meter)
    }

    fn nth_transactional_step(n: u32, cursor: Option<Vec<u8>>, meter: &mut WeightMeter) -> RawStep {
        All::nth_transactional_step(place(n)?, cursor, meter)
    }

    fn nth_migrating_prefixes(n: u32) -> Option<Option<Vec<Vec<u8>>>> {
        All::nth_migrating_prefixes(place(n)?)
    }

    fn cursor_max_encoded_len() -> usize {
        All::cursor_max_encoded_len()
    }

    fn identifier_max_encoded_len() -> usize {
        All::identifier_max_encoded_len()
    }
}
