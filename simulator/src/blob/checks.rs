//! Runs the checks in a try-runtime build: `pre_upgrade`, `post_upgrade` and `try_state`.
//!
//! Such a build runs checks and other work in one call. So each call is made twice, with checks and
//! without, and counts as a check only if the first accesses more data. The check `invariants` does
//! not pass on checks that look at nothing.

use super::api::encoded;
use super::code::Code;
use crate::runtime::{Fault, Pool, Request, logs};
use mbm_primitives::storage::Actor;
use mbm_state::{Session, State};
use mbm_wasm::{CallError, Stop};

const UPGRADE: &str = "TryRuntime_on_runtime_upgrade";
const EXECUTE: &str = "TryRuntime_execute_block";
/// `UpgradeCheckSelect`. A build of December 2022 takes a `bool`, and an older one nothing.
const NO_CHECKS: u8 = 0;
const ALL_CHECKS: u8 = 1;
const PRE_AND_POST: u8 = 2;
/// How the `post_upgrade` that FRAME generates reports a pallet whose version is behind.
const VERSION_BEHIND: &str = "On chain and in-code storage version do not match";
/// The rehearsal has shown that the upgrade ends, so this only bounds a build that differs from it.
const MAX_BLOCKS: u32 = 50_000;

/// `sp_api` panics with these words when the arguments do not decode.
fn is_bad_input(result: &Result<(), CallError>) -> bool {
    matches!(result, Err(CallError { stop: Stop::Panic(words), .. }) if words.contains("Bad input data"))
}

/// Returns how often the call accessed data, and its result.
fn call(
    code: &Code,
    session: &mut Session,
    actor: Actor,
    function: &str,
    arguments: &[u8],
) -> (u64, Result<(), CallError>) {
    let host = &mut code.driver().host(session);
    host.enter(actor);
    let result = code.api().call(host, function, arguments).map(drop);
    (host.data_accesses(), result)
}

/// Calls `function` with the first of the `forms` that it takes. Each has its arguments with checks,
/// and without them.
fn run(
    code: &Code,
    session: &mut Session,
    function: &str,
    forms: &[[Vec<u8>; 2]],
) -> Result<(), CallError> {
    let state = session.state();
    let trial = |arguments| {
        logs::silenced(|| call(code, &mut state.session(), Actor::System, function, arguments))
    };
    for [checked, unchecked] in forms {
        let (accesses, result) = trial(checked);
        if !is_bad_input(&result) {
            let actor = if accesses > trial(unchecked).0 { Actor::Check } else { Actor::Engine };
            return call(code, session, actor, function, checked).1;
        }
    }
    let stop = Stop::Misuse("it takes none of the arguments that mbm knows for this function");
    Err(CallError { function: function.into(), stop })
}

/// Runs the single-block migrations between their checks, and then the stepped ones between theirs.
pub fn around_migrations(code: &Code, session: &mut Session) -> Result<(), Fault> {
    let forms = [PRE_AND_POST, ALL_CHECKS].map(|checks| [vec![checks], vec![NO_CHECKS]]);
    let result = run(code, session, UPGRADE, &[&forms[..], &[Default::default()]].concat());
    let mut state: State = session.state().clone();
    // This build runs a stepped migration's checks within its steps, and panics if one fails.
    let mut has_stepped = false;
    for _ in 0..MAX_BLOCKS {
        let built = code.driver().build_empty_block(&mut code.api(), &mut state, false)?;
        has_stepped |= !built.steps.is_empty();
        if !built.paused || built.failure.is_some() {
            break;
        }
    }
    // A pallet's version is rightly behind while its stepped migration is still to come. The check
    // `versions` looks at it afterwards.
    match result {
        Err(error) if has_stepped && error.to_string().contains(VERSION_BEHIND) => Ok(()),
        result => Ok(result?),
    }
}

/// Runs every pallet's `try_state` at the end of one more block.
pub fn of_state(code: &Code, session: &mut Session) -> Result<(), Fault> {
    let (scratch, pool) = (&mut session.state().session(), &mut Pool::default());
    let (_, block) =
        code.driver().build_block(&mut code.api(), scratch, Request::default(), pool)?;
    // The flags for checking the root and signatures are off. Builds of 2022 lack the second.
    let form = |flags: &[u8]| {
        [ALL_CHECKS, NO_CHECKS].map(|select| [&encoded(&block), flags, &[select]].concat())
    };
    Ok(run(code, session, EXECUTE, &[form(&[0, 0]), form(&[0])])?)
}
