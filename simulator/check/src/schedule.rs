//! The order in which rules conclude, and which of them do so beside the others.
//!
//! The result does not depend on the number of cores: each rule reads only the findings of those before it on its own thread.

use crate::Check;
use crate::findings::Findings;
use crate::unit::{Evidence, Rule, Skipped};
use mbm_chain::Ability;
use std::collections::BTreeMap;

pub type Rules = Vec<(Check, Box<dyn Rule>)>;
pub type Ran = BTreeMap<Check, Result<(), Skipped>>;

/// These build blocks on forks of their own, and need neither the study, the twins nor others' findings. `weight` reads the validators' times.
const ASIDE: [Check; 5] =
    [Check::Validators, Check::Weight, Check::Rerun, Check::Recovery, Check::Aftermath];
/// It leaves out what `aftermath` has found.
const AFTER_THOSE: Check = Check::Time;
/// About what bringing the upgrade onto the chain and running it costs, in the units of `cost`.
const UPGRADE_COST: u32 = 10;

/// About how long a check takes. The first that needs the made-up calls pays for them.
fn cost(check: Check) -> u32 {
    match check {
        Check::Isolation => 25,
        Check::Replay | Check::Aftermath => 10,
        Check::Calls | Check::Resume | Check::Validators => 5,
        _ => 1,
    }
}

/// Tells the caller of each stage, and of the share of the work that is done before it.
pub struct Progress<'a> {
    report: &'a mut dyn FnMut(&str, f64),
    done: u32,
    all: u32,
}

impl<'a> Progress<'a> {
    pub fn start(rules: &Rules, report: &'a mut dyn FnMut(&str, f64)) -> Self {
        report("running the upgrade", 0.0);
        Self {
            report,
            done: UPGRADE_COST,
            all: UPGRADE_COST + rules.iter().map(|it| cost(it.0)).sum::<u32>(),
        }
    }

    fn enter(&mut self, check: Check) {
        (self.report)(
            &format!("checking {}", check.name()),
            f64::from(self.done) / f64::from(self.all),
        );
        self.done += cost(check);
    }
}

fn in_turn(
    rules: Rules,
    evidence: &Evidence,
    findings: &mut Findings,
    mut enter: impl FnMut(Check),
) -> Ran {
    let conclude = |(check, mut rule): (Check, Box<dyn Rule>)| {
        enter(check);
        (check, rule.conclude(evidence, findings))
    };
    rules.into_iter().map(conclude).collect()
}

pub fn conclude(
    mut rules: Rules,
    evidence: &Evidence,
    findings: &mut Findings,
    progress: &mut Progress,
) -> Ran {
    // Linked code logs through the process's logger, which serves one block at a time.
    let is_shared = evidence.seen.description.has(Ability::Interruption);
    let aside = Vec::from_iter(rules.extract_if(.., |it| is_shared && ASIDE.contains(&it.0)));
    let last =
        rules.split_off(rules.iter().position(|it| it.0 >= AFTER_THOSE).unwrap_or(rules.len()));
    progress.all -= aside.iter().map(|it| cost(it.0)).sum::<u32>();
    let (seen, options) = (evidence.seen, evidence.options);
    let mut ran = std::thread::scope(|scope| {
        let beside = scope.spawn(move || {
            let mut own = Findings::default();
            (in_turn(aside, &Evidence::new(seen, options, None, None), &mut own, drop), own)
        });
        let mut ran = in_turn(rules, evidence, findings, |it| progress.enter(it));
        let (also, own) = beside.join().unwrap_or_else(|it| std::panic::resume_unwind(it));
        findings.merge(own);
        ran.extend(also);
        ran
    });
    ran.extend(in_turn(last, evidence, findings, |it| progress.enter(it)));
    ran
}
