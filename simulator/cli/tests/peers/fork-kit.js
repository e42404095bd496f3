// Starts `mbm fork` on the example chain, and connects clients to it.

import { ApiPromise, Keyring, WsProvider } from "@polkadot/api";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import WebSocket from "ws";
import { built, folder, repository } from "./kit.js";

export const blob = (name) => join(repository, "frame/example-chain/blobs", name);
export const environment = { ...process.env, XDG_CACHE_HOME: join(built(".."), "tmp") };
export const FUNDS = 10n ** 15n;
export const [alice, bob] = ["//Alice", "//Bob"].map((uri) => new Keyring({ type: "ed25519" }).addFromUri(uri));
export const seller = (number) => `0x${number.toString(16).padStart(64, "0")}`;

const top = { "0x3a636f6465": `0x${readFileSync(blob("old.wasm")).toString("hex")}` };
writeFileSync(join(folder, "code.json"), JSON.stringify({ name: "Example", genesis: { raw: { top } } }));
const account = (address) => [[address], { providers: 1, data: { free: `${FUNDS}`, flags: `${1n << 127n}` } }];
const entries = {
  System: { LastRuntimeUpgrade: { specVersion: 1, specName: "example-chain" }, Account: [alice, bob].map((it) => account(it.address)) },
  Balances: { TotalIssuance: `${2n * FUNDS}` },
  Aura: { Authorities: [seller(1)] },
  AuraExt: { Authorities: [seller(1)] },
  Sudo: { Key: alice.address },
  Shop: { Prices: Array.from({ length: 6000 }, (_, at) => [[seller(at + 1)], at + 1]) },
};
writeFileSync(join(folder, "entries.json"), JSON.stringify(entries));

/** A fork that ends with the test `t`. */
export async function fork(t, ...words) {
  const line = ["fork", "--port", "0", ...words];
  if (!words.includes("--state")) line.push("--state", "code.json", "--import-storage", "entries.json");
  const child = spawn(built("mbm"), line, { cwd: folder, env: environment, stdio: ["ignore", "pipe", "inherit"] });
  const kill = async () => child.kill("SIGKILL") && (await once(child, "exit"));
  t.after(kill);
  const failed = once(child, "exit").then(([status]) => [`it ended with ${status}`]);
  const [text] = await Promise.race([once(child.stdout, "data"), failed]);
  const url = `${text}`.match(/Listening on (\S+)/)[1];
  return { url, kill, ...(await socket(t, url)) };
}

/** A client with no library between it and the protocol. */
export async function socket(t, url) {
  const ws = new WebSocket(url).setMaxListeners(0);
  t.after(() => ws.terminate());
  await once(ws, "open");
  const messages = [];
  ws.on("message", (text) => ws.emit("parsed", messages.push(JSON.parse(text))));
  const take = async (isWanted) => {
    while (!messages.some(isWanted)) await once(ws, "parsed");
    return messages.splice(messages.findIndex(isWanted), 1)[0];
  };
  let lastId = 0;
  const call = async (method, ...params) => {
    const id = ++lastId;
    ws.send(JSON.stringify({ jsonrpc: "2.0", id, method, params }));
    const { result, error } = await take((it) => it.id === id);
    if (error) throw Object.assign(new Error(error.message), error);
    return result;
  };
  const event = async (id) => (await take((it) => it.params?.subscription === id)).params.result;
  return { ws, take, call, event };
}

export async function connect(t, url) {
  const api = await ApiPromise.create({ provider: new WsProvider(url), noInitWarn: true });
  t.after(() => api.disconnect());
  return api;
}

/** Follows a signed transaction to its end. */
export const send = (transaction, onStatus = () => {}) =>
  new Promise((resolve, reject) => {
    const watch = (result) => (onStatus(result.status), (result.isFinalized || result.isError) && resolve(result));
    transaction.send(watch).catch(reject);
  });
