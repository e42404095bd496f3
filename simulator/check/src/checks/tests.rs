//! What holds for every check, whichever is added.

use super::Check;
use crate::{Finding, Options};
use mbm_chain::Settings;
use mbm_gallery::{Gallery, WORKS};
use mbm_runtime::{Chain, Release};

fn found(only: Check, release: Release) -> Vec<&'static str> {
    let chain = Chain::new(Release::new("old", 1).pallet(Gallery::unchanged())).upgrade(release);
    let upgrade = mbm_backends::native::upgrades(chain).next().unwrap();
    let options = Options {
        checks: [only].into(),
        settings: Settings::new(10, 0),
        aftermath_blocks: 20,
        ..Options::default()
    };
    let verdict =
        crate::check(&upgrade, mbm_chain::sample_state(&upgrade, WORKS.into()).unwrap(), &options);
    verdict.findings.iter().flat_map(Finding::with_consequences).map(|it| it.name).collect()
}

#[test]
fn each_check_alone_finds_its_fixtures_fault_and_not_in_a_sound_upgrade() {
    for check in Check::ALL {
        let Some((release, kind)) = check.unit().fixture.map(|make| make()) else { continue };
        let (name, faulty) = (kind.facts().name, found(check, release));
        assert!(faulty.contains(&name), "{check:?} finds {faulty:?}");
        assert!(!found(check, Gallery::sound().release()).contains(&name), "{check:?}");
    }
}

#[test]
fn a_finding_has_one_check() {
    for check in Check::ALL {
        for name in check.findings() {
            assert_eq!(
                Check::ALL.iter().filter(|it| it.findings().any(|own| own == name)).count(),
                1,
                "{name}"
            );
        }
    }
}
