// What the tests share: the programs that `cargo test --workspace` has built, and a folder to run them in.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { after } from "node:test";
import { fileURLToPath } from "node:url";

export const repository = fileURLToPath(new URL("../../../..", import.meta.url));
export const built = (name) => resolve(repository, process.env.CARGO_TARGET_DIR ?? "target", "debug", name);

export const folder = mkdtempSync(join(tmpdir(), "mbm-"));
after(() => rmSync(folder, { recursive: true }));

export const read = (name) => readFileSync(resolve(folder, name), "utf8");

/** Runs a program in the folder. It must end with `status`. */
export function run(status, program, words, options = {}) {
  const result = spawnSync(program, words, { cwd: folder, encoding: "utf8", maxBuffer: 1 << 28, ...options });
  assert.ifError(result.error);
  assert.equal(result.status, status, result.stdout + result.stderr);
  return result;
}

export const awkward = (status, line) => run(status, built("examples/awkward"), line.split(" "));
