name: mbm check
description: Rehearses a runtime upgrade on a chain's state, and fails if it would break something.

inputs:
  runtime:
    description: The next runtime's .wasm file. It may be in mbm.toml instead.
    default: ""
  state:
    description: A node's URL, or a state file. It may be in mbm.toml instead.
    default: ""
  args:
    description: More arguments for `mbm check`, quoted as in a shell. Nothing in them is expanded.
    default: ""
  working-directory:
    description: The folder in which mbm runs, and from which it looks for mbm.toml.
    default: .
  mbm:
    description: The path of an mbm program to use. By default, the action downloads its release's, or else builds its own.
    default: ""
  artifact:
    description: The name under which the reports are uploaded. With an empty name, they are not.
      The default is mbm-report, and in a matrix also has the job's name and index.
    default: ${{ strategy.job-total > 1 && format('mbm-report-{0}-{1}', github.job, strategy.job-index) || 'mbm-report' }}

outputs:
  verdict:
    description: One of pass, review, fail and unusable.
    value: ${{ steps.check.outputs.verdict }}
  markdown:
    description: The path of the report as Markdown, which fits a comment.
    value: ${{ steps.check.outputs.reports }}/report.md
  html:
    description: The path of the report as a page.
    value: ${{ steps.check.outputs.reports }}/report.html

