//! The check `isolation`: hooks and transactions, against the prefixes of migrations that have not
//! completed.
//!
//! It sees only the hooks and the traffic that these blocks happened to run.

use crate::findings::Findings;
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::Ability;

unit! {
    /// Nothing else touches half-migrated data.
    Isolation "isolation" on Traffic by |_| Afterwards(check);

    WriteDuring "write-during-migration" Error
        "Hold it back while a migration is ongoing, or move it to `on_poll`.",
    ReadDuring "read-during-migration" Warning
        "Hold it back while a migration is ongoing, or make it read both layouts.",
}

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Hooks)?;
    seen.needs_blocks()?;
    for (place, count, is_hook, is_write) in seen.bystanders.intrusions(seen) {
        let (kind, verb) =
            if is_write { (Kind::WriteDuring, "wrote") } else { (Kind::ReadDuring, "read") };
        let who = if is_hook { "a hook" } else { "a transaction or an inherent" };
        findings.add_many(kind, place, count, || {
            format!("{who} {verb} this before the migration had completed")
        });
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
    (gallery.release(), Kind::ReadDuring)
}
