// `node check.js SPEC RUNTIME` times the upgrade's bare blocks in Chopsticks, and then mbm's `run` and its whole `check`.

import { spawnSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { MBM, timed } from "./kit.js";

const [specFile, runtimeFile] = process.argv.slice(2);
const CODE_KEY = "0x3a636f6465";

/** Chopsticks scans all keys for each next one. A node has an index, so it gets one too. */
function withIndex(provider, keys) {
  const send = provider.send;
  const firstAfter = (key) => {
    let [low, high] = [0, keys.length];
    while (low < high) keys[(low + high) >> 1] <= key ? (low = ((low + high) >> 1) + 1) : (high = (low + high) >> 1);
    return low;
  };
  provider.send = async (method, params) => {
    if (!method.startsWith("state_getKeysPaged")) return send(method, params);
    const [prefix, count, after] = params;
    const start = Math.max(firstAfter(prefix) - (keys[firstAfter(prefix) - 1] === prefix), firstAfter(after ?? ""));
    return keys.slice(start, start + count).filter((key) => key.startsWith(prefix));
  };
  return provider;
}

async function chopsticks() {
  process.env.LOG_LEVEL = "fatal";
  const { BuildBlockMode, GenesisProvider, setup } = await import("@acala-network/chopsticks-core");
  const spec = JSON.parse(readFileSync(specFile, "utf8"));
  const genesis = withIndex(new GenesisProvider(spec), Object.keys(spec.genesis.raw.top).sort());
  // This builds the old runtime's one block.
  const chain = await setup({ genesis, buildBlockMode: BuildBlockMode.Manual, allowUnresolvedImports: true });
  const file = readFileSync(runtimeFile);
  chain.head.setWasm(file[0] === "{".charCodeAt() ? JSON.parse(file).genesis.raw.top[CODE_KEY] : `0x${file.toString("hex")}`);
  const cursor = async () => chain.head.get(`0x${Buffer.from((await chain.head.meta).query.multiBlockMigrations.cursor.keyPrefix()).toString("hex")}`);
  do await chain.newBlock();
  while (await cursor());
  return chain.head.number;
}

const { value: blocks, seconds: peer } = await timed(chopsticks);
console.log(`Chopsticks, ${blocks} bare blocks: ${peer.toFixed(1)} s`);
for (const command of [["run", "--tx-per-block", "0"], ["check"]]) {
  const cache = mkdtempSync(join(tmpdir(), "mbm-"));
  for (const warmth of ["empty", "warm"]) {
    const words = ["-q", "-f", "%M", MBM, ...command, "--state", specFile, "--runtime", runtimeFile];
    const { value, seconds } = await timed(() => spawnSync("time", words, { env: { ...process.env, XDG_CACHE_HOME: cache }, encoding: "utf8" }));
    if (value.status > 1 || value.error) throw value.error ?? new Error(value.stderr);
    const megabytes = Math.round(value.stderr.trim().split("\n").at(-1) * 0.001024);
    console.log(`mbm ${command[0]}, ${warmth} cache: ${seconds.toFixed(2)} s, ${megabytes} MB, ${(peer / seconds).toFixed(1)} times as fast`);
  }
  rmSync(cache, { recursive: true });
}
process.exit();
