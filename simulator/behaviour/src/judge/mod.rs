//! Tells what differs between one act's effects on the two chains, and whether a changed constant explains it.

mod money;
mod writes;

use crate::act::{Act, Deed, STRANGER, USER};
use crate::effect::{Effect, Measure, Outcome};
use crate::scenario::{self, Expected};
use crate::side::Side;
use crate::twins::Twins;
use mbm_interface::Figure;
use mbm_primitives::Weight;
use mbm_text::{says, some_of, words};
use std::collections::BTreeSet;

const WHO_WORDS: &str =
    "admin allowed authorized origin owner permission permitted proxy sudo unauthorized";
const TOO_MUCH_WORDS: &str =
    "above big bound exceed exceeded exceeds full high large limit long many max overflow";
const TOO_LITTLE_WORDS: &str = "below existential few insufficient low min minimum short small";
#[derive(Clone, Debug, PartialEq)]
pub enum Nature {
    /// It worked, and now ends with this error.
    Fails(String),
    /// The same, though it still works with other arguments, or is refused for bytes that mbm made up.
    Stricter(String),
    /// It now fails, and that shows no harm: it did nothing, or mbm cannot give it the arguments that it needs.
    Harmless,
    /// It failed for who sent it, and now works.
    Opens,
    /// A filter or a barrier kept it out, and now lets it in.
    LetIn,
    /// A filter now keeps it out, where that is not shown to break anything.
    ShutOut,
    Money,
    Counts,
    /// It leaves something else in a pallet's storage.
    Writes,
    /// It weighs ten times as much, and more than half of a block.
    Heavier,
    /// The fee before and after.
    Fee(u128, u128),
    Traps,
    SendsNothing,
    SendsOther,
    /// It fails or moves other amounts, as this constant says it should.
    Explained(Figure),
    /// It no longer emits these events.
    Events(Vec<String>),
    /// It now reads the relay chain's block number.
    RelayClock,
}

impl Nature {
    /// Whether later acts could differ just because of it.
    pub(crate) fn splits_the_chains(&self) -> bool {
        matches!(self, Self::Money | Self::Writes | Self::Counts | Self::Traps)
    }
}

#[derive(Clone, Debug)]
pub struct Difference {
    pub nature: Nature,
    pub act: Act,
    /// Both sides, in a clause about the act.
    pub detail: String,
    /// The steps of a scenario that does the act after the upgrade, and expects what the old chain did.
    pub steps: Option<String>,
}

pub struct Trial<'a, 'r> {
    pub twins: &'a Twins<'r>,
    pub act: &'a Act,
    pub before: &'a Effect,
    pub after: &'a Effect,
    /// Each chain after the act.
    pub old_after: Option<&'a Side<'r>>,
    pub new_after: Option<&'a Side<'r>>,
}

pub fn is_filter(error: &str) -> bool {
    says(error, "filtered barrier")
}

/// Whether it is an error of the call itself, and so came after any filter.
fn is_past_filters(error: &str) -> bool {
    error.contains('.') && !is_filter(error) && !says(error, WHO_WORDS)
}

/// Whether no choice of arguments would avoid it.
pub fn is_outright(error: &str) -> bool {
    says(error, "filtered halts origin") || error.contains(" block")
}

fn stems(name: &str) -> BTreeSet<String> {
    let telling = words(name)
        .into_iter()
        .filter(|it| it.len() > 3 && !["many", "maximum", "minimum"].contains(&it.as_str()));
    telling.map(|it| it.trim_end_matches('s').into()).collect()
}

impl Trial<'_, '_> {
    fn difference(&self, nature: Nature, detail: String, expected: Expected) -> Difference {
        Difference {
            nature,
            act: self.act.clone(),
            detail,
            // A scenario cannot repeat the real blocks that led to it.
            steps: self
                .act
                .record
                .is_none()
                .then(|| scenario::steps(self.twins, self.act, expected)),
        }
    }

