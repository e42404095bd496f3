//! The result of `run` and of `check` as JSON. Every member here is kept in later releases.

use crate::{Rehearsed, Subject, behaviour, enactment, interface, openness, provenance};
use mbm_chain::records::CursorView;
use mbm_chain::replicas::Replicas;
use mbm_chain::status::ChainStatus;
use mbm_chain::summary::Summary;
use mbm_chain::{Block, Releases, Run};
use mbm_check::{CheckStatus, Finding, Verdict};
use mbm_primitives::Label;
use mbm_text::hex;
use mbm_text::json::merged;
use serde_json::{Value, json};

impl Rehearsed<'_> {
    pub fn json(&self) -> Value {
        let (description, summary) = (&self.run.description, &self.summary);
        let own = match self.subject {
            Subject::Run { replicas, events, .. } => of_run(self.run, summary, replicas, events),
            Subject::Check { verdict, reproduce } => of_check(verdict, reproduce),
            Subject::Live(live) => json!(live.status),
        };
        let shared = json!({
            "upgrade": description.name,
            "upgrade_of": description.chain,
            "provenance": provenance::json(self.provenance),
            "paused_blocks": summary.paused_blocks,
            "paused_minutes": summary.paused_minutes(),
            "bound_by": summary.limit,
        });
        let data = self
            .comparison()
            .map(|it| json!({ "ledger": it.ledger, "changes": it.changes, "shown": it.shown }));
        let of_a_blob = [
            enactment::json(&self.run.enacted),
            self.verdict().and_then(enactment::validation_json),
            self.verdict().and_then(|it| it.exhibits.interface.as_ref()).map(interface::json),
            self.verdict().and_then(|it| it.exhibits.replayed.as_ref()).map(crate::replay::json),
            self.verdict().map(|it| behaviour::json(&it.exhibits)),
            self.verdict().and_then(|it| openness::json(&it.exhibits, description.has_lane)),
        ];
        merged([shared, own].into_iter().chain(data).chain(of_a_blob.into_iter().flatten()))
    }
}

fn of_check(verdict: &Verdict, reproduce: &dyn Fn(&Finding) -> String) -> Value {
    let finding = |finding: &Finding| {
        let more = json!({ "reproduce": reproduce(finding), "allowance": finding.allowance() });
        merged([json!(finding), more])
    };
    json!({
        "verdict": verdict.standing(),
        "almost_no_data": verdict.few_keys.is_some(),
        "skipped_checks": verdict.count(CheckStatus::Skipped),
        "unmatched_allow": verdict.unmatched_allow,
        "checks": verdict.checks,
        "findings": verdict.findings.iter().map(finding).collect::<Vec<_>>(),
    })
}

fn of_run(run: &Run, summary: &Summary, replicas: &Replicas, events: &[Vec<u8>]) -> Value {
    let (status, failure) = (
        ChainStatus::of(&run.producer, false, replicas, &Releases::of([run.upgrade])),
        run.failure(),
    );
    let event = |(extrinsic, event): (Option<u32>, _)| {
        merged([event].into_iter().chain(extrinsic.map(|at| json!({ "from_extrinsic": at }))))
    };
    let block = |(block, events): (&Block, &Vec<u8>)| {
        let declared = block.built.declared;
        let mut members = json!({
            "number": block.built.number,
            "state_root": hex(&block.state_root),
            "paused": block.built.paused,
            "declared": { "ref_time": declared.ref_time, "proof_size": declared.proof_size },
            "proof_size": block.proof_size,
            "transactions": block.transactions,
            "events": Vec::from_iter(run.schema.events_by_extrinsic(events).into_iter().map(event)),
        });
        if let Some(execution) = block.built.execution {
            members["execution_micros"] = execution.micros.into();
            members["wasm_memory_bytes"] = execution.memory_bytes.into();
        }
        members
    };
    json!({
        "outcome": run.outcome_name(),
        "error": failure.map(|failure| &failure.message),
        "failure": failure.map(|failure| json!({
            "migration": failure.migration.as_ref().map(|id| Label(id).to_string()),
            "key": failure.key.as_deref().map(hex),
            "resume_cursor": failure.cursor.as_ref().map(CursorView::from),
            "halts_chain": run.has_halted(),
        })),
        "state_version": run.state().version().number(),
        "state_root": hex(&run.state().root()),
        "over_limit_blocks": summary.over_limit_blocks,
        "migrations": summary.migrations,
        "skipped_migrations": summary.skipped.iter().map(|index| run.migration_id(*index)).collect::<Vec<_>>(),
        "notes": Vec::from_iter(run.enacted.enactment.objections.iter().map(ToString::to_string)),
        "rollup": status.rollup,
        "replicas": status.replicas,
        "blocks": run.blocks().iter().zip(events).map(block).collect::<Vec<_>>(),
    })
}
