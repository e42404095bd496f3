//! The check `relations`: learns from the old state what held between items, and reports what no longer does.
//!
//! No rule here reports an item that the upgrade neither wrote to nor changed the type of.

mod genesis;
mod leftovers;
mod profile;
mod references;
mod totals;

use crate::comparison::Study;
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_behaviour::books::{Audit, Books, Discrepancy, Mismatch};

unit! {
    /// Totals, deposits and references between stored items still agree.
    Relations "relations" on Values by |_| Afterwards(check);

    CounterWrong "counter-wrong" Error as Omission + RestsOnAbsence
        "Write through the counted map, or set the counter when the migration ends.",
    TotalBroken "total-broken" Warning as Symptom + RestsOnAbsence
        "Find which of the two sides is wrong, and keep them in step.",
    NamedTotalBroken "total-broken" Error as Symptom + RestsOnAbsence + ShowsHarm
        "Find which of the two sides is wrong, and keep them in step.",
    Dangling "reference-broken" Warning as Symptom + RestsOnAbsence
        "Migrate both items together, or remove the entries that refer to nothing.",
    Deposit "deposit-mismatch" Error as Symptom + RestsOnAbsence
        "Record what each account has really paid, or move the difference.",
    NewDeposit "deposit-mismatch" Warning as Symptom + RestsOnAbsence
        "Record what each account has really paid, unless somebody else has paid it.",
    Balance "balance-mismatch" Error as Symptom + RestsOnAbsence
        "Change holds and locks through the balances pallet, which keeps both records.",
    References "references-wrong" Error as Symptom + RestsOnAbsence
        "Take and give back references together with their causes. With too few an account can vanish, and with too many it never can.",
    Leftover "pallet-leftover" Warning
        "Release this in a migration. With the pallet gone, nothing else will.",
    Unset "genesis-unset" Warning as Omission + RestsOnAbsence
        "Set it in a migration. An upgrade does not run the genesis of a pallet that exists, and under FRAME it runs none.",
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let study = evidence.typed_study()?;
    let profiles = profile::of_old_state(study);
    totals::check(study, &profiles, findings);
    references::check(study, &profiles, findings);
    leftovers::check(study, findings);
    genesis::check(study, findings);
    if study.old.is_frame() && study.new.is_frame() {
        money_recorded_twice(study, findings);
    }
    Ok(())
}

fn money_recorded_twice(study: &Study, findings: &mut Findings) {
    let audit = Audit::new(
        Books { schema: study.old, state: study.before },
        Books { schema: study.new, state: study.after },
    );
    for Mismatch { discrepancy, key, message } in audit.mismatches() {
        let kind = match discrepancy {
            Discrepancy::Deposit => Kind::Deposit,
            Discrepancy::NewDeposit => Kind::NewDeposit,
            Discrepancy::Balance => Kind::Balance,
            Discrepancy::References => Kind::References,
        };
        findings.add(kind, Place::default().at(None, &key), || message);
    }
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let counter =
        || mbm_primitives::storage::Value::<u32>::new("Gallery", "CounterForWorks").info();
    (Gallery { extra: Some(counter), ..Gallery::unchanged() }.release(), Kind::CounterWrong)
}
