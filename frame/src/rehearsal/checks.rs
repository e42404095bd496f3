//! Runs the checks that FRAME's authors write: `pre_upgrade`, `post_upgrade` and `try_state`.
//!
//! They exist only in a `try-runtime` build. In any other, the functions here do nothing, and the
//! simulator skips the check `invariants`.

use super::{Entry, Upgrade};
use crate::Ambient;
use codec::Encode;
use frame_support::traits::OnRuntimeUpgrade;
use mbm_chain::{Checks, Fault};
use mbm_primitives::storage::Actor;
use mbm_primitives::{Error, decode_strict};
use mbm_simulator::state::Session;

/// The name and the `pre_upgrade` output of each pallet whose `post_upgrade` must wait until its
/// stepped migration has ended.
pub type Deferred = Vec<(String, Vec<u8>)>;

/// Runs the single-block migrations `M`, between their checks if `with_checks` is set.
#[cfg_attr(
    not(feature = "try-runtime"),
    allow(clippy::extra_unused_type_parameters, unused_variables)
)]
pub fn run_migrations<M: OnRuntimeUpgrade>(with_checks: bool) -> Result<(), Error> {
    #[cfg(feature = "try-runtime")]
    M::try_on_runtime_upgrade(with_checks).map_err(crate::from_frame::check_failed)?;
    Ok(())
}

/// The checks of a tuple of pallets. FRAME's own tuples would only log a pallet's error.
pub trait PalletChecks<N> {
    /// Runs each pallet's `on_runtime_upgrade`, between its checks if `with_checks` is set.
    fn upgrade(_with_checks: bool) -> Result<Deferred, Error> {
        Ok(Deferred::new())
    }

    fn check_deferred(_deferred: &Deferred) -> Result<(), Error> {
        Ok(())
    }

    fn check_state(_now: N) -> Result<(), Error> {
        Ok(())
    }
}

#[cfg(not(feature = "try-runtime"))]
impl<T, N> PalletChecks<N> for T {}

#[cfg(feature = "try-runtime")]
mod each_pallet {
    use super::*;
    use frame_support::StorageNoopGuard;
    use frame_support::traits::{PalletInfoAccess, TryState, TryStateSelect};
    use sp_runtime::TryRuntimeError;

    /// How the `post_upgrade` that FRAME generates starts its error for a version that is behind.
    const VERSION_BEHIND: &str = "On chain and in-code storage version do not match";

    fn blame<P: PalletInfoAccess>(check: &str, error: TryRuntimeError) -> String {
        format!("`{check}` of {}: {}", P::name(), <&str>::from(error))
    }

    fn all_passed(errors: Vec<String>) -> Result<(), Error> {
        if errors.is_empty() { Ok(()) } else { Err(Error::rejected(errors.join("; "))) }
    }

    /// FRAME's `post_upgrade` first compares the pallet's versions. If a stepped migration has yet to
    /// raise that version, the check is deferred until the upgrade's end.
    fn upgrade<P: OnRuntimeUpgrade + PalletInfoAccess>(
        deferred: &mut Deferred,
    ) -> Result<(), String> {
        let guard = StorageNoopGuard::new();
        let witness = P::pre_upgrade().map_err(|error| blame::<P>("pre_upgrade", error))?;
        drop(guard);
        P::on_runtime_upgrade();
        let _guard = StorageNoopGuard::new();
        match P::post_upgrade(witness.clone()) {
            Err(error) if <&str>::from(error).starts_with(VERSION_BEHIND) => {
                deferred.push((P::name().into(), witness));
                Ok(())
            }
            result => result.map_err(|error| blame::<P>("post_upgrade", error)),
        }
    }

    #[impl_trait_for_tuples::impl_for_tuples(1, 128)]
    #[tuple_types_custom_trait_bound(OnRuntimeUpgrade + PalletInfoAccess + TryState<N>)]
    impl<N: Clone> PalletChecks<N> for Pallet {
        fn upgrade(with_checks: bool) -> Result<Deferred, Error> {
            let (mut deferred, mut errors) = (Deferred::new(), Vec::new());
            for_tuples!(#(
                match with_checks {
                    true => errors.extend(upgrade::<Pallet>(&mut deferred).err()),
                    false => _ = Pallet::on_runtime_upgrade(),
                }
            )*);
            all_passed(errors).map(|()| deferred)
        }

        fn check_deferred(deferred: &Deferred) -> Result<(), Error> {
            let mut errors = Vec::new();
            for_tuples!(#(
                for (_, witness) in deferred.iter().filter(|(name, _)| name == Pallet::name()) {
                    let error = Pallet::post_upgrade(witness.clone()).err();
                    errors.extend(error.map(|error| blame::<Pallet>("post_upgrade", error)));
                }
            )*);
            all_passed(errors)
        }

        fn check_state(now: N) -> Result<(), Error> {
            let mut errors = Vec::new();
            for_tuples!(#(
                let error = Pallet::try_state(now.clone(), TryStateSelect::All).err();
                errors.extend(error.map(|error| blame::<Pallet>("try_state", error)));
            )*);
            all_passed(errors)
        }
    }
}

impl Upgrade {
    pub(super) fn run_authors_checks(
        &self,
        session: &mut Session,
        checks: Checks,
    ) -> Result<Vec<u8>, Fault> {
        let migration =
            |index| self.migrations.get(index as usize).ok_or("the tuple has no such migration");
        let ambient = &mut Ambient::default();
        match (checks, self.entry) {
            (Checks::SingleBlock, _) => return self.check_single_block(session),
            (Checks::Before(index), _) => {
                let migration = migration(index)?;
                return Ok(self.as_check(session, || migration.check_before(ambient))?);
            }
            (Checks::After(index, witness), _) => {
                let migration = migration(index)?;
                self.as_check(session, || migration.check_after(witness, ambient))?;
            }
            (Checks::Deferred(witness), Entry::Executive(calls)) => {
                let deferred = decode_strict(witness)?;
                self.as_check(session, || (calls.check_deferred)(&deferred))?;
            }
            (Checks::State, Entry::Executive(calls)) => {
                self.as_check(session, calls.check_state)?
            }
            _ => {}
        }
        Ok(Vec::new())
    }

    fn as_check<T>(&self, session: &mut Session, check: impl FnOnce() -> T) -> T {
        let host = &mut self.driver().host(session);
        host.enter(Actor::Check);
        self.environment().run(host, check)
    }

    /// Runs the single-block migrations with their checks. FRAME does both in one call, so their
    /// accesses cannot be told apart. Two trial runs, with and without the checks, decide: the call
    /// is attributed to `Actor::Check` only if the checks add data accesses.
    fn check_single_block(&self, session: &mut Session) -> Result<Vec<u8>, Fault> {
        let upgrade = |with_checks| match self.entry {
            Entry::Executive(calls) => (calls.check_single_block)(with_checks),
            Entry::MigrationsOnly { check, .. } => check(with_checks).map(|()| Deferred::new()),
        };
        let [unchecked, checked] = [false, true].map(|with_checks| {
            let trial = &mut session.state().session();
            let host = &mut self.driver().host(trial);
            _ = self.environment().run(host, || upgrade(with_checks));
            host.data_accesses()
        });
        let host = &mut self.driver().host(session);
        host.enter(if checked > unchecked { Actor::Check } else { Actor::SingleBlockMigration(0) });
        let deferred = self.environment().run(host, || upgrade(true))?;
        Ok(if deferred.is_empty() { Vec::new() } else { deferred.encode() })
    }
}
