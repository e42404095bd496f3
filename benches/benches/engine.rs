//! Criterion benchmarks of the engine's paths, a step by its number of items, and a whole upgrade.
//!
//! The paths come from `mbm_benches::engine`. Steps and upgrades are the demo's accounts migration,
//! on made-up state.
#![allow(missing_docs, reason = "criterion's macros make public functions")]

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use mbm_benches::{accounts, engine};
use mbm_primitives::{StepContext, SteppedMigration, Weight, WeightMeter};
use mbm_simulator::{Run, Settings, Upgrades};

fn paths(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("engine");
    for path in engine::paths() {
        group.bench_function(path.name, |bench| bench.iter(|| path.run(&mut path.state.session())));
    }
    for ids in engine::HISTORIC_COUNTS {
        let path = engine::clear_historic(ids);
        group.bench_function(BenchmarkId::new(path.name, ids), |bench| {
            bench.iter(|| path.run(&mut path.state.session()))
        });
    }
}

fn steps(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("step");
    for count in [1, 100, 10_000] {
        let state = accounts(count);
        group.throughput(Throughput::Elements(count)).bench_function(count.to_string(), |bench| {
            bench.iter(|| {
                let (mut session, mut meter) = (state.session(), WeightMeter::new(Weight::MAX));
                mbm_demo::MergeFrozen
                    .transactional_step(None, &mut StepContext::new(&mut session, &mut meter, 1))
            });
        });
    }
}

fn upgrades(criterion: &mut Criterion) {
    let (mut group, chain, state) = (
        criterion.benchmark_group("upgrade"),
        Upgrades::from(mbm_demo::chain()),
        accounts(100_000),
    );
    group.sample_size(10).throughput(Throughput::Elements(100_000));
    for name in ["accounts", "accounts-packed"] {
        let runtime = chain.get(name).expect("the demo has it");
        group.bench_function(name, |bench| {
            bench.iter(|| Run::new(runtime, state.clone(), Settings::default()).finish())
        });
    }
}

criterion_group!(benches, paths, steps, upgrades);
criterion_main!(benches);