runs:
  using: composite
  steps:
    - id: keys
      name: Name the caches
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        INPUT_RUNTIME: ${{ inputs.runtime }}
        INPUT_STATE: ${{ inputs.state }}
        INPUT_ARGS: ${{ inputs.args }}
      run: |
        digest() { git hash-object --stdin | cut -c -16; }
        sources=$(cd "$GITHUB_ACTION_PATH" && find . -name target -prune -o -name node_modules -prune -o -type f \
          \( -name '*.rs' -o -name 'Cargo.*' -o -name '*.css' -o -name '*.js' \) -print0 | sort -z | xargs -0 cat | digest)
        settings=$(git ls-files -z ':/*mbm.toml' 2>/dev/null | xargs -0 cat || true)
        chain=$(printf '%s\n' "$PWD" "$INPUT_STATE" "$INPUT_ARGS" "$settings" | digest)
        code=$(cat -- "$INPUT_RUNTIME" 2>/dev/null | digest || true)
        {
          echo "program=mbm-program-$RUNNER_OS-$RUNNER_ARCH-$sources"
          echo "chain=mbm-data-$RUNNER_OS-$RUNNER_ARCH-$chain"
          echo "day=$(date -u +%F)"
          echo "code=$code"
        } >>"$GITHUB_OUTPUT"

    - id: program
      if: inputs.mbm == ''
      uses: actions/cache/restore@v4
      with:
        path: ${{ runner.temp }}/mbm-program
        key: ${{ steps.keys.outputs.program }}

    - id: install
      name: Install mbm
      if: inputs.mbm == '' && steps.program.outputs.cache-hit != 'true'
      shell: bash
      # Here the project's own rust-toolchain.toml, which may name an old Rust, does not apply.
      working-directory: ${{ runner.temp }}
      env:
        ACTION_REPOSITORY: ${{ github.action_repository }}
        ACTION_REF: ${{ github.action_ref }}
      run: |
        case $RUNNER_OS in Linux) system=unknown-linux-gnu ;; *) system=apple-darwin ;; esac
        case $RUNNER_ARCH in X64) archive=mbm-x86_64-$system.tgz ;; *) archive=mbm-aarch64-$system.tgz ;; esac
        download() (
          # Only a release's own tag is sure to have the code that its program was built from.
          grep -qxF "version = \"${ACTION_REF#v}\"" "$GITHUB_ACTION_PATH/Cargo.toml" &&
            address=$GITHUB_SERVER_URL/$ACTION_REPOSITORY/releases/download/$ACTION_REF/$archive &&
            mkdir -p "$RUNNER_TEMP/mbm-program/bin" && cd "$RUNNER_TEMP/mbm-program" &&
            curl -fsSL --retry 2 --remote-name-all "$address" "$address.sha256" &&
            shasum -a 256 -c "$archive.sha256" && tar -xzf "$archive" -C bin mbm && rm "$archive" && bin/mbm --version
        )
        download || cargo install --locked --path "$GITHUB_ACTION_PATH/simulator/cli" --root "$RUNNER_TEMP/mbm-program" --force

    - if: steps.install.outcome == 'success'
      uses: actions/cache/save@v4
      with:
        path: ${{ runner.temp }}/mbm-program
        key: ${{ steps.keys.outputs.program }}

    - id: data
      uses: actions/cache/restore@v4
      with:
        path: ${{ runner.temp }}/mbm-data
        key: ${{ steps.keys.outputs.chain }}-${{ steps.keys.outputs.day }}-${{ steps.keys.outputs.code }}
        restore-keys: |
          ${{ steps.keys.outputs.chain }}-${{ steps.keys.outputs.day }}-
          ${{ steps.keys.outputs.chain }}-

    - id: check
      name: Rehearse the upgrade
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        INPUT_RUNTIME: ${{ inputs.runtime }}
        INPUT_STATE: ${{ inputs.state }}
        INPUT_ARGS: ${{ inputs.args }}
        INPUT_MBM: ${{ inputs.mbm }}
        PIN: ${{ steps.keys.outputs.chain }}-${{ steps.keys.outputs.day }}
      run: |
        export XDG_CACHE_HOME=$RUNNER_TEMP/mbm-data MBM_NO_DEMO=1
        mkdir -p "$XDG_CACHE_HOME"
        reports=$(mktemp -d "$RUNNER_TEMP/mbm-report.XXXXXX")
        arguments=(check --annotations --report "$reports/report.md" --report "$reports/report.html")
        if [[ -n $INPUT_RUNTIME ]]; then arguments+=(--runtime "$INPUT_RUNTIME"); fi
        if [[ -n $INPUT_STATE ]]; then arguments+=(--state "$INPUT_STATE"); fi
        xargs printf '%s\0' <<<"$INPUT_ARGS" >"$reports/arguments"
        while IFS= read -r -d '' word; do
          if [[ -n $word ]]; then arguments+=("$word"); fi
        done <"$reports/arguments"
        rm "$reports/arguments"

        # A live chain has a new head for each job. Staying at one block for a day lets the cache hit.
        pin=$XDG_CACHE_HOME/$PIN.block
        if [[ -s $pin && $INPUT_ARGS != *--at* ]]; then arguments+=(--at "$(<"$pin")"); fi
        status=0
        "${INPUT_MBM:-$RUNNER_TEMP/mbm-program/bin/mbm}" "${arguments[@]}" || status=$?

        if [[ -s $reports/report.md ]]; then
          cat "$reports/report.md" >>"$GITHUB_STEP_SUMMARY"
          sed -n '/^- To repeat it: /{s/.* --at \(0x[0-9a-f]\{64\}\).*/\1/p;q;}' "$reports/report.md" >"$pin"
        else
          echo "mbm could not rehearse the upgrade. The job's log says why." >>"$GITHUB_STEP_SUMMARY"
        fi
        case $status in 0) verdict=pass ;; 1) verdict=fail ;; *) verdict=unusable ;; esac
        if [[ $verdict == fail && $(head -n 1 "$reports/report.md") == '## ⚠️'* ]]; then verdict=review; fi
        printf 'verdict=%s\nreports=%s\n' "$verdict" "$reports" >>"$GITHUB_OUTPUT"

    - if: steps.data.outputs.cache-hit != 'true' && steps.check.outputs.verdict != 'unusable'
      uses: actions/cache/save@v4
      with:
        path: ${{ runner.temp }}/mbm-data
        key: ${{ steps.data.outputs.cache-primary-key }}

    - if: inputs.artifact != '' && steps.check.outputs.verdict != 'unusable'
      uses: actions/upload-artifact@v4
      with:
        name: ${{ inputs.artifact }}
        path: ${{ steps.check.outputs.reports }}

    # This comes last, so that a failed check still leaves its caches and its reports.
    - name: Fail unless the upgrade passed
      shell: bash
      env:
        VERDICT: ${{ steps.check.outputs.verdict }}
      run: test "$VERDICT" = pass
