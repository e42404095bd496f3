//! Criterion benchmarks of the overlay and the trie, a thousand keys at a time.
//!
//! The keys are taken from the demo's state with 100,000 accounts. No migration or runtime is
//! timed.
#![allow(missing_docs, reason = "criterion's macros make public functions")]

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use mbm_benches::accounts;
use mbm_primitives::Storage;
use mbm_primitives::storage::{Ending, Overlay};
use std::hint::black_box;

const KEYS: usize = 1_000;

fn operations(criterion: &mut Criterion) {
    let state = accounts(100_000);
    let keys: Vec<_> = state.top().iter().step_by(100).take(KEYS).map(|entry| entry.key).collect();
    let written = |ending| {
        let mut overlay = Overlay::default();
        overlay.start_transaction();
        keys.iter()
            .try_for_each(|key| overlay.write(key, Some(&[1; 80])))
            .and(overlay.end_transaction(ending))
            .map(|()| overlay)
    };
    let mut group = criterion.benchmark_group("overlay");
    group.throughput(Throughput::Elements(KEYS as u64));
    group.bench_function("write", |bench| bench.iter(|| written(Ending::Commit)));
    group.bench_function("write and roll back", |bench| bench.iter(|| written(Ending::Rollback)));
    let overlay = written(Ending::Commit).expect("the keys are short");
    group.bench_function("get", |bench| {
        bench.iter(|| keys.iter().filter_map(|key| overlay.get(key, || None)).count())
    });
    group.bench_function("next key", |bench| {
        bench.iter(|| keys.iter().filter_map(|key| overlay.next_key(key, |_| None)).count())
    });
    group.finish();

    let mut group = criterion.benchmark_group("trie");
    group.throughput(Throughput::Elements(KEYS as u64));
    group.bench_function("build", |bench| bench.iter(|| accounts(KEYS as u64)));
    group.bench_function("iterate", |bench| {
        bench.iter(|| state.top().iter().take(KEYS).map(black_box).count())
    });
    group.bench_function("recorded get", |bench| {
        bench.iter_batched_ref(
            || state.session(),
            |session| keys.iter().try_for_each(|key| session.get(key).map(drop)),
            BatchSize::SmallInput,
        );
    });
    for (name, value) in
        [("commit writes on a fork", Some(&[1; 80][..])), ("commit removals on a fork", None)]
    {
        let mut session = state.session();
        keys.iter()
            .try_for_each(|key| session.write_in(None, key, value))
            .expect("the keys are short");
        let pending = session.finish();
        group.bench_function(name, |bench| {
            bench.iter_batched(
                || pending.clone(),
                |pending| state.clone().commit(pending),
                BatchSize::SmallInput,
            )
        });
    }
}

criterion_group!(benches, operations);
criterion_main!(benches);
