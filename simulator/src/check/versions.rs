//! The check `versions`: each pallet's stored version after the upgrade, against the one that its
//! code declares.

use super::findings::{Findings, Place};
use super::{Kind, Rehearsal, Skipped};
use crate::chain::records;
use crate::runtime::Ability;

pub fn check(seen: &Rehearsal, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Versions)?;
    let state = seen.migrated()?;
    let versions = seen
        .ended
        .ask(|_| Ok(seen.ended.runtime.versions()))
        .map_err(|_| "the runtime panicked when asked for them")?;
    for (pallet, declared) in versions {
        let key = records::version_key(&pallet);
        let stored = records::version(state, &key);
        if stored != Some(declared) {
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
