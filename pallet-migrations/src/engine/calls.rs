//! The engine's four governance calls, which set the cursor, onboard again or clear historic ids.
//!
//! They are encoded as pallet-migrations' calls are. The host decodes a `Call`, charges
//! `Call::weight` and passes it to `Engine::dispatch`.

use super::{ActiveCursor, Config, Cursor, Engine, Event, MultiStepMigrator, Report};
use alloc::vec::Vec;
use codec::{Decode, Encode};
use mbm_primitives::storage::next_key_under;
use mbm_primitives::{BlockNumber, Error, Origin, Storage, Weight};
use scale_info::TypeInfo;

/// How many ids a wildcard clear removes when it names no limit.
pub const DEFAULT_CLEAR_LIMIT: u32 = 128;

/// Governance's calls. All need the root origin, and none checks that what it is told makes sense.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[allow(non_camel_case_types, reason = "wallets find calls in metadata under these names")]
#[non_exhaustive]
pub enum Call {
    /// Replaces the cursor.
    force_set_cursor {
        /// `None` ends the upgrade where it stands, and lets users back in.
        cursor: Option<Cursor>,
    },
    /// Resumes at a chosen migration.
    force_set_active_cursor {
        /// Its position in the list.
        index: u32,
        /// Its own cursor. `None` starts it from the beginning.
        inner_cursor: Option<Vec<u8>>,
        /// The block from which its deadline counts. `None` is the next block.
        started_at: Option<BlockNumber>,
    },
    /// Onboards the migrations again. There must be no cursor.
    force_onboard_mbms,
    /// Forgets that migrations have run. Any that is onboarded later will run again.
    clear_historic {
        /// Which ones.
        selector: HistoricSelector,
    },
}

/// Which ids `clear_historic` removes.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum HistoricSelector {
    /// The listed ids.
    Specific(Vec<Vec<u8>>),
    /// The first ids in the key order of `Historic`.
    Wildcard {
        /// How many at most. `None` is [`DEFAULT_CLEAR_LIMIT`].
        limit: Option<u32>,
        /// Ignored, as in pallet-migrations. Removed ids are gone, so a second call goes on with
        /// the rest without a cursor.
        previous_cursor: Option<Vec<u8>>,
    },
}

/// Why a call had no effect.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CallError {
    /// The origin is not root.
    #[error("only governance may make this call")]
    BadOrigin,
    /// `force_onboard_mbms` found a cursor.
    #[error("an upgrade is ongoing")]
    Ongoing,
    /// An inner cursor or an id is over its limit.
    #[error("an argument has {len} bytes, and the limit is {limit}")]
    TooLong {
        /// Its length.
        len: usize,
        /// The configured limit.
        limit: usize,
    },
    /// Storage refused an access.
    #[error(transparent)]
    Storage(#[from] Error),
}

impl HistoricSelector {
    /// The most ids that it picks.
    pub fn limit(&self) -> u32 {
        match self {
            Self::Specific(ids) => u32::try_from(ids.len()).unwrap_or(u32::MAX),
            Self::Wildcard { limit, .. } => limit.unwrap_or(DEFAULT_CLEAR_LIMIT),
        }
    }
}

impl Call {
    /// What the call is charged.
    pub fn weight(&self, config: &Config) -> Weight {
        match self {
            Self::force_set_cursor { .. } => config.weights.force_set_cursor(),
            Self::force_set_active_cursor { .. } => config.weights.force_set_active_cursor(),
            Self::force_onboard_mbms => config.weights.force_onboard_mbms(),
            Self::clear_historic { selector } => config.weights.clear_historic(selector.limit()),
        }
    }
}

fn check_len(bytes: &[u8], limit: usize) -> Result<(), CallError> {
    if bytes.len() > limit { Err(CallError::TooLong { len: bytes.len(), limit }) } else { Ok(()) }
}

impl Engine<'_> {
    /// Makes a governance call in block `now`.
    pub fn dispatch(
        &self,
        storage: &mut dyn Storage,
        now: BlockNumber,
        origin: Origin,
        call: Call,
    ) -> Result<Report, CallError> {
        if origin != Origin::Root {
            return Err(CallError::BadOrigin);
        }
        let mut report = Report::new(call.weight(self.config));
        match call {
            Call::force_set_cursor { cursor: None } => self.config.cursor().remove(storage)?,
            Call::force_set_cursor { cursor: Some(cursor) } => self.set_cursor(storage, cursor)?,
            Call::force_set_active_cursor { index, inner_cursor, started_at } => {
                let started_at = started_at.unwrap_or(now.saturating_add(1));
                let cursor = ActiveCursor { index, inner_cursor, started_at };
                self.set_cursor(storage, Cursor::Active(cursor))?;
            }
            Call::force_onboard_mbms if self.ongoing(storage)? => return Err(CallError::Ongoing),
            Call::force_onboard_mbms => report.events = self.onboard(storage, now)?.events,
            Call::clear_historic { selector } => {
                let next_cursor = self.clear_historic(storage, &selector)?;
                report.emit(Event::HistoricCleared { next_cursor });
            }
        }
        Ok(report)
    }

    fn set_cursor(&self, storage: &mut dyn Storage, cursor: Cursor) -> Result<(), CallError> {
        if let Cursor::Active(ActiveCursor { inner_cursor: Some(inner), .. }) = &cursor {
            check_len(inner, self.config.max_cursor_len)?;
        }
        Ok(self.config.cursor().put(storage, &cursor)?)
    }

    fn clear_historic(
        &self,
        storage: &mut dyn Storage,
        selector: &HistoricSelector,
    ) -> Result<Option<Vec<u8>>, CallError> {
        let historic = self.config.historic();
        if let HistoricSelector::Specific(ids) = selector {
            ids.iter().try_for_each(|id| check_len(id, self.config.max_id_len))?;
            ids.iter().try_for_each(|id| historic.remove(storage, id))?;
            return Ok(None);
        }
        let mut next = next_key_under(storage, historic.prefix(), None)?;
        for _ in 0..selector.limit() {
            let Some(key) = next else { break };
            storage.remove(&key)?;
            next = next_key_under(storage, historic.prefix(), Some(&key))?;
        }
        Ok(next.map(|_| historic.prefix().to_vec()))
    }
}
