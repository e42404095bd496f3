//! Runs the checks in a try-runtime build: `pre_upgrade`, `post_upgrade` and `try_state`.
//!
//! Such a build runs checks and other work in one call. So each call is made twice, with checks and
//! without, and counts as a check only if the first accesses more data. The check `invariants` does
//! not pass on checks that look at nothing.

use super::api::Api;
use super::code::Code;
use mbm_chain::{Authored, BlockInput, Checks, Fault, Inconclusive, Log, Pool};
use mbm_primitives::storage::Actor;
use mbm_state::{Session, State};
use mbm_wasm::{CallError, Stop};

const UPGRADE: &str = "TryRuntime_on_runtime_upgrade";
const EXECUTE: &str = "TryRuntime_execute_block";
/// `UpgradeCheckSelect`. A build of December 2022 takes a `bool`, and an older one nothing.
const NO_CHECKS: u8 = 0;
const ALL_CHECKS: u8 = 1;
const PRE_AND_POST: u8 = 2;
/// The rehearsal has shown that the upgrade ends, so this only bounds a build that differs from it.
const MAX_BLOCKS: u32 = 50_000;

// The words of sp-api, of the `post_upgrade` that FRAME generates, of its tuples, and of the executive.
const BAD_INPUT: &str = "Bad input data";
const VERSION_BEHIND: [&str; 2] = ["storage version do not match", "On chain storage version"];
const SEVERAL_ERRORS: &str = "Detected multiple errors";
const UNDECODABLE: &str = "`try_decode_entire_state` failed";

fn panics_with(error: &CallError, words: &str) -> bool {
    matches!(&error.stop, Stop::Panic(message) if message.contains(words))
}

/// Whether `error` says only what stepped migrations are there to put right: that versions are behind,
/// or that entries do not decode yet. FRAME checks both before the first step.
fn is_too_early(error: &CallError) -> bool {
    let is_behind = |line: &str| VERSION_BEHIND.iter().any(|words| line.contains(words));
    let listed = error.logged.iter().skip_while(|line| !line.contains(SEVERAL_ERRORS));
    let mut listed = listed.filter(|line| !line.contains(SEVERAL_ERRORS)).peekable();
    match &error.stop {
        Stop::Panic(message) if message.contains(SEVERAL_ERRORS) => {
            listed.peek().is_some() && listed.all(|line| is_behind(line))
        }
        Stop::Panic(message) => is_behind(message) || message.contains(UNDECODABLE),
        _ => false,
    }
}

/// Runs those of the `checks` that a blob can run apart.
pub fn run(code: &Code, session: &mut Session, checks: Checks, log: &mut Log) -> Result<(), Fault> {
    let mut build = Build { code, api: Api::for_checks(code, session.state()) };
    let result = match checks {
        Checks::SingleBlock => build.around_migrations(session),
        Checks::State => build.of_state(session),
        _ => Ok(()),
    };
    *log = std::mem::take(&mut build.api.log);
    build.api.conclude(result)
}

/// A try-runtime build.
struct Build<'c> {
    code: &'c Code,
    api: Api<'c>,
}

