//! The check `versions`: each pallet's stored version after the upgrade, against the one that its
//! code declares.

use super::Check;
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::{Ability, records};

unit! {
    /// The stored version numbers match the new code.
    Versions "versions" on Blocks by |_| Afterwards(check);

    WrongVersion "wrong-version" Error
        "Write the version when the migration ends, as `Versioned` does.",
}

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Versions)?;
    let state = seen.migrated()?;
    let versions = seen
        .ended
        .ask(|_| Ok(seen.ended.runtime.versions()))
        .map_err(|_| "the runtime panicked when asked for them")?;
    for (pallet, declared) in versions {
        let key = records::version_key(&pallet);
        let stored = records::version(state, &key);
        let was_there = seen.old_names.as_ref().is_none_or(|old| old.version_of(&key).is_some());
        if stored != Some(declared)
            && was_there
            && seen.lacks(&key)
            && seen.before().get(&key).is_none()
        {
            findings
                .leave_out(Check::Versions, ["the storage versions that this partial state lacks"]);
        } else if stored != Some(declared) {
            let stored = stored.map_or("something that is no version".into(), |version| {
                format!("version {version}")
            });
            let message =
                || format!("{pallet} stores {stored}, and its code expects version {declared}");
            findings.add(Kind::WrongVersion, Place::default().at(None, &key), message);
        }
    }
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let stray = Once(|storage| storage.put(&records::version_key("Gallery"), &[7, 0]));
    (Gallery::unchanged().release().single_block(stray), Kind::WrongVersion)
}
