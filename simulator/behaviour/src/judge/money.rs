//! Compares what an act does to balances, holds and reference counts.

use super::{Difference, Nature, Trial};
use crate::act::Act;
use crate::effect::{Effect, Measure, Outcome, Purse};
use crate::scenario::Expected;
use crate::side::Side;
use mbm_interface::Figure;
use std::collections::BTreeSet;

/// Amounts that are worked out in another way can differ in their last digits.
pub const ROUNDING: u128 = 1_000_000;

impl Trial<'_, '_> {
    /// What a scenario is to expect of an account's record. Fees may differ a little on a sound release, so a free
    /// balance is expected only up to the digit in which the two chains part.
    pub(super) fn balance_of(&self, account: Option<&[u8]>, measure: Measure) -> Expected<'_> {
        let expected = |account: &[u8]| {
            let [old, new] = [self.old_after?, self.new_after?]
                .map(|it| crate::cast::record_of(&it.producer, account));
            let (mut old, new) = (old?, new?);
            let [was, is] = [&old, &new]
                .map(|it| mbm_schema::whole_number(&it["data"]["free"]).unwrap_or(0).to_string());
            let common = was.chars().zip(is.chars()).take_while(|(was, is)| was == is).count();
            let (data, free) = (
                old.get_mut("data")?.as_object_mut()?,
                format!("{}*", &was[..was.len().min(common + 1)]),
            );
            data.retain(|name, _| name.contains("reserved") || name.contains("frozen"));
            old.as_object_mut()?.retain(|name, _| name != "nonce");
            Some(Expected::Record(
                account.into(),
                if measure == Measure::Total {
                    serde_json::json!({ "data": { "free": free } })
                } else {
                    old
                },
            ))
        };
        account.and_then(expected).unwrap_or(Expected::Outcome(&Outcome::Ok))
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
    pub(super) fn price_behind(&self, old: i128, new: i128) -> Option<Figure> {
        const MAX_MULTIPLE: i128 = 100_000;
        let (old, new) =
            if old < 0 || new < 0 { (old.checked_neg()?, new.checked_neg()?) } else { (old, new) };
        let has_written = |pallet: &str| {
            self.before
                .writes
                .keys()
                .any(|key| self.twins.old.schema().pallet_of(key) == Some(pallet))
        };
        let is_involved = |it: &Figure| {
            it.pallet == self.act.pallet()
                || it.constant == "ExistentialDeposit"
                || has_written(&it.pallet)
        };
        let mut prices = Vec::from_iter(
            self.twins
                .setting
                .figures
                .iter()
                .filter(|it| it.is_amount && it.old.max(it.new) < 1 << 100 && is_involved(it)),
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
    pub(super) fn money(&self) -> Option<Difference> {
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
                // Fees alone can bring a pot into being, here or during the upgrade.
                _ => gap > 0 && !self.only_gets_fees(purse, fees) && self.head_start(purse) == 0,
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
        Some(self.difference(nature, detail, self.balance_of(Some(&purse.account), purse.measure)))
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