impl Build<'_> {
    /// Returns how often the call accessed data.
    fn call(
        &mut self,
        session: &mut Session,
        actor: Actor,
        (function, arguments): (&str, &[u8]),
    ) -> Result<u64, CallError> {
        let host = &mut self.code.driver().host(session);
        host.enter(actor);
        self.api.call(host, function, arguments).map(|_| host.data_accesses())
    }

    /// Calls `function` with the first of the `forms` that it takes. Each has its arguments with checks,
    /// and without them.
    fn call_any(
        &mut self,
        session: &mut Session,
        function: &str,
        forms: &[[Vec<u8>; 2]],
    ) -> Result<(), CallError> {
        let state = session.state();
        for [checked, unchecked] in forms {
            let trial = |build: &mut Self, arguments| {
                build.call(&mut state.session(), Actor::System, (function, arguments))
            };
            let accesses = match trial(self, checked) {
                Err(error) if panics_with(&error, BAD_INPUT) => continue,
                result => result?,
            };
            // The other two calls would only log the same again.
            let log = self.api.log.clone();
            let has_checks = trial(self, unchecked).is_ok_and(|plain| accesses > plain);
            let actor = if has_checks { Actor::Check } else { Actor::Engine };
            let result = self.call(session, actor, (function, checked));
            self.api.log = log;
            return result.map(drop);
        }
        let stop = Stop::Misuse("it takes none of the arguments that mbm knows for this function");
        Err(CallError { function: function.into(), stop, logged: Vec::new() })
    }

    /// Runs the single-block migrations between their checks, and then decodes the whole state.
    fn upgrade(&mut self, session: &mut Session) -> Result<(), CallError> {
        let forms = [PRE_AND_POST, ALL_CHECKS].map(|checks| [vec![checks], vec![NO_CHECKS]]);
        self.call_any(session, UPGRADE, &[&forms[..], &[Default::default()]].concat())
    }

    /// Runs the single-block migrations between their checks, and then the stepped ones between theirs.
    fn around_migrations(&mut self, session: &mut Session) -> Result<(), Fault> {
        let result = self.upgrade(session);
        let (mut state, mut has_stepped): (State, _) = (session.state().clone(), false);
        // This build runs a stepped migration's checks within its steps, and panics if one fails.
        for _ in 0..MAX_BLOCKS {
            let mut session = state.session();
            let Authored { built, encoded, .. } = self.empty_block(&mut session)?;
            state.commit(session.finish());
            state.set_header(&encoded.header);
            has_stepped |= !built.steps.is_empty();
            if !built.paused && built.steps.is_empty() || built.failure.is_some() {
                break;
            }
        }
        if !has_stepped || result.as_ref().is_err_and(|error| !is_too_early(error)) {
            return Ok(result?);
        }
        self.api.log = Log::default();
        // Only now can the whole state decode. That is all that a second upgrade is asked: the checks
        // `versions` and `rerun` judge the rest of it.
        match self.upgrade(&mut state.session()) {
            Err(error) if !panics_with(&error, UNDECODABLE) => Err(Inconclusive::Checks(format!(
                "the migrated state was not decoded, since a second upgrade {error}"
            ))
            .into()),
            result => Ok(result?),
        }
    }

    fn empty_block(&mut self, session: &mut Session) -> Result<Authored, Fault> {
        self.code.driver().build_block(
            &mut self.api,
            session,
            &BlockInput::default(),
            &mut Pool::default(),
        )
    }

    /// Runs every pallet's `try_state` at the end of one more block.
    fn of_state(&mut self, session: &mut Session) -> Result<(), Fault> {
        let block = self.empty_block(&mut session.state().session())?.encoded.encode();
        // The flags for checking the root and signatures are off. Builds of 2022 lack the second.
        let form = |flags: &[u8]| {
            [ALL_CHECKS, NO_CHECKS].map(|select| [&block, flags, &[select]].concat())
        };
        Ok(self.call_any(session, EXECUTE, &[form(&[0, 0]), form(&[0])])?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_errors_that_stepped_migrations_will_put_right_are_too_early() {
        let is_too_early = |cause: &str, logged: &[&str]| {
            let stop = Stop::Panic(format!("called `Result::unwrap()` on an `Err` value: {cause}"));
            let logged = logged.iter().map(ToString::to_string).collect();
            is_too_early(&CallError { function: UPGRADE.into(), stop, logged })
        };
        let behind = r#"Other("On chain and in-code storage version do not match.")"#;
        let logged = "Shop: On chain storage version StorageVersion(0) doesn't match in-code";
        let several = "Detected multiple errors while executing `try_on_runtime_upgrade`";
        let own = r#"Other("the total has changed")"#;
        assert!(is_too_early(behind, &[logged]));
        assert!(is_too_early(r#"Other("`try_decode_entire_state` failed")"#, &[]));
        assert!(is_too_early(several, &[logged, logged, several, behind, behind]));
        assert!(!is_too_early(several, &[logged, several, behind, own]));
        assert!(!is_too_early(several, &[]) && !is_too_early(own, &[logged]));
    }
}
