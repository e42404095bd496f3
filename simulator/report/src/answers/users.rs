//! What changes for users and wallets.

use super::{Found, is_fully_checked, thin_state};
use crate::document::{Anchor, Answer, Line, Tone};
use crate::glossary::Concern;
use crate::{Rehearsed, interface};
use mbm_chain::Ability;
use mbm_check::Severity;
use mbm_text::count;

pub fn answer(result: &Rehearsed) -> Answer {
    let found = Found::about(Concern::Users, result.verdict());
    let (tone, first) = match (found.tone(), result.verdict()) {
        (Some(Tone::Bad), _) => {
            (Tone::Bad, format!("Something breaks for them: {}.", found.tally()))
        }
        (Some(tone), _) => (tone, format!("They would notice something: {}.", found.tally())),
        (None, None) => (Tone::Neutral, "Not known, as no checks were run.".into()),
        _ if result.run.failure().is_some() => {
            (Tone::Neutral, "Not known, as the upgrade failed.".into())
        }
        _ if !result.run.description.has(Ability::Shipping) => (
            Tone::Neutral,
            "Not known. Calls, fees and wallets are compared only for a `.wasm` file.".into(),
        ),
        (None, Some(verdict))
            if verdict
                .findings
                .iter()
                .any(|it| it.severity != Severity::Note || it.allowed_by.is_some()) =>
        {
            let unchecked = if is_fully_checked(verdict, Concern::Users) {
                ""
            } else {
                " Not all of the checks for that ran."
            };
            (
                Tone::Neutral,
                format!(
                    "What the other answers name may hit them. Nothing else was found.{unchecked}"
                ),
            )
        }
        (None, Some(verdict)) if !is_fully_checked(verdict, Concern::Users) => {
            (Tone::Neutral, "Not known, as not all of the checks for that ran.".into())
        }
        _ if let Some(reason) = thin_state(result) => {
            (Tone::Neutral, format!("Nothing that was tried breaks, but {reason}."))
        }
        _ => (Tone::Good, "Nothing that was tried breaks, and no fee doubles.".into()),
    };
    let changes = result
        .verdict()
        .and_then(|it| it.exhibits.interface.as_ref())
        .map_or(0, |it| it.changes.len());
    let listed = (changes > 0 && found.grave.is_empty()).then(|| {
        let text = format!(
            "Authors of wallets and indexers should read {}.",
            count(changes as u64, "smaller change")
        );
        Line::to(Anchor::Section(interface::TITLE), text)
    });
    super::answer(Concern::Users, tone, first, found.lines().into_iter().chain(listed))
}