    pub fn differences(&self) -> Vec<Difference> {
        let [before, after] = &self.before.outcomes_with(self.after);
        let (nature, detail) = match (before, after) {
            (Outcome::Ok, Outcome::Ok) => return self.of_two_successes(),
            (Outcome::Ok, Outcome::Failed(error))
                if self.after.is_padded && error.contains('.') && !is_outright(error) =>
            {
                (
                    Nature::Harmless,
                    format!("worked, and with its new fields left empty now fails with: {error}"),
                )
            }
            (Outcome::Ok, Outcome::Failed(error)) if self.before.is_idle && !is_outright(error) => {
                (Nature::Harmless, format!("did nothing, and now fails with: {error}"))
            }
            // A call's place in its block was taken from the old chain.
            (Outcome::Ok, Outcome::Failed(error)) if says(error, "timepoint") => return Vec::new(),
            (Outcome::Ok, Outcome::Failed(error)) => {
                let trapped = if self.after.traps_assets() && !self.before.traps_assets() {
                    ", and its assets are trapped"
                } else {
                    ""
                };
                let nature = self
                    .bound_behind(error, true)
                    .map_or(Nature::Fails(error.clone()), Nature::Explained);
                (nature, format!("worked, and now fails with: {error}{trapped}"))
            }
            (Outcome::Failed(was), Outcome::Failed(is))
                if is_filter(is) && is_past_filters(was) =>
            {
                (Nature::ShutOut, format!("got past the filters, and now fails with: {is}"))
            }
            (Outcome::Failed(was), Outcome::Ok) if let Some(nature) = self.opening(was) => {
                (nature, format!("failed with {was}, and now works"))
            }
            (Outcome::Failed(was), Outcome::Failed(is))
                if is_filter(was) && is_past_filters(is) =>
            {
                (Nature::LetIn, format!("failed with {was}, and now gets past the filters"))
            }
            (Outcome::Failed(was), Outcome::Failed(is))
                if was == "BadOrigin"
                    && self.act.origin == STRANGER
                    && is_past_filters(is)
                    && self.blames_arguments(is) =>
            {
                (
                    Nature::LetIn,
                    format!("failed with {was}, and now only for its arguments, with {is}"),
                )
            }
            _ => return Vec::new(),
        };
        vec![self.difference(nature, detail, Expected::Outcome(before))]
    }

    /// Whether root got the same `error` on the old chain. The stranger has then come as far as root did.
    fn blames_arguments(&self, error: &str) -> bool {
        self.twins.old.perform(&self.act.by(crate::act::ROOT, crate::Sender::Root)).0.outcome.name()
            == error
    }

    /// What it means that an act which failed with `error` now works.
    fn opening(&self, error: &str) -> Option<Nature> {
        let is_by_nobody = self.act.origin.ends_with(STRANGER);
        if !matches!(self.act.deed, Deed::Call(_)) {
            return Some(if is_by_nobody { Nature::Opens } else { Nature::LetIn });
        }
        let name = error.rsplit('.').next().unwrap_or_default();
        // Such as `NotOwner`, `NotCandidate` or `NoPermission`.
        let is_about_who = says(name, WHO_WORDS)
            || is_by_nobody
                && words(name).first().is_some_and(|it| it == "not")
                && !says(name, "enough found");
        match self.bound_behind(error, false) {
            _ if is_filter(error) => Some(Nature::LetIn),
            Some(_) => None,
            None => {
                (is_about_who && (is_by_nobody || self.act.origin == USER)).then_some(Nature::Opens)
            }
        }
    }

