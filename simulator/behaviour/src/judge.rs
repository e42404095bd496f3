//! Tells what differs between one act's effects on the two chains, and whether a changed constant explains it.

use crate::act::{Act, Deed, STRANGER, USER};
use crate::effect::{Effect, Measure, Outcome, Purse};
use crate::scenario::{self, Expected};
use crate::side::Side;
use crate::twins::Twins;
use mbm_interface::Figure;
use mbm_text::{says, some_of, words};
use std::collections::BTreeSet;

const WHO_WORDS: &str =
    "admin allowed authorized origin owner permission permitted proxy sudo unauthorized";
const TOO_MUCH_WORDS: &str =
    "above big bound exceed exceeded exceeds full high large limit long many max overflow";
const TOO_LITTLE_WORDS: &str = "below existential few insufficient low min minimum short small";
/// Amounts that are worked out in another way can differ in their last digits.
const ROUNDING: u128 = 1_000_000;

#[derive(Clone, Debug, PartialEq)]
pub enum Nature {
    /// It worked, and now ends with this error.
    Fails(String),
    /// The same, though it still works with other arguments, or is refused for bytes that mbm made up.
    Stricter(String),
    /// It did nothing, and is now refused.
    Idle,
    /// It failed for who sent it, and now works.
    Opens,
    /// A filter or a barrier kept it out, and now lets it in.
    LetIn,
    /// A filter now keeps it out, where that is not shown to break anything.
    ShutOut,
    Money,
    Counts,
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
        matches!(self, Self::Money | Self::Counts | Self::Traps)
    }
}

#[derive(Clone, Debug)]
pub struct Difference {
    pub nature: Nature,
    pub act: Act,
    /// Both sides, in a clause about the act.
    pub detail: String,
    /// The steps of a scenario that does the act after the upgrade, and expects what the old chain did.
    pub steps: String,
}

