# What the test chains' `build` scripts share. They run in their own folders, and write to the folder `out`.
# Uses the toolchain's own wasm32v1-none target, or else the toolchain in the folder MBM_WASM_TOOLCHAIN.
# One that has only the general Wasm target builds the other from rust-src, if it has that.

has_target() { [[ -d $(rustc --print target-libdir --target "$1") ]]; }
has_source() { [[ -d $(rustc --print sysroot)/lib/rustlib/src/rust/library/core ]]; }

# Builds the crate in this folder with the features $2, as the blob $1.
compile() (
    target=wasm32v1-none toolchain=${MBM_WASM_TOOLCHAIN:-$PWD/../target/wasm-toolchain} flags=()
    if ! has_target $target && [[ -x $toolchain/bin/cargo ]]; then PATH=$toolchain/bin:$PATH; fi
    if has_target $target; then
        :
    elif has_source && has_target wasm32-unknown-unknown; then
        export RUSTC_BOOTSTRAP=1
        flags=(-Zbuild-std=core,alloc)
    elif has_target wasm32-unknown-unknown; then
        target=wasm32-unknown-unknown
        echo "without wasm32v1-none, the blob uses Wasm features that nodes turn off" >&2
    else
        echo "run: rustup target add $target" >&2
        exit 2
    fi
    # A linter that wraps the native build belongs to another toolchain than this one may be.
    unset RUSTC_WORKSPACE_WRAPPER
    export CARGO_TARGET_DIR=$PWD/../target/wasm RUSTFLAGS="--cfg substrate_runtime"
    # A panic's message names its file, and a blob must not name this machine's folders.
    for folder in "$(realpath ../..)" "$(rustc --print sysroot)" "${CARGO_HOME:-$HOME/.cargo}"/registry/src/*; do
        RUSTFLAGS+=" --remap-path-prefix=$folder/="
    done
    cargo rustc "${flags[@]}" --locked --lib --crate-type cdylib --profile blob --target $target \
        --no-default-features --features "$2" -- -C link-arg=--import-memory \
        -C link-arg=--export-table -C link-arg=--export=__heap_base -C link-arg=--allow-undefined
    cp "$CARGO_TARGET_DIR/$target/blob/$(basename "$PWD" | tr - _).wasm" "$out/$1.wasm"
)

# Writes a copy of the blob $1 as $3, with its marker set to $2.
seed() {
    LC_ALL=C sed "s/seeded-fault:${2//?/_}/seeded-fault:$2/" "$out/$1.wasm" >"$out/$3.wasm"
    if cmp -s "$out/$1.wasm" "$out/$3.wasm"; then echo "the blob has no marker" >&2; exit 1; fi
}
