#!/usr/bin/env bash
# Shows that the simulation can fail. The faults below are put back into a copy of the source, each behind a
# switch. With one switched on, the seeds that CI runs must find it, as a breach of the property that is named.
#
# With --frame it does the same for the lane, whose tests must find each fault. That needs a long build, so
# without the flag it only makes sure that those faults still fit the source.
set -euo pipefail
cd "$(dirname "$0")/../.."
root=$PWD copy=$PWD/target/faults/source
export CARGO_PROFILE_DEV_DEBUG=false RUST_LOG=off
rm -rf "$copy" && mkdir -p "$copy"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$copy"
cd "$copy"
seeds=$(sed -n 's/^const SEEDS: u64 = \([0-9]*\);/\1/p' simulator/soak/tests/histories.rs)

for crate in pallet-migrations runtime frame; do
    sed -i '1i #![allow(warnings)]' $crate/src/lib.rs
    cat >>$crate/src/lib.rs <<'RUST'
fn is_put_back(fault: usize) -> bool {
    extern crate std;
    static CHOSEN: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CHOSEN.get_or_init(|| std::env::var("MBM_FAULT").unwrap().parse().unwrap()) == fault
}
RUST
done

faults=() signs=()
# Arguments: the fault, a file, some text in it, its replacement with FAULT as the switch, and what must fail.
put_back() {
    local source
    source=$(<"$2")
    [[ $source == *"$3"* ]] || { echo "$2 no longer has: $3"; return 1; }
    printf '%s\n' "${source/"$3"/"${4//FAULT/crate::is_put_back(${#faults[@]})}"}" >"$2"
    faults+=("$1") signs+=("$5")
}

# Arguments: the number of a fault, the output of the run that was to find it, and a pattern for that.
judge() {
    # shellcheck disable=SC2053
    [[ $2 == $3 ]] || { printf 'NOT FOUND: %s\n%s\n' "${faults[$1]}" "$2"; return 1; }
    printf 'found: %s\n  %s\n' "${faults[$1]}" "${signs[$1]}"
}

policy=pallet-migrations/src/policy executive=runtime/src/executive
# A user meets the entry that was converted twice, in no known layout, before the block is compared.
put_back "an online release converts again what a paused sweep had converted" \
    $policy/progress.rs 'let swept = self.sweep.get_or_insert_with(|| Swept::at_start(map.into()));' \
    'if FAULT { self.sweep = None } let swept = self.sweep.get_or_insert_with(|| Swept::at_start(map.into()));' \
    "pallet code never reads the old layout"
put_back "a sweep converts again what a user had converted" \
    $policy/walk.rs 'walk.marks.next = walk.marks.first_after(&[], storage)?;' \
    'if !FAULT { walk.marks.next = walk.marks.first_after(&[], storage)?; }' "each entry is converted exactly once"
put_back "an entry that is mended in the old layout keeps its mark" \
    $policy/mend.rs '_ if swept.is_shared => storage.remove' '_ if swept.is_shared && !FAULT => storage.remove' \
    "each entry is converted exactly once"
put_back "hooks are not journalled" \
    $executive/hooks.rs 'if !is_journalled {' 'if !is_journalled || FAULT {' "a rollback restores everything"
put_back "hooks run during a rollback" \
    $executive/mod.rs 'if !block.is_undoing {' 'if !block.is_undoing || FAULT {' "the chain never halts"
put_back "a failed transaction keeps its writes" \
    $executive/transactions.rs '(None, Err(_)) => Ending::Rollback,' \
    '(None, Err(_)) => if FAULT { Ending::Commit } else { Ending::Rollback },' "a failed transaction changes nothing"
put_back "a step waits for ever under a throttle" \
    $executive/service.rs 'percent.saturating_mul(2)' 'percent.saturating_mul(if FAULT { 1 } else { 2 })' \
    "rescue ends every failure"
put_back "a late throttle slows the next upgrade" \
    $executive/governance.rs 'Call::suspend_upgrade if !has_upgrade' 'Call::suspend_upgrade if !has_upgrade && !FAULT' \
    "a late call does nothing"
in_soak=${#faults[@]}

lane=frame/src/lane online=frame/src/online/raw.rs histories=every_entry_is_converted_once
put_back "the calls that bring new code wait" \
    $lane/calls.rs 'CODE_CALLS.contains(' '!FAULT && CODE_CALLS.contains(' $histories
put_back "a pool refuses new code after a failure" \
    $lane/executive.rs '_ if is_transactional() =>' '_ if FAULT && is_transactional() => Held::<T>::exists(), _ if is_transactional() =>' \
    $histories
put_back "on_idle runs on half-migrated data" \
    $lane/executive.rs 'Some(Phase::Finalization) =>' 'Some(Phase::Finalization) => !FAULT &&' $histories
put_back "on_poll runs on half-migrated data" \
    $lane/executive.rs 'Some(Phase::ApplyExtrinsic(_)) =>' 'Some(Phase::ApplyExtrinsic(_)) => !FAULT &&' $histories
put_back "scheduled calls are read with no limit" \
    $lane/scheduler.rs 'let reading = len.map(fetched)' 'let reading = len.filter(|_| !FAULT).map(fetched)' $histories
put_back "a migration that was given up starts again" \
    $lane/service.rs 'GivenUp::<T>::insert(migration, ());' 'if !FAULT { GivenUp::<T>::insert(migration, ()); }' $histories
put_back "an online map hides an old value with trailing bytes" \
    $online 'F::Old::decode(&mut old)?' \
    'if FAULT { <F::Old as codec::DecodeAll>::decode_all(&mut old)? } else { F::Old::decode(&mut old)? }' \
    bytes_that_are_left_over
put_back "a pallet is reset again after the swap" \
    frame/src/reset.rs 'ROUND == 1 &&' 'ROUND == 1 && !FAULT &&' a_reset_that_the_stock_pallet_has_made
put_back "governance's calls may use migrating data" \
    $lane/soundness/mod.rs 'migrations::check_exemptions::<T>(&accepted, exempt_queue);' \
    'if !FAULT { migrations::check_exemptions::<T>(&accepted, exempt_queue); }' a_mistake_that_would_open_more
put_back "a wrong version turns an online map's conversion off" \
    $lane/service.rs 'Self::with_wrong_version()?' 'Self::with_wrong_version()?.filter(|_| !FAULT)' whose_version_was_not_raised
put_back "an entry of an online map is mended by a raw write" \
    $lane/mod.rs 'let layout = if is_new_layout' \
    'if FAULT { sp_io::storage::set(&key, &value.unwrap_or_default()); return Ok(()) } let layout = if is_new_layout' is_mended_rightly
put_back "single-block migrations pass by the record of progress" \
    $lane/single_block.rs 'if records.is_empty() {' 'if records.is_empty() || FAULT {' $histories
put_back "nobody pays for a getter's mark" \
    $online 'fn charge_block(weight: Weight) {' 'fn charge_block(weight: Weight) { if FAULT { return }' the_block_pays_for_the_mark
put_back "the extension is looked for by its name" \
    $lane/soundness/wiring.rs 'const SIGNED_V4: u8' \
    'if FAULT { return type_name::<Extrinsic>().contains("HoldCalls") } const SIGNED_V4: u8' the_extension_is_found
put_back "each held transaction makes the author repeat the step" \
    $lane/executive.rs 'fn post_inherents() {' \
    'fn post_inherents() { if FAULT && Cursor::<T>::exists() { Self::serve(from_frame(T::MaxServiceWeight::get())) }' \
    a_held_transaction_costs_no_step

if [[ ${1:-} == --frame ]]; then
    cd frame
    # It shares the SDK's build with the tests. Another profile keeps the faulty crate apart from the sound one.
    export CARGO_TARGET_DIR=$root/frame/target
    test=(cargo test -q --locked --workspace --lib --test bridge --config profile.dev.package.mbm-frame.codegen-units=255)
    "${test[@]}" --no-run
    for ((fault = in_soak; fault < ${#faults[@]}; fault++)); do
        judge $fault "$(MBM_FAULT=$fault "${test[@]}" "${signs[fault]}" 2>&1 || true)" "*test result: FAILED*"
    done
else
    export CARGO_TARGET_DIR=$root/target/faults/target
    cargo build -q --locked -p mbm-soak --no-default-features
    for ((fault = 0; fault < in_soak; fault++)); do
        output=$(MBM_FAULT=$fault RAYON_NUM_THREADS=1 "$CARGO_TARGET_DIR/debug/mbm-soak" --histories "$seeds" --out .) || true
        judge $fault "$output" "FAIL*${signs[fault]}*"
    done
fi