pub struct Trial<'a, 'r> {
    pub twins: &'a Twins<'r>,
    pub act: &'a Act,
    pub before: &'a Effect,
    pub after: &'a Effect,
    pub old_after: Option<&'a Side<'r>>,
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
            steps: scenario::steps(self.twins, self.act, expected),
        }
    }

    pub fn differences(&self) -> Vec<Difference> {
        let (before, after) = (&self.before.outcome, &self.after.outcome);
        let (nature, detail) = match (before, after) {
            (Outcome::Ok, Outcome::Ok) => return self.of_two_successes(),
            (Outcome::Ok, Outcome::Failed(error))
                if self.after.is_padded && !is_outright(error) =>
            {
                return Vec::new();
            }
            (Outcome::Ok, Outcome::Failed(error)) if self.before.is_idle && !is_outright(error) => {
                (Nature::Idle, format!("did nothing, and now fails with: {error}"))
            }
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
            _ => return Vec::new(),
        };
        vec![self.difference(nature, detail, Expected::Outcome(before))]
    }

    /// What it means that an act which failed with `error` now works.
    fn opening(&self, error: &str) -> Option<Nature> {
        let is_by_nobody = self.act.origin.ends_with(STRANGER);
        if matches!(self.act.deed, Deed::Message { .. }) {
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
        let mut found = Vec::from_iter(self.money());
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
                self.balance_of(payer),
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
        // The events of other pallets tell how it is done, and those of the balances how its fee is.
        let is_own = |name: &String| {
            name.split('.').next() == Some(self.act.pallet()) && self.act.pallet() != "Balances"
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

    fn balance_of(&self, account: Option<&[u8]>) -> Expected<'_> {
        let record = account.zip(self.old_after).and_then(|(account, side)| {
            Some((account.into(), crate::cast::record_of(&side.producer, account)?))
        });
        record.map_or(Expected::Outcome(&Outcome::Ok), |(account, record)| {
            Expected::Record(account, record)
        })
    }

    /// By how much what the act does to `purse` changes on the old chain, in the time by which the two may be apart.
    fn drift(&self, purse: &Purse) -> u128 {
        const LEAST_BLOCKS: u32 = 20;
        let later = self.twins.old.later().map(|it| it.perform(self.act).0).filter(Effect::is_ok);
        let amount = |effect: &Effect| effect.money.get(purse).copied().unwrap_or(0);
        let blocks =
            LEAST_BLOCKS + 2 * (self.twins.new.producer.block_number() - self.twins.setting.start);
        later
            .map_or(0, |it| amount(&it).abs_diff(amount(self.before)).saturating_mul(blocks.into()))
    }

    /// By how much an account's balances on the two chains were apart already, as after transfers during the upgrade.
    fn head_start(&self, purse: &Purse) -> u128 {
        let free = |side: &Side| {
            mbm_schema::whole_number(
                &crate::cast::record_of(&side.producer, &purse.account)?["data"]["free"],
            )
        };
        let both = free(&self.twins.old)
            .zip(free(&self.twins.new))
            .filter(|_| purse.item == crate::cast::ACCOUNTS);
        both.map_or(0, |(old, new)| old.abs_diff(new))
    }

    /// The constant whose change makes an amount go from `old` to `new`: by itself, as a multiple, or as the base
    /// beside a price for each byte.
    fn price_behind(&self, old: i128, new: i128) -> Option<Figure> {
        const MAX_MULTIPLE: i128 = 100_000;
        let (old, new) =
            if old < 0 || new < 0 { (old.checked_neg()?, new.checked_neg()?) } else { (old, new) };
        let mut prices = Vec::from_iter(
            self.twins
                .setting
                .figures
                .iter()
                .filter(|it| it.is_amount && it.old.max(it.new) < 1 << 100),
        );
        prices.sort_by_key(|it| it.pallet != self.act.pallet());
        let explains = |price: &Figure, (old, new): (i128, i128)| {
            let step = price.new as i128 - price.old as i128;
            new.checked_sub(old).is_some_and(|gap| {
                gap % step == 0
                    && (1..MAX_MULTIPLE).contains(&(gap / step))
                    && gap / step * price.old as i128 <= old
            })
        };
        let with_base = |base: &&&Figure| {
            let rest = (old - base.old as i128, new - base.new as i128);
            prices.iter().any(|it| it.pallet == base.pallet && explains(it, rest))
        };
        prices
            .iter()
            .find(|it| explains(it, (old, new)))
            .or_else(|| prices.iter().find(with_base))
            .map(|it| (*it).clone())
    }

    /// The first purse that differs by more than fees, rounding and the passing of time explain.
    fn money(&self) -> Option<Difference> {
        let fees = self.before.fee.unwrap_or(0).saturating_add(self.after.fee.unwrap_or(0));
        let sides = |purse: &Purse| {
            [self.before, self.after].map(|it| it.money.get(purse).copied().unwrap_or(0))
        };
        let differs = |purse: &&Purse| {
            let [old, new] = sides(purse);
            let gap = old.abs_diff(new).saturating_sub(old.unsigned_abs() / ROUNDING);
            match purse.measure {
                Measure::Total => {
                    let beyond = gap.saturating_sub(fees).saturating_sub(self.head_start(purse));
                    beyond > 0 && beyond > self.drift(purse)
                }
                Measure::SetAside => gap > 0 && gap > self.drift(purse),
                // Fees alone can bring a pot into being.
                _ => gap > 0 && !self.only_gets_fees(purse, fees),
            }
        };
        let purses = BTreeSet::from_iter(self.before.money.keys().chain(self.after.money.keys()));
        let mut differing = purses
            .into_iter()
            .filter(differs)
            .map(|purse| (purse, self.explanation(purse, sides(purse))));
        let first = differing.next()?;
        let is_unexplained =
            |it: &(&Purse, Option<Figure>)| it.1.is_none() && it.0.measure <= Measure::SetAside;
        let (purse, figure) = if is_unexplained(&first) {
            first
        } else {
            differing.find(is_unexplained).unwrap_or(first)
        };

        let is_amount = purse.measure <= Measure::SetAside;
        let plain = mbm_text::Token::default();
        let token = if is_amount && purse.item == crate::cast::ACCOUNTS {
            &self.twins.setting.token
        } else {
            &plain
        };
        let [old, new] = sides(purse).map(|it| token.change(it));
        let what = match purse.measure {
            Measure::Total => "the balance",
            Measure::SetAside => "what is held, reserved or frozen",
            Measure::Consumers => "the consumers",
            Measure::Providers => "the providers",
            Measure::Sufficients => "the sufficients",
        };
        let who = match self.act.account() == Some(&purse.account) {
            true => "its sender".into(),
            false => self.twins.old.schema().show_account(&purse.account),
        };
        let nature = figure
            .map_or(if is_amount { Nature::Money } else { Nature::Counts }, Nature::Explained);
        let detail = format!(
            "changed {what} of {who} in {} by {old}, and now changes it by {new}",
            purse.item
        );
        Some(self.difference(nature, detail, self.balance_of(Some(&purse.account))))
    }

    fn only_gets_fees(&self, purse: &Purse, fees: u128) -> bool {
        let total = Purse { measure: Measure::Total, ..purse.clone() };
        let gains = [self.before, self.after].map(|it| it.money.get(&total).copied().unwrap_or(0));
        gains != [0, 0] && gains.iter().all(|it| u128::try_from(*it).is_ok_and(|it| it <= fees))
    }

    fn explanation(&self, purse: &Purse, [old, new]: [i128; 2]) -> Option<Figure> {
        let was_paid_here = |it: &std::rc::Rc<(Act, Side)>| it.0.pallet() == self.act.pallet();
        match purse.measure {
            // A deposit from before the upgrade comes back as it was paid, whatever a new one costs.
            Measure::SetAside if old < 0 && !self.twins.history.iter().any(was_paid_here) => None,
            Measure::SetAside => self.price_behind(old, new),
            Measure::Total => {
                let [old_fee, new_fee] =
                    [self.before, self.after].map(|it| it.fee.unwrap_or(0) as i128);
                self.price_behind(old, new).or_else(|| {
                    self.price_behind(old.checked_add(old_fee)?, new.checked_add(new_fee)?)
                })
            }
            _ => None,
        }
    }
}
