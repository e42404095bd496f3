//! The check `isolation`: hooks and transactions, against the prefixes of migrations that have not
//! completed.
//!
//! It sees only the hooks that these blocks happened to run.

use crate::experiment::Bystanders;
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::accesses::AccessLog;
use mbm_chain::{Ability, Producer};

unit! {
    /// Nothing else touches half-migrated data.
    Isolation "isolation" on Traffic by |_| Afterwards(check);

    WriteDuring "write-during-migration" Error
        "Hold it back while a migration is ongoing, or move it to `on_poll`.",
    ReadDuring "read-during-migration" Warning
        "Hold it back while a migration is ongoing, or make it read both layouts.",
    HookHeld "hook-held" Warning
        "Make sure that the pallet can do without that hook for so long. If it can, have the hook stand back by itself, or allow this finding.",
}

/// Sends the calls that `calls` has made up to each half-migrated fork that lets users in.
fn with_every_call(evidence: &Evidence) -> Bystanders {
    let (seen, mut bystanders) = (evidence.seen, Bystanders::default());
    let is_open =
        |fork: &&Producer| fork.fork_apart().produce(None).is_ok_and(|it| !it.block.built.paused);
    for snapshot in
        seen.snapshots.iter().filter(|_| seen.description.has(Ability::Shipping)).filter(is_open)
    {
        let (Ok(survey), mut fork, mut accesses) =
            (evidence.survey(), snapshot.fork_apart(), AccessLog::default())
        else {
            break;
        };
        survey.send_again(&mut fork);
        if let Ok(produced) = fork.produce(Some(&mut accesses)) {
            bystanders.follow(&accesses, snapshot.position(), &produced.block, &seen.start.lineup);
        }
    }
    bystanders
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let seen = evidence.seen;
    seen.needs(Ability::Hooks)?;
    seen.needs_blocks()?;
    let callers = with_every_call(evidence);
    let by_calls = callers.intrusions(seen).filter(|(_, _, is_hook, _)| !is_hook);
    for (place, count, is_hook, is_write) in seen.bystanders.intrusions(seen).chain(by_calls) {
        let (kind, verb) =
            if is_write { (Kind::WriteDuring, "wrote") } else { (Kind::ReadDuring, "read") };
        let who = if is_hook { "a hook" } else { "a transaction or an inherent" };
        findings.add_many(kind, place, count, || {
            format!("{who} {verb} this before the migration had completed")
        });
    }
    for block in seen.blocks() {
        for (pallet, id) in &block.built.held_hooks {
            let author = seen.start.lineup.author_of(id);
            let place = Place { author, call: Some(pallet), ..Place::default() };
            findings.add(Kind::HookHeld, place.in_block(block.built.number), || {
                format!("a hook of {pallet} was undone and skipped, as it uses data that is being migrated")
            });
        }
    }
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let gallery = Gallery {
        on_initialize: |storage, _| storage.get(&OLD.raw_key(&GIFT)).map(drop),
        ..Gallery::sound()
    };
    (gallery.release(), Kind::HookHeld)
}
