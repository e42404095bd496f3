//! The check `loading`: what the code imports and exports, against what nodes have and need, and whether
//! the functions that only nodes call still answer.

use super::Check;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::{Misfit, Objection, Producer};

unit! {
    /// A node would load the code, and find what it needs in it.
    Loading "loading" on Blocks with Shipping by |_| Afterwards(check);

    Unloadable "unloadable" Error + Leads
        "Build the runtime again with substrate-wasm-builder, and give the file that it writes.",
    TestBuild "test-build" Error + Leads
        "Build the release without `runtime-benchmarks` and `try-runtime`. A try-runtime build belongs in --try-runtime.",
    UnknownImport "unknown-import" Error + Leads
        "Remove the code that needs it. If all of this chain's nodes have been given that function, allow this finding.",
    WrongImport "wrong-import" Error + Leads
        "Build all of the runtime against one release of Polkadot SDK.",
    MissingExport "missing-export" Error + Leads
        "Put it back, in `impl_runtime_apis!` or with `register_validate_block!`.",
    ApiFails "api-fails" Error + Leads
        "Correct that function. Blocks can be built without it, and a node cannot do its work.",
    VersionMismatch "version-mismatch" Error
        "Have `Core_version` return the constant that `#[sp_version::runtime_version]` marks.",
    NodesFirst "upgrade-nodes-first" Warning
        "Have all nodes upgraded to a release with that function before the runtime is.",
    NewImport "new-import" Note
        "Nothing, unless some nodes are older than the runtime that they run.",
}

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    for objection in &seen.start.enacted.enactment.objections {
        let Objection::Loading(misfit) = objection else { continue };
        let (kind, subject) = match misfit {
            Misfit::Unloadable(_) => (Kind::Unloadable, None),
            Misfit::BenchmarkingBuild(_) | Misfit::TryRuntimeBuild => (Kind::TestBuild, None),
            Misfit::UnknownImport(name) => (Kind::UnknownImport, Some(name.as_str())),
            Misfit::WrongImport { name, .. } => (Kind::WrongImport, Some(name.as_str())),
            Misfit::MissingExport { name, .. } | Misfit::WrongExport { name, .. } => {
                (Kind::MissingExport, Some(name.as_str()))
            }
            Misfit::MissingApi { name, .. } => (Kind::MissingExport, Some(*name)),
            Misfit::VersionMismatch { .. } => (Kind::VersionMismatch, None),
            Misfit::UncommonImport(name) | Misfit::YoungImport { name, .. } => {
                (Kind::NodesFirst, Some(name.as_str()))
            }
            Misfit::NewImport(_) => (Kind::NewImport, None),
        };
        findings.add(kind, Place { call: subject, ..Place::default() }, || misfit.to_string());
    }
    let is_compared = compare_answers(seen, findings).is_some();
    findings.leave_out(Check::Loading, match seen.start.enacted.blocks.is_empty() {
        true => Some("whether the chain's nodes have what the code needs, as there is no old runtime to compare"),
        false => (!is_compared).then_some("the functions that only nodes call"),
    });
    seen.start
        .is_yet_to_start()
        .then_some(())
        .ok_or("the upgrade has already started on this state".into())
}

fn answers_around_a_block(mut producer: Producer) -> Option<Vec<(&'static str, Option<String>)>> {
    producer.settings.tx_per_block = producer.settings.tx_per_block.min(1);
    producer.receive_traffic();
    let (parent, block) = (producer.state().clone(), producer.produce(None).ok()?);
    Some(block.runtime.answer_nodes(&parent, &block.outcome, producer.state()))
}

/// A function that fails under the old runtime too may only need what mbm does not give it.
fn compare_answers(seen: &Experiment, findings: &mut Findings) -> Option<()> {
    seen.migrated().ok()?;
    let answers = answers_around_a_block(seen.run.producer.fork())?;
    if answers.iter().any(|(_, failure)| failure.is_some()) {
        let before = answers_around_a_block(seen.control()?)?;
        for (function, failure) in answers {
            if let Some(cause) = failure.filter(|_| before.contains(&(function, None))) {
                let place = Place { call: Some(function), ..Place::default() };
                findings.add(Kind::ApiFails, place, || {
                    format!("{cause}, and under the old runtime it worked")
                });
            }
        }
    }
    Some(())
}
