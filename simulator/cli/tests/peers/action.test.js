// Lints action.yml, and runs its scripts as a runner would, against a node on loopback.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, copyFileSync, existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import YAML from "yaml";
import { built, folder, read, repository, run } from "./kit.js";

const action = YAML.parse(read(join(repository, "action.yml")));
const write = (name, text, options) => writeFileSync(join(folder, name), text, options);

test("actionlint accepts its steps, the manual's workflow and that for releases", () => {
  // actionlint reads only workflows, so the steps are given to it as a reusable one.
  const inputs = Object.fromEntries(Object.keys(action.inputs).map((name) => [name, { type: "string" }]));
  const outputs = Object.fromEntries(Object.entries(action.outputs).map(([name, it]) => [name, it.value]));
  // The default name of the artifact is an expression, which must tell the jobs of a matrix apart.
  const name = { run: "true", env: { NAME: action.inputs.artifact.default } };
  assert.match(name.env.NAME, /github\.job, strategy\.job-index/);
  const job = { "runs-on": "ubuntu-latest", outputs, steps: [...action.runs.steps, name] };
  const manual = read(join(repository, "docs/ci.md")).match(/```yaml\n([^]*?)```/)[1];
  run(0, "git", ["init", "-q"]);
  mkdirSync(join(folder, ".github/workflows"), { recursive: true });
  copyFileSync(join(repository, "action.yml"), join(folder, "action.yml"));
  write(".github/workflows/steps.yml", YAML.stringify({ on: { workflow_call: { inputs } }, jobs: { job } }));
  write(".github/workflows/manual.yml", manual.replace(/uses: \S+\/mbm@\S+/, "uses: ./"));
  copyFileSync(join(repository, ".github/workflows/release.yml"), join(folder, ".github/workflows/release.yml"));
  run(0, "shellcheck", [join(repository, ".github/pack")]);
  run(0, "actionlint", []);
});

/** Runs each script that a runner would, with no cache restored. The last must end with `status`. */
function perform(status, given, environment = {}, github = { action_repository: "", action_ref: "" }) {
  const inputs = { ...Object.fromEntries(Object.entries(action.inputs).map(([name, it]) => [name, it.default])), ...given };
  const context = { inputs, github, runner: { temp: join(folder, "temp") }, steps: {} };
  const fill = (text) => text.replace(/\$\{\{ (\S+) \}\}/g, (_, path) => path.split(".").reduce((it, key) => it[key], context));
  const scripts = action.runs.steps.filter((step) => step.run && !(step.id === "install" && inputs.mbm));
  mkdirSync(context.runner.temp, { recursive: true });
  write("summary", "");
  let log = "";
  for (const step of scripts) {
    write("outputs", "");
    const env = {
      ...process.env, ...environment,
      ...Object.fromEntries(Object.entries(step.env ?? {}).map(([name, text]) => [name, fill(text)])),
      GITHUB_ACTION_PATH: repository, GITHUB_OUTPUT: join(folder, "outputs"), GITHUB_STEP_SUMMARY: join(folder, "summary"),
      RUNNER_TEMP: context.runner.temp, RUNNER_OS: "Linux", RUNNER_ARCH: "X64",
    };
    const result = run(step === scripts.at(-1) ? status : 0, "bash", ["--noprofile", "--norc", "-eo", "pipefail", "-c", step.run], { env });
    context.steps[step.id] = { outputs: Object.fromEntries(read("outputs").split("\n").map((line) => line.split("="))) };
    log += result.stdout + result.stderr;
  }
  const outputs = Object.fromEntries(Object.entries(action.outputs).map(([name, it]) => [name, fill(it.value)]));
  return { log, summary: read("summary"), ...outputs };
}

