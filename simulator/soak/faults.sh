#!/usr/bin/env bash
# Shows that the simulation can fail. Each fault below is put back into a copy of the source, one at
# a time, and the seeds that CI runs must then find it, as a breach of the property that is named.
set -euo pipefail
cd "$(dirname "$0")/../.."
copy=$PWD/target/faults/source
export CARGO_TARGET_DIR=$PWD/target/faults/target CARGO_PROFILE_DEV_DEBUG=false
rm -rf "$copy" && mkdir -p "$copy"
git ls-files -z | xargs -0 cp --parents -t "$copy"
seeds=$(sed -n 's/^const SEEDS: u64 = \([0-9]*\);/\1/p' simulator/soak/tests/histories.rs)

# Arguments: the fault, a file, some text in it, its replacement, and words of the property.
put_back() {
    local original output
    original=$(<"$2")
    [[ $original == *"$3"* ]] || { echo "$2 no longer has: $3"; return 1; }
    printf '%s\n' "${original/"$3"/"$4"}" >"$copy/$2"
    (cd "$copy" && cargo build -q --locked -p mbm-soak --no-default-features --config 'build.rustflags=["-Awarnings"]')
    output=$(RAYON_NUM_THREADS=1 "$CARGO_TARGET_DIR/debug/mbm-soak" --histories "$seeds" --out "$copy") || true
    cp "$2" "$copy/$2"
    [[ $output == FAIL*"$5"* ]] || { printf 'NOT FOUND: %s\n%s\n' "$1" "$output"; return 1; }
    printf 'found: %s\n  %s\n' "$1" "${output%%$'\n'*}"
}

policy=pallet-migrations/src/policy executive=runtime/src/executive
# A user meets the entry that was converted twice, in no known layout, before the block is compared.
put_back "an online release converts again what a paused sweep had converted" \
    $policy/progress.rs 'let swept = self.sweep.get_or_insert_with(|| Swept::at_start(map.into()));' \
    'let swept = self.sweep.insert(Swept::at_start(map.into()));' "pallet code never reads the old layout"
put_back "a sweep converts again what a user had converted" \
    $policy/walk.rs 'walk.marks.next = walk.marks.first_after(&[], storage)?;' '' \
    "each entry is converted exactly once"
put_back "an entry that is mended in the old layout keeps its mark" \
    $policy/mend.rs '_ if swept.is_shared => storage.remove(&mark)?,' '' "each entry is converted exactly once"
put_back "hooks are not journalled" \
    $executive/hooks.rs 'if !is_journalled {' 'if true {' "a rollback restores everything"
put_back "hooks run during a rollback" \
    $executive/mod.rs 'if !block.is_undoing {' 'if true {' "the chain never halts"
put_back "a failed transaction keeps its writes" \
    $executive/transactions.rs '(None, Err(_)) => Ending::Rollback,' '(None, Err(_)) => Ending::Commit,' \
    "a failed transaction changes nothing"
put_back "a step waits for ever under a throttle" \
    $executive/service.rs 'percent.saturating_mul(2).min(100)' 'percent' "rescue ends every failure"
put_back "a late throttle slows the next upgrade" \
    $executive/governance.rs 'Call::suspend_upgrade if !has_upgrade' 'Call::suspend_upgrade if false' \
    "a late call does nothing"
