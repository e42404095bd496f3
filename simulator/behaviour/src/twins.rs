//! The chain that has upgraded and the one that has not, at the same moment.

use crate::act::Act;
use crate::cast::{Cast, fund};
use crate::effect::{Effect, Outcome};
use crate::judge::{Difference, Trial};
use crate::jump::advance;
use crate::side::Side;
use mbm_chain::{Producer, Way};
use mbm_interface::{Figure, changed_figures, token_of};
use mbm_primitives::Weight;
use mbm_text::Token;
use serde::Serialize;
use std::collections::BTreeSet;
use std::rc::Rc;

/// Why two chains cannot be given the same life.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Unpaired {
    #[error("mbm cannot run the old runtime on this state")]
    OldHalts,
    #[error("the metadata does not say how transactions are signed")]
    NoSigner,
    #[error("the upgraded chain builds no further block")]
    NewHalts,
}

/// One act on one chain, as results list it.
#[derive(Clone, Debug, Serialize)]
pub struct Figures {
    pub outcome: Outcome,
    #[serde(serialize_with = "amount")]
    pub fee: Option<u128>,
    #[serde(serialize_with = "weight")]
    pub weight: Option<Weight>,
}

/// As all JSON of mbm's has integers: a number if it fits 64 bits, and otherwise a decimal string.
fn amount<S: serde::Serializer>(amount: &Option<u128>, serializer: S) -> Result<S::Ok, S::Error> {
    let value = |it: u128| {
        u64::try_from(it).map_or_else(|_| it.to_string().into(), serde_json::Value::from)
    };
    amount.map(value).serialize(serializer)
}

fn weight<S: serde::Serializer>(weight: &Option<Weight>, serializer: S) -> Result<S::Ok, S::Error> {
    weight
        .map(|it| serde_json::json!({ "ref_time": it.ref_time, "proof_size": it.proof_size }))
        .serialize(serializer)
}