test("it installs mbm, and a pass writes the summary and the page", () => {
  // Building takes minutes, so this `cargo` checks what it is asked for, and links the program that is built.
  mkdirSync(join(folder, "bin"));
  const cargo = `[[ "$1 $2 $3 $5" == "install --locked --path --root" ]] && grep -qx 'name = "mbm"' "$4/Cargo.toml" &&
    mkdir -p "$6/bin" && ln -sf '${built("mbm")}' "$6/bin/mbm" && echo built`;
  write("bin/cargo", `#!/usr/bin/env bash\n${cargo}\n`, { mode: 0o755 });
  const result = perform(0, { args: "--upgrade accounts --accounts 10\n--only 'plan,ledger'" }, { PATH: `${join(folder, "bin")}:${process.env.PATH}` });
  assert.equal(result.verdict, "pass");
  assert.equal(result.summary, read(result.markdown));
  assert.match(read(result.html), /Is anything lost/);
});

test("at a release's tag it takes that release's program, and builds only if that is not whole", () => {
  const version = `v${run(0, built("mbm"), ["--version"]).stdout.trim().split(" ")[1]}`;
  const release = join(folder, "forge/owner/mbm/releases/download", version);
  mkdirSync(join(folder, "small"));
  write("small/mbm", `#!/bin/sh\necho downloaded >&2\nexec '${built("mbm")}' "$@"\n`, { mode: 0o755 });
  run(0, join(repository, ".github/pack"), [join(folder, "small/mbm"), "x86_64-unknown-linux-gnu", release]);
  const source = (action_ref) => {
    rmSync(join(folder, "temp/mbm-program"), { recursive: true, force: true });
    const environment = { PATH: `${join(folder, "bin")}:${process.env.PATH}`, GITHUB_SERVER_URL: `file://${folder}/forge` };
    const { log } = perform(0, { args: "--upgrade accounts --accounts 10 --only plan" }, environment, { action_repository: "owner/mbm", action_ref });
    return log.match(/^(built|downloaded)$/m)[1];
  };
  assert.deepEqual([source(version), source("main")], ["downloaded", "built"]);
  appendFileSync(join(release, "mbm-x86_64-unknown-linux-gnu.tgz"), "spoilt");
  assert.equal(source(version), "built");
});

test("a fault fails the job last, and inputs are never run as code", () => {
  const mbm = built("mbm");
  const failed = perform(1, { mbm, args: "--accounts 7000 --upgrade faulty-twice --only ledger" });
  assert.equal(failed.verdict, "fail");
  assert.match(failed.log, /^::error title=/m);
  assert.match(failed.summary, /own-output/);
  const unusable = perform(1, { mbm, state: "$(touch ran)", args: "--upgrade `touch ran`" });
  assert.deepEqual([unusable.verdict, existsSync(join(folder, "ran"))], ["unusable", false]);
  assert.match(unusable.summary, /could not rehearse/);
});

test("empty inputs are no pass, and a warning asks for a review", () => {
  const mbm = built("mbm");
  assert.equal(perform(1, { mbm }).verdict, "unusable");
  run(0, mbm, "run --upgrade tour-scoped --accounts 10 --export done.json".split(" "));
  run(0, mbm, "run --upgrade tour-scoped --accounts 10 --blocks 0 --export historic.json".split(" "));
  const [done, state] = ["done.json", "historic.json"].map((name) => JSON.parse(read(name)));
  const id = Buffer.from("remove-lottery").toString("hex");
  Object.assign(state.genesis.raw.top, Object.fromEntries(Object.entries(done.genesis.raw.top).filter(([key]) => key.endsWith(id))));
  write("historic.json", JSON.stringify(state));
  assert.equal(perform(1, { mbm, state: "historic.json", args: "--upgrade tour-scoped --only plan" }).verdict, "review");
});

test("a second job on the same day takes the state from the cache", async () => {
  run(0, built("mbm"), "run --accounts 100 --blocks 0 --export state.json".split(" "));
  const node = spawn(built("examples/serve-state"), ["state.json"], { cwd: folder });
  const inputs = { mbm: built("mbm"), state: String(await once(node.stdout, "data")).trim(), args: "--upgrade accounts --only ledger" };
  let first;
  try {
    first = perform(0, inputs);
  } finally {
    node.kill();
    await once(node, "exit");
  }
  assert.match(first.summary, /--at 0x/);
  assert.equal(perform(0, inputs).summary, first.summary);
});
