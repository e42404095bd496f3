//! FRAME's migrations, as mbm's. They use ambient storage, and ignore the context's.
//!
//! One that is really an `AsFrame` gets the context's storage, and is asked for its facts, through `loan`.

use crate::as_frame::MapAccess;
use crate::loan::{self, Loan};
use crate::{from_frame, to_frame};
use alloc::{vec, vec::Vec};
use codec::{Decode, Encode, EncodeLike, Input, MaxEncodedLen, Output};
use core::marker::PhantomData;
use frame_support::migrations::{SteppedMigrationError, SteppedMigrations};
use frame_support::traits::Get;
use frame_support::weights::WeightMeter;
use mbm_primitives::migration::{Declarations, ErasedMigration};
use mbm_primitives::{Error, ErrorKind, Progress, Step, StepContext, SteppedMigration};

/// Bytes that encode as themselves, so that an id or a cursor is stored alike by either side.
///
/// `Max` gives their greatest length.
pub struct Raw<Max>(pub(crate) Vec<u8>, PhantomData<Max>);

impl<Max> From<Vec<u8>> for Raw<Max> {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes, PhantomData)
    }
}

impl<Max> Encode for Raw<Max> {
    fn encode_to<T: Output + ?Sized>(&self, output: &mut T) {
        output.write(&self.0);
    }
}

impl<Max> EncodeLike for Raw<Max> {}

impl<Max> Decode for Raw<Max> {
    fn decode<I: Input>(input: &mut I) -> Result<Self, codec::Error> {
        let mut bytes = vec![0; input.remaining_len()?.ok_or("the length is not known")?];
        input.read(&mut bytes).map(|()| bytes.into())
    }
}

impl<Max: Get<usize>> MaxEncodedLen for Raw<Max> {
    fn max_encoded_len() -> usize {
        Max::get()
    }
}

/// The migration at one position of the tuple `M`.
pub struct Nth<M>(u32, PhantomData<fn() -> M>);

impl<M: SteppedMigrations> Nth<M> {
    pub fn new(index: u32) -> Self {
        Self(index, PhantomData)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..M::len()).map(Self::new)
    }

    /// Puts a `question` to the mbm migration at this position. `None` if it is FRAME's own.
    pub fn ask<R>(
        &self,
        question: impl Fn(&dyn ErasedMigration, Option<MapAccess>) -> R,
    ) -> Option<R> {
        let (id, mut answer) = (M::nth_id(self.0)?, None);
        let visit = |migration: &dyn ErasedMigration, online_map| {
            // A wrapper with an id of its own is another migration than the one inside it.
            if answer.is_none() && migration.id() == id {
                answer = Some(question(migration, online_map));
            }
        };
        loan::visiting(visit, || M::nth_max_steps(self.0));
        answer
    }
}

impl<M: SteppedMigrations> Get<usize> for Nth<M> {
    fn get() -> usize {
        M::cursor_max_encoded_len()
    }
}

impl<M: SteppedMigrations> SteppedMigration for Nth<M> {
    type Cursor = Raw<Self>;

    fn id(&self) -> Vec<u8> {
        M::nth_id(self.0).unwrap_or_default()
    }

    fn step(
        &self,
        cursor: Option<Self::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<Self::Cursor>, Error> {
        let (limit, before) = (cx.meter.limit(), cx.meter.consumed().min(cx.meter.limit()));
        let mut meter = WeightMeter::with_consumed_and_limit(to_frame(before), to_frame(limit));
        let mut loan = Loan { storage: cx.storage, items: 0, error: None };
        let step = || M::nth_transactional_step(self.0, cursor.map(|raw| raw.0), &mut meter);
        let (result, Loan { items, error, .. }) = (loan::lending(&mut loan, step), loan);
        cx.count_items(items);
        cx.meter.consume(from_frame(meter.consumed()).minus(before));
        match result.unwrap_or(Err(SteppedMigrationError::Failed)) {
            Ok(next) => Ok(next.map_or(Step::Done, |next| Step::Continue(next.into()))),
            Err(_) if let Some(error) = error => Err(error),
            Err(SteppedMigrationError::InsufficientWeight { required }) => {
                Err(ErrorKind::InsufficientWeight { required: from_frame(required) }.into())
            }
            Err(SteppedMigrationError::InvalidCursor) => Err(ErrorKind::InvalidCursor.into()),
            Err(SteppedMigrationError::Failed) => {
                Err(Error::rejected("its step returned `Failed`"))
            }
        }
    }

    fn max_steps(&self) -> Option<u32> {
        // A visitor further out is not meant for this migration.
        loan::visiting(|_, _| {}, || M::nth_max_steps(self.0)).flatten()
    }

    fn max_cursor_len(&self) -> usize {
        self.ask(|migration, _| migration.max_cursor_len())
            .unwrap_or_else(M::cursor_max_encoded_len)
    }

    fn progress(&self, cursor: &Self::Cursor) -> Option<Progress> {
        self.ask(|migration, _| migration.progress(&cursor.0))?
    }

    fn declarations(&self) -> Declarations {
        let own = self.ask(|migration, online_map| {
            let mut declarations = migration.declarations();
            // Under FRAME, only the map's own type can convert on access.
            declarations.on_access.take_if(|_| online_map.is_none());
            // `AsFrame` has a guard of its own, which also works under pallet-migrations.
            declarations.needs_guard = false;
            declarations
        });
        own.unwrap_or_else(|| {
            let mut declarations = Declarations::default();
            (declarations.is_opaque, declarations.outline) = (true, b"frame".into());
            declarations
        })
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        M::nth_migrating_prefixes(self.0).flatten()
    }

    #[cfg(feature = "try-runtime")]
    fn check_before(&self, _: &mut dyn mbm_primitives::Storage) -> Result<Vec<u8>, Error> {
        M::nth_pre_upgrade(self.0).unwrap_or(Ok(Vec::new())).map_err(check_failed)
    }

    #[cfg(feature = "try-runtime")]
    fn check_after(
        &self,
        witness: &[u8],
        _: &mut dyn mbm_primitives::Storage,
    ) -> Result<(), Error> {
        M::nth_post_upgrade(self.0, witness.into()).unwrap_or(Ok(())).map_err(check_failed)
    }
}

#[cfg(feature = "try-runtime")]
pub fn check_failed(error: sp_runtime::TryRuntimeError) -> Error {
    Error::rejected(<&'static str>::from(error))
}
