// What the comparisons with Chopsticks share.

import { ApiPromise, WsProvider } from "@polkadot/api";
import { spawn } from "node:child_process";
import { fileURLToPath } from "node:url";

const near = (path) => fileURLToPath(new URL(path, import.meta.url));
export const MBM = process.env.MBM ?? near("../../target/release/mbm");
export const CHOPSTICKS = near("node_modules/@acala-network/chopsticks/chopsticks.cjs");

export async function timed(work) {
  const start = performance.now();
  return { value: await work(), seconds: (performance.now() - start) / 1000 };
}

/** Starts a node, and returns once it has printed its address. */
export function start(program, words) {
  const child = spawn(program, words, { stdio: ["ignore", "pipe", "inherit"] });
  process.on("exit", () => child.kill("SIGKILL"));
  return new Promise((resolve, reject) => {
    child.on("exit", (status) => reject(new Error(`${program} ended with ${status}`)));
    child.stdout.on("data", (text) => {
      const port = `${text}`.match(/ws:\/\/\S+:(\d+)/)?.[1];
      if (port) resolve({ child, url: `ws://127.0.0.1:${port}` });
    });
  });
}

export async function connect(url) {
  const provider = new WsProvider(url, undefined, undefined, 3_600_000);
  return { provider, api: await ApiPromise.create({ provider, noInitWarn: true }) };
}
