//! The check `ledger`: what became of every key, and whether the migrations' sweeps were orderly.
//!
//! The experiment has noted what sweeps did out of turn. `deletions` has the entries that went nowhere, and
//! `idle` the migrations that wrote nothing.

mod deletions;
mod idle;

use crate::experiment::Irregularity;
use crate::findings::Findings;
use crate::unit::{Afterwards, Evidence, Skipped, unit};

unit! {
    /// Each entry is converted once, and none is lost.
    Ledger "ledger" on Keys by |_| Afterwards(check);

    OwnOutput "own-output" Error as Origin
        "Resume after the last key, and write new keys under another prefix, as `rekey` does.",
    WrittenTwice "written-twice" Warning
        "If this is not a later stage, the entry is converted twice.",
    SweepIncomplete "sweep-incomplete" Warning as Omission
        "Go on until `next_key` leaves the map.",
    Skipped "entries-skipped" Warning as Omission
        "Check where each step resumes. If they are corrupt, quarantine or remove them: FRAME's iterators pass over those.",
    OutsidePrefixes "outside-prefixes" Error
        "Declare the prefix, or do not write there. Users are kept away only from what is declared.",
    Overwritten "overwritten" Warning
        "Change the order of the two, or merge with what is there.",
    WritesNothing "writes-nothing" Warning
        "Check its version guard and the names of its maps, or remove it if it has run before.",
    NothingToDo "writes-nothing" Note
        "Nothing, if this state is like the chain's.",
    Deleted "entries-deleted" Warning + Leads
        "Make sure that their owners are meant to lose them.",
    MostDeleted "entries-deleted" Error as Origin + SparesTheRest + Leads
        "The release still uses this item. If its owners are meant to lose these entries, allow this finding.",
    MoveLoses "move-incomplete" Warning as Layout
        "Move these entries too, or make sure that their owners are meant to lose them.",
    LeftBehind "move-incomplete" Warning as Layout
        "Move these entries too, or make sure that the new code still reads them here.",
    BackfillShort "move-incomplete" Warning as Layout
        "Fill in these entries too, or make sure that the new code does without them.",
}

fn check(Evidence { seen, study, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs_blocks()?;
    let missed = study.iter().flat_map(|study| study.missed.iter());
    for (irregularity, count, sighting) in seen.sweeps.irregularities.iter().chain(missed) {
        let then = sighting.earlier_block;
        let (kind, message) = match irregularity {
            Irregularity::OutsidePrefixes => {
                (Kind::OutsidePrefixes, "it wrote outside the prefixes that it declares".into())
            }
            Irregularity::OwnOutput => (
                Kind::OwnOutput,
                format!(
                    "its sweep came to an entry that it had written in block {then}, and converted it again"
                ),
            ),
            Irregularity::WrittenTwice => {
                (Kind::WrittenTwice, format!("it had already written this entry in block {then}"))
            }
            Irregularity::Overwritten => (
                Kind::Overwritten,
                format!("it replaced, unread, what another migration wrote in block {then}"),
            ),
            Irregularity::NeverListed => {
                (Kind::SweepIncomplete, "its sweep never came to this entry".into())
            }
            Irregularity::LeftUnconverted => (
                Kind::Skipped,
                "its sweep came to this entry, and left it in the old layout".into(),
            ),
        };
        findings.add_many(kind, sighting.place, count, || message);
    }
    study.inspect(|study| deletions::check(study, findings));
    idle::check(seen, findings);
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let clear = mbm_migrations::shapes::clear_item("drop-fee", FEE.item());
    (Gallery::unchanged().release().stepped(clear), Kind::Deleted)
}