impl From<&Effect> for Figures {
    fn from(effect: &Effect) -> Self {
        Self { outcome: effect.outcome.clone(), fee: effect.fee, weight: effect.weight }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Row {
    pub call: String,
    pub origin: String,
    pub before: Figures,
    pub after: Figures,
    #[serde(skip)]
    pub(crate) act: Act,
}

/// What some acts came to.
#[derive(Clone, Debug, Default)]
pub struct Observations {
    pub rows: Vec<Row>,
    pub differences: Vec<Difference>,
    /// What could not be tried, each as a clause.
    pub gaps: Vec<String>,
}

impl Observations {
    /// Keeps one row for a call and an origin: the first that succeeded on the old chain, if any did.
    pub(crate) fn record(&mut self, act: &Act, before: &Effect, after: &Effect) {
        let row = Row {
            call: act.name.clone(),
            origin: act.origin.clone(),
            before: before.into(),
            after: after.into(),
            act: act.clone(),
        };
        let rank = |it: &Row| {
            (
                it.before.outcome == Outcome::Ok,
                it.after.outcome != Outcome::NotMade,
                it.before.outcome != it.after.outcome,
            )
        };
        match self.rows.iter_mut().rfind(|it| (&it.call, &it.origin) == (&row.call, &row.origin)) {
            Some(known) if rank(known) < rank(&row) => *known = row,
            Some(_) => {}
            None => self.rows.push(row),
        }
    }

    /// What a transfer costs on the new chain.
    pub fn transfer_fee(&self) -> Option<u128> {
        self.rows
            .iter()
            .filter(|it| it.call.starts_with("Balances.transfer"))
            .find_map(|it| it.after.fee)
    }

    /// The names of all that was tried, and of what succeeded on the old chain and was made on the new one too.
    pub fn coverage(&self) -> [BTreeSet<&str>; 2] {
        let succeeded = self
            .rows
            .iter()
            .filter(|it| it.before.outcome == Outcome::Ok && it.after.outcome != Outcome::NotMade);
        [self.rows.iter().map(|it| &*it.call).collect(), succeeded.map(|it| &*it.call).collect()]
    }
}

/// What holds for two chains, whatever is done on them.
pub struct Setting {
    pub cast: Cast,
    pub token: Token,
    /// The constants that the upgrade changes.
    pub figures: Vec<Figure>,
    /// The new chain's number when the upgrade had ended.
    pub start: u32,
}

#[derive(Clone)]
pub struct Twins<'r> {
    pub(crate) old: Side<'r>,
    pub(crate) new: Side<'r>,
    pub(crate) setting: Rc<Setting>,
    /// The acts that both have had, each with the new chain before it.
    pub(crate) history: Vec<Rc<(Act, Side<'r>)>>,
    /// The new chain with its actors funded, and before any of those.
    pub(crate) funded: Option<Rc<(Side<'r>, BTreeSet<Vec<u8>>)>>,
}

impl<'r> Twins<'r> {
    /// `control` is from before the block that was the new release's first. It is given as much time as
    /// `upgraded` has had since.
    pub fn new(control: &Producer<'r>, upgraded: &Producer<'r>) -> Result<Self, Unpaired> {
        let (mut old, mut new) = (control.fork_apart(), upgraded.fork_apart());
        new.produce(None).map_err(|_| Unpaired::NewHalts)?;
        let elapsed = new.description.pace_after(old.description)
            * new.block_number().saturating_sub(old.block_number());
        let blocks = elapsed.div_duration_f64(old.description.slot).round() as u32;
        advance(&mut old, blocks.max(1)).map_err(|_| Unpaired::OldHalts)?;
        let setting = Setting {
            cast: Cast::of(&old)
                .filter(|_| new.description.senders.is_some())
                .ok_or(Unpaired::NoSigner)?,
            token: token_of(old.state()),
            figures: changed_figures(old.schema, new.schema),
            start: new.block_number(),
        };
        Ok(Self {
            old: Side::new(old, None),
            new: Side::new(new, None),
            setting: setting.into(),
            history: Vec::new(),
            funded: None,
        })
    }

    /// The same with `actors` funded, and with each chain's way for root's calls found.
    pub(crate) fn with_actors(&self, actors: BTreeSet<Vec<u8>>) -> Self {
        let funds = self.setting.cast.funds(&self.old.producer, &actors);
        let funded = |side: &Side<'r>| {
            let mut producer = side.producer.fork();
            fund(&mut producer, &funds);
            producer
        };
        let (old, new) = (Side::new(funded(&self.old), None), Side::new(funded(&self.new), None));
        let funded = Self { funded: Some((new.clone(), actors).into()), old, new, ..self.clone() };
        let mut twins = funded.when_open().unwrap_or(funded);
        // A call can depend on how it comes, so root's are compared only if they come alike.
        let ways = Vec::from_iter(Way::ALL.into_iter().filter(|it| twins.old.obeys(*it)));
        twins.new.way = ways.iter().copied().find(|it| twins.new.obeys(*it));
        twins.old.way = twins.new.way.or(ways.first().copied());
        twins
    }

    /// The chains before the next block in which both have room for users, if one comes soon.
    pub(crate) fn when_open(&self) -> Option<Self> {
        let user = self.setting.cast.users()[0].clone();
        self.soon().find(|it| it.old.is_open(&user) && it.new.is_open(&user))
    }

    /// These chains, and the same after each of a few empty blocks.
    pub(crate) fn soon(&self) -> impl Iterator<Item = Self> + use<'r> {
        const MOST_BLOCKS: usize = 4;
        let mut last = None::<Self>;
        let first = self.clone();
        (0..MOST_BLOCKS).map_while(move |_| {
            last = Some(match last.take() {
                Some(it) => Self { old: it.old.later()?, new: it.new.later()?, ..it },
                None => first.clone(),
            });
            last.clone()
        })
    }

    /// Does `act` on both, and notes what differs. Returns the chains after it, if it succeeded alike.
    pub(crate) fn compare(&self, act: &Act, observed: &mut Observations) -> (Effect, Option<Self>) {
        let (old, new) = (&self.old, &self.new);
        let ((before, old), (after, new)) = rayon::join(|| old.perform(act), || new.perform(act));
        observed.record(act, &before, &after);
        let differences = Trial {
            twins: self,
            act,
            before: &before,
            after: &after,
            old_after: old.as_ref(),
            new_after: new.as_ref(),
        }
        .differences();
        let is_alike = before.outcomes_with(&after) == [Outcome::Ok, Outcome::Ok]
            && !after.is_padded
            && differences.iter().all(|it| !it.nature.splits_the_chains());
        observed.differences.extend(differences);
        let history = || {
            self.history.iter().cloned().chain([(act.clone(), self.new.clone()).into()]).collect()
        };
        let next = old.zip(new).filter(|_| is_alike).map(|(old, new)| Self {
            old,
            new,
            history: history(),
            ..self.clone()
        });
        (before, next)
    }

    /// Does `acts` together, and then each by itself whose outcomes differ. `known` has the old chain's.
    pub(crate) fn compare_outcomes(
        &self,
        acts: &[Act],
        known: Option<Vec<Outcome>>,
        observed: &mut Observations,
    ) {
        let (old, new) = (&self.old, &self.new);
        let (before, after) =
            rayon::join(|| known.unwrap_or_else(|| old.outcomes(acts)), || new.outcomes(acts));
        for (act, (before, after)) in acts.iter().zip(before.into_iter().zip(after)) {
            let is_made = ![&before, &after].contains(&&Outcome::NotMade);
            if before != after && is_made {
                self.compare(act, observed);
            } else {
                let [before, after] =
                    [before, after].map(|outcome| Effect { outcome, ..Effect::default() });
                observed.record(act, &before, &after);
            }
        }
    }
}
