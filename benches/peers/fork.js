// `node fork.js SPEC` runs one script against `mbm fork` and against Chopsticks, compares what it sees, and times its blocks.

import { Keyring } from "@polkadot/api";
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { CHOPSTICKS, MBM, connect, start, timed } from "./kit.js";

const BLOCKS = 20;
const spec = process.argv[2];
const users = [1, 2, 3].map((number) => new Keyring({ type: "ed25519" }).addFromUri(`//${number}`));

async function script(url) {
  const { api, provider } = await connect(url);
  const call = (method, ...params) => provider.send(method, params);
  await call("dev_setBlockBuildMode", "Manual");
  await call("dev_setStorage", { System: { Account: users.map((it) => [[it.address], { providers: 1, data: { free: 10 ** 15 } }]) } });
  // Chopsticks has built one block on a genesis by itself, and fees fall with each.
  await call("dev_newBlock", { to: 2 });
  let seconds = 0;
  for (let block = 0; block < BLOCKS; block++) {
    const [from, to] = [users[block % 3], users[(block + 1) % 3]];
    await api.tx.balances.transferKeepAlive(to.address, 10 ** 10 + block).signAndSend(from, { nonce: -1 });
    seconds += (await timed(() => call("dev_newBlock"))).seconds;
  }
  const accounts = await api.query.system.account.multi(users.map((it) => it.address));
  const keys = await call("state_getKeysPaged", api.query.system.account.keyPrefix(), 1000, api.query.system.account.keyPrefix());
  await api.disconnect();
  return { seconds, seen: { accounts: accounts.map((it) => it.toJSON()), keys: keys.sort() } };
}

const megabytes = (child) => Math.round(readFileSync(`/proc/${child.pid}/status`, "utf8").match(/RssAnon:\s+(\d+)/)[1] / 1000);

const fork = () => start(MBM, ["fork", "--state", spec, "--port", "0"]);
await fork();
const { value: own, seconds: warmStart } = await timed(fork);
const ours = await script(own.url);
const peer = await start(process.execPath, [CHOPSTICKS, "--genesis", spec, "--host", "127.0.0.1"]);
const theirs = await script(peer.url);
assert.deepEqual(ours.seen, theirs.seen);
const each = (it) => `${((1000 * it.seconds) / BLOCKS).toFixed(1)} ms`;
console.log(`Both see the same balances, nonces and ${ours.seen.keys.length} keys. A warm start takes ${warmStart.toFixed(2)} s.`);
console.log(`A block takes ${each(ours)}, and ${each(theirs)} in Chopsticks: ${(theirs.seconds / ours.seconds).toFixed(0)} times as fast.`);

const { api, provider } = await connect(own.url);
let heads = 0;
await api.rpc.chain.subscribeNewHeads(() => heads++);
for (let round = 0; round < 10; round++) {
  await provider.send("dev_newBlock", [{ count: 2000 }]);
  console.log(`${megabytes(own.child)} MB after ${heads} heads`);
}
process.exit();