    /// The constant that has moved a bound which `error` is about, to where it `bites` or no longer does.
    fn bound_behind(&self, error: &str, bites: bool) -> Option<Figure> {
        let (pallet, name) = error.split_once('.').unwrap_or(("", error));
        let is_near = |it: &&Figure| {
            it.pallet == pallet
                || it.pallet == self.act.pallet()
                || it.constant == "ExistentialDeposit" && says(error, "existential minimum")
        };
        let fits = |it: &&Figure| match (it.new < it.old) == bites {
            true => says(name, TOO_MUCH_WORDS) && !says(&it.constant, "min minimum"),
            false => says(name, TOO_LITTLE_WORDS) && !says(&it.constant, "max maximum"),
        };
        let fitting =
            Vec::from_iter(self.twins.setting.figures.iter().filter(is_near).filter(fits));
        let by_name = fitting.iter().find(|it| !stems(&it.constant).is_disjoint(&stems(name)));
        // An error such as `TooLong` names no bound, so any will do.
        let is_vague = words(name).iter().all(|it| {
            it == "too"
                || says(it, TOO_MUCH_WORDS)
                || says(it, TOO_LITTLE_WORDS)
                || says(it, "amount balance value")
        });
        by_name.or(fitting.first().filter(|_| is_vague)).map(|it| (*it).clone())
    }

    fn of_two_successes(&self) -> Vec<Difference> {
        let (before, after, token) = (self.before, self.after, &self.twins.setting.token);
        let mut found = Vec::from_iter(self.money().or_else(|| self.writes()));
        let mut add =
            |nature, detail, expected| found.push(self.difference(nature, detail, expected));
        if let Some((old, new)) = before
            .fee
            .zip(after.fee)
            .filter(|(old, new)| old != new && old.max(new) / 2 >= *old.min(new))
        {
            let payer = if let Deed::Message { payee, .. } = &self.act.deed {
                Some(&payee[..])
            } else {
                self.act.account()
            };
            add(
                Nature::Fee(old, new),
                format!("cost {}, and now costs {}", token.amount(old), token.amount(new)),
                self.balance_of(payer, Measure::Total),
            );
        }
        let half = self.twins.new.producer.description.block_limit.percent(50);
        let is_heavier =
            |(old, new): &(Weight, Weight)| !new.fits_in(half) && !new.fits_in(old.times(10));
        if let Some((old, new)) = before.weight.zip(after.weight).filter(is_heavier) {
            add(
                Nature::Heavier,
                format!(
                    "weighed {}, and now weighs {}",
                    mbm_text::weight(old),
                    mbm_text::weight(new)
                ),
                Expected::Outcome(&Outcome::Ok),
            );
        }
        if after.traps_assets() && !before.traps_assets() {
            add(Nature::Traps, "now leaves assets trapped".into(), Expected::Outcome(&Outcome::Ok));
        }
        if before.sent != after.sent {
            let [was, is] = [before, after]
                .map(|it| if it.sent.is_empty() { "nothing".into() } else { it.sent.join("; ") });
            let nature =
                if after.sent.is_empty() { Nature::SendsNothing } else { Nature::SendsOther };
            add(nature, format!("sent {was}, and now sends {is}"), Expected::Outcome(&Outcome::Ok));
        }
        // Only events of the call's own pallet are compared. Those of other pallets show how the call is
        // implemented, and those of `Balances` and `System` also come from paying its fee.
        let is_own = |name: &String| {
            name.split('.').next() == Some(self.act.pallet())
                && !["Balances", "System"].contains(&self.act.pallet())
        };
        let lost = Vec::from_iter(
            before.event_names().difference(&after.event_names()).filter(|it| is_own(it)).cloned(),
        );
        if !lost.is_empty() {
            add(
                Nature::Events(lost.clone()),
                format!("no longer emits {}", some_of(lost, 3)),
                Expected::Outcome(&Outcome::Ok),
            );
        }
        if after.reads_relay_number && !before.reads_relay_number && after.sent.is_empty() {
            add(
                Nature::RelayClock,
                "now reads the relay chain's block number".into(),
                Expected::Outcome(&Outcome::Ok),
            );
        }
        found
    }
}
