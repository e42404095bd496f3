//! The check `meaning`: entries that decode, and no longer say what they did.
//!
//! `misread` has the entries whose bytes stayed while their type changed, and `field_faults` those that a
//! migration rewrote.

mod field_faults;
mod misread;

use crate::findings::Findings;
use crate::unit::{Afterwards, Evidence, Skipped, unit};

unit! {
    /// Stored data keeps its meaning.
    Meaning "meaning" on Values by |_| Afterwards(check);

    Misread "meaning-changed" Error as Layout
        "Convert these entries in a migration, or keep the old order of fields and the old indices of variants.",
    MaybeMisread "maybe-meaning-changed" Warning as Content
        "Convert these entries, unless the new type is meant to read the old bytes in this way.",
    Renamed "field-renamed" Note as Symptom
        "Nothing, if the field still means the same.",
    FieldConstant "field-constant" Warning as Content
        "Carry the field over, unless it is meant to be reset.",
    FieldZeroed "field-constant" Error as Content + ShowsHarm
        "Carry the field over. If its values are meant to be lost, allow this finding.",
    FieldsSwapped "fields-swapped" Warning as Content
        "Take each field from the old field of its own name.",
    FieldLost "field-lost" Warning as Content
        "Find what these entries have in common, and carry the field over for them too.",
    BackToDefault "back-to-default" Warning as Content + RestsOnAbsence
        "Carry the stored value over, unless it is meant to be reset.",
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let study = evidence.typed_study()?;
    misread::check(study, findings);
    field_faults::check(study, findings);
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let zero =
        || mbm_migrations::shapes::translate("zero", OLD, NEW, |(edition, _), _| Ok((edition, 0)));
    (Gallery::widened_by(zero).release(), Kind::FieldZeroed)
}
