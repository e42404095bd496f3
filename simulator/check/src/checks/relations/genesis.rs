//! Items that a new chain of this release would start with, and that the upgraded chain lacks.

use super::Kind;
use crate::checks::Check;
use crate::comparison::{Study, area_of};
use crate::findings::{Findings, Place};

pub fn check(study: &Study, findings: &mut Findings) {
    let Some(genesis) = study.seen.ended.runtime.genesis() else {
        let gap = "whether settings that a new chain would start with are missing, as the release builds no genesis";
        findings.leave_out(Check::Relations, [gap]);
        return;
    };
    let old_genesis = study.old_runtime.and_then(|runtime| runtime.genesis());
    for (prefix, item) in &study.new.items {
        let is_empty = |state: &mbm_state::State| state.top().under(prefix).next().is_none();
        // Under the old release too, a chain may have emptied what its genesis set.
        let is_news =
            study.old.owner(prefix).is_none() || old_genesis.as_ref().is_some_and(is_empty);
        // A read of an absent entry gives its default, so to write that changes nothing.
        let default = item.layout.as_ref().and_then(|layout| layout.default.as_deref());
        let set = genesis.top().under(prefix).find(|entry| Some(entry.value) != default);
        let is_own_business = study.seen.sweeps.bookkeeping.contains(&area_of(prefix))
            || item.name.starts_with("CounterFor");
        if let Some(entry) = set.filter(|_| {
            is_news && is_empty(study.after) && is_empty(study.before) && !is_own_business
        }) {
            findings.add(Kind::Unset, Place::default().at(None, entry.key), || {
                let rows = study.new.rows(entry.key, entry.value);
                format!(
                    "a genesis of this release sets it, to {}, and the upgrade does not",
                    crate::comparison::examples::in_a_line(rows)
                )
            });
        }
    }
}
