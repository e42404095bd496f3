//! Compares the pallets' constants, by their decoded values.

use crate::{Comparison, Concern, Kind, Part};
use mbm_schema::show::side_by_side;
use mbm_schema::{Schema, TypeId};
use mbm_text::{Token, some_of, words};

/// The most fields of one constant that are shown.
const SHOWN_FIELDS: usize = 3;
/// Where balances have 64 bits, only a name tells an amount from a time.
const MONEY_WORDS: [&str; 6] = ["deposit", "fee", "bond", "stake", "balance", "amount"];

/// A number in a constant, whose value the upgrade changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Figure {
    pub pallet: String,
    pub constant: String,
    pub old: u128,
    pub new: u128,
    pub is_amount: bool,
}

impl Figure {
    pub fn name(&self) -> String {
        format!("{}.{}", self.pallet, self.constant)
    }

    /// Whether one value is at least `factor` times the other.
    pub fn differs_by(&self, factor: u128) -> bool {
        self.old.max(self.new) >= self.old.min(self.new).saturating_mul(factor)
    }

    /// `5 DOT -> 8 DOT`.
    pub fn course(&self, token: &Token) -> String {
        let plain = Token::default();
        let token = if self.is_amount { token } else { &plain };
        format!("{} -> {}", token.amount(self.old), token.amount(self.new))
    }
}

type Constant = (TypeId, Vec<u8>);

/// Each of the constant's numbers, and whether that is an amount.
fn numbers(schema: &Schema, name: &str, (ty, bytes): &Constant) -> Vec<(u128, bool)> {
    let balances = schema.interfaces.iter().find_map(|it| it.constants.get("ExistentialDeposit"));
    let words = words(name);
    let is_named = balances.is_some_and(|it| it.0 == *ty)
        && words.iter().any(|it| MONEY_WORDS.contains(&it.as_str()));
    let is_id = words.last().is_some_and(|it| it == "id");
    let spots = schema.spots(*ty, bytes).unwrap_or_default();
    spots
        .iter()
        .filter_map(|it| Some((it.number?, is_named || !is_id && schema.is_amount(it))))
        .collect()
}

/// Each constant of `old`, and that of its name in `new`.
fn pairs<'a>(
    old: &'a Schema,
    new: &'a Schema,
) -> impl Iterator<Item = (&'a str, &'a str, &'a Constant, Option<&'a Constant>)> {
    old.interfaces.iter().flat_map(move |pallet| {
        let later = new.interfaces.iter().find(|it| it.name == pallet.name);
        let own = pallet
            .constants
            .iter()
            .filter(|(name, _)| (&*pallet.name, name.as_str()) != ("System", "Version"));
        own.map(move |(name, it)| {
            (&*pallet.name, name.as_str(), it, later.and_then(|it| it.constants.get(name)))
        })
    })
}

/// The numbers that differ in the constants which kept their form.
pub fn changed_figures(old: &Schema, new: &Schema) -> Vec<Figure> {
    let mut figures = Vec::new();
    for (pallet, constant, was, is) in pairs(old, new) {
        let Some(is) = is.filter(|is| is.1 != was.1) else { continue };
        let (before, after) = (numbers(old, constant, was), numbers(new, constant, is));
        let changed = before
            .iter()
            .zip(&after)
            .filter(|(was, is)| before.len() == after.len() && was.0 != is.0);
        figures.extend(changed.map(|(&(old, is_amount), &(new, _))| Figure {
            pallet: pallet.into(),
            constant: constant.into(),
            old,
            new,
            is_amount,
        }));
    }
    figures
}

impl Comparison<'_> {
    pub(crate) fn constants(&mut self) {
        let figures = changed_figures(self.old, self.new);
        for (pallet, constant, was, is) in pairs(self.old, self.new) {
            let (name, rows) = (format!("{pallet}.{constant}"), self.old.value_rows(was.0, &was.1));
            let Some(is) = is else {
                self.add(Part::Constant, &name, Kind::Removed, "");
                continue;
            };
            let own = Vec::from_iter(figures.iter().filter(|it| it.name() == name));
            let rows = side_by_side(rows, self.new.value_rows(is.0, &is.1));
            // Another SS58 prefix spells the same account in another way.
            let differing = rows.iter().filter(|it| was.1 != is.1 && it.differs());
            let shown = differing.map(|row| {
                let is_it = |it: &&&Figure| {
                    [&row.before, &row.after].map(Option::as_deref)
                        == [it.old, it.new]
                            .map(|it| it.to_string())
                            .each_ref()
                            .map(|it| Some(it.as_str()))
                };
                let [before, after] =
                    [&row.before, &row.after].map(|it| it.as_deref().unwrap_or("none"));
                let course = own
                    .iter()
                    .find(is_it)
                    .map_or(format!("{before} -> {after}"), |it| it.course(self.token));
                if row.field.is_empty() { course } else { format!("{}: {course}", row.field) }
            });
            let detail = some_of(shown, SHOWN_FIELDS);
            if detail.is_empty() {
                continue;
            }
            let concern = match constant {
                "SS58Prefix" => Some(Concern::PrefixChanged),
                "ExistentialDeposit" if own.iter().any(|it| it.new > it.old) => {
                    Some(Concern::DepositRaised)
                }
                _ => own
                    .iter()
                    .any(|it| it.is_amount && it.differs_by(10))
                    .then_some(Concern::AmountChanged),
            };
            self.add(Part::Constant, &name, Kind::Changed, detail).concern =
                concern.map(|it| (it, name.clone()));
        }
        for (pallet, constant, _, _) in pairs(self.new, self.old).filter(|it| it.3.is_none()) {
            self.add(Part::Constant, &format!("{pallet}.{constant}"), Kind::Added, "");
        }
    }
}
