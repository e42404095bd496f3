//! A finding names the migration at fault, and is a warning only if there is something to decide.

use crate::gallery::*;
use mbm_migrations::shapes;
use mbm_primitives::Weight;
use mbm_primitives::storage::{Identity, Map};
use mbm_simulator::check::{Severity, Verdict};

fn blamed<'v>(verdict: &'v Verdict, name: &str) -> Vec<(Severity, Option<&'v str>)> {
    let findings = verdict.findings.iter().filter(|it| it.name == name);
    findings.map(|it| (it.severity, it.migration.as_deref())).collect()
}

#[test]
fn the_work_of_one_migration_is_not_put_down_to_the_next_in_its_block() {
    let free = ByHand { cost: Weight::ZERO, ..ByHand::sound() };
    let release = Gallery::widened_by(move || free).release();
    let release = release.stepped(shapes::clear_pallet("drop-lottery", "Lottery"));
    let verdict = Trial { works: 1_000, ..Trial::default() }.verdict(release);
    for (name, severity) in
        [("undeclared-proof", Severity::Error), ("undeclared-work", Severity::Warning)]
    {
        assert_eq!(blamed(&verdict, name), [(severity, Some("by-hand"))], "{verdict}");
    }
    assert!(
        verdict.to_string().contains("`by-hand` and `drop-lottery` share this block"),
        "{verdict}"
    );
}

#[test]
fn writing_nothing_is_a_note_for_an_empty_map_and_a_warning_for_an_unknown_one() {
    let empty = Trial { works: 0, ..Trial::default() }.verdict(Gallery::sound().release());
    assert_eq!(blamed(&empty, "writes-nothing"), [(Severity::Note, Some("widen"))], "{empty}");

    const MISSPELT: Map<Identity, u32, u32> = Map::new("Gallery", "Wroks");
    let sweep = shapes::translate("bump", MISSPELT, MISSPELT, |price, _| Ok(price + 1));
    let misspelt = Trial::default().verdict(Gallery::unchanged().release().stepped(sweep));
    assert_eq!(blamed(&misspelt, "writes-nothing"), [(Severity::Warning, Some("bump"))]);
}
