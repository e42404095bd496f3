// `mbm fork`, as @polkadot/api and a bare socket see it.

import { blake2AsHex } from "@polkadot/util-crypto";
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { request } from "node:http";
import { test } from "node:test";
import { FUNDS, alice, blob, bob, connect, environment, fork, seller, send, socket } from "./fork-kit.js";
import { built, run } from "./kit.js";

const mbm = (status, ...words) => run(status, built("mbm"), words, { env: environment });
const transfer = (api, options = {}, amount = 1000) => api.tx.balances.transferKeepAlive(bob.address, amount).signAsync(alice, options);
const received = async (api) => (await api.query.system.account(bob.address)).data.free.toBigInt() - FUNDS;
const number = async (node) => Number((await node.call("chain_getHeader")).number);
const until = async (holds) => {
  while (!(await holds())) await new Promise((resolve) => setTimeout(resolve, 10));
};

test("a wallet sends transfers before, during and after a migration", async (t) => {
  const node = await fork(t, "--runtime", blob("next.wasm"));
  const api = await connect(t, node.url);
  assert.equal(api.runtimeVersion.specVersion.toNumber(), 1);
  const before = await send(await transfer(api));
  assert(before.findRecord("balances", "Transfer") && before.findRecord("system", "ExtrinsicSuccess"));

  await node.call("dev_newBlock", { count: 2 });
  await until(() => api.runtimeVersion.specVersion.toNumber() === 2 && api.query.multiBlockMigrations);
  await node.call("dev_setBlockBuildMode", "Manual");
  const statuses = [];
  const during = send(await transfer(api), (it) => statuses.push(it.type));
  await until(() => statuses.length);
  await node.call("dev_newBlock");
  assert((await api.query.multiBlockMigrations.cursor()).isSome);
  assert.equal((await api.rpc.author.pendingExtrinsics()).length, 1);
  assert.equal((await api.rpc.system.accountNextIndex(alice.address)).toNumber(), 2);

  await node.call("dev_setBlockBuildMode", "Instant");
  assert((await during).findRecord("balances", "Transfer"));
  assert.deepEqual([statuses[0], statuses.at(-1)], ["Ready", "Finalized"]);
  assert((await api.query.multiBlockMigrations.cursor()).isNone);
  await send(await transfer(api));
  assert.equal(await received(api), 3000n);
  assert.equal((await api.query.shop.prices(seller(77))).unwrap().toHex(), "0x000000000000004d");
  assert.match(mbm(0, "snapshot", node.url, "after.snap").stdout, /gives the block's state root/);
});

test("a script upgrades the chain by its own calls", async (t) => {
  const node = await fork(t);
  const api = await connect(t, node.url);
  const code = `0x${readFileSync(blob("next.wasm")).toString("hex")}`;
  await send(await api.tx.sudo.sudo(api.tx.system.authorizeUpgrade(blake2AsHex(code))).signAsync(alice));
  await send(api.tx.system.applyAuthorizedUpgrade(code));
  await node.call("dev_newBlock");
  assert.equal((await node.call("state_getRuntimeVersion")).specVersion, 2);
});

test("the pool orders by nonce, checks signatures, and takes the mock one", async (t) => {
  const node = await fork(t);
  const api = await connect(t, node.url);
  const statuses = [];
  const second = send(await transfer(api, { nonce: 1 }), (it) => statuses.push(it.type));
  await until(() => statuses.length);
  assert.equal(await number(node), 0);
  const first = await transfer(api, { nonce: 0 });
  await send(first);
  assert((await second).findRecord("balances", "Transfer"));
  assert.deepEqual(statuses.slice(0, 2), ["Future", "Ready"]);
  await assert.rejects(node.call("author_submitExtrinsic", first.toHex()), { code: 1010, data: "Transaction is outdated" });
  await assert.rejects(node.call("author_submitExtrinsic", "0x0001"), { code: 1001 });

  const forged = api.tx.balances.transferKeepAlive(alice.address, 5);
  forged.signFake(bob.address, { nonce: 0, genesisHash: api.genesisHash, blockHash: api.genesisHash, runtimeVersion: api.runtimeVersion });
  await assert.rejects(node.call("author_submitExtrinsic", forged.toHex()), { code: 1010, data: /bad signature/ });
  forged.signature.set([0xde, 0xad, 0xbe, 0xef, ...Array(60).fill(0xcd)]);
  assert((await send(forged)).findRecord("balances", "Transfer"));

  await node.call("dev_setBlockBuildMode", "Manual");
  const [waiting, rival] = [await transfer(api), await transfer(api, {}, 2000)];
  const watch = await node.call("author_submitAndWatchExtrinsic", waiting.toHex());
  await assert.rejects(node.call("author_submitExtrinsic", waiting.toHex()), { code: 1013 });
  await assert.rejects(node.call("author_submitExtrinsic", rival.toHex()), { code: 1014 });
  const block = await node.call("dev_newBlock");
  for (const status of ["ready", { inBlock: block }, { finalized: block }]) assert.deepEqual(await node.event(watch), status);
});

test("a script sets storage, travels in time, and goes back", async (t) => {
  const node = await fork(t);
  const api = await connect(t, node.url);
  const start = await node.call("dev_newBlock", { to: 3 });
  const seen = [];
  await api.query.shop.prices(seller(1), (it) => seen.push(it.toJSON()));
  assert.equal(await node.call("dev_setStorage", { shop: { prices: [[[seller(1)], 9]] } }), start);
  await node.call("dev_newBlock", { transactions: [(await transfer(api)).toHex()] });
  assert.equal((await node.call("chain_getHeader")).parentHash, start);
  await node.call("dev_setStorage", [[api.query.shop.prices.key(seller(1)), null]]);
  await until(() => seen.length === 3);
  assert.deepEqual([seen, await received(api)], [[1, 9, null], 1000n]);
  const later = await node.call("chain_getBlockHash");

  assert.equal(await node.call("dev_setHead", -1), start);
  assert.deepEqual([await received(api), await node.call("chain_getBlockHash", 4)], [0n, null]);
  for (const date of ["Jan 1, 2023", "2031-05-06T07:08:09Z", "2031-05-07"]) {
    const now = await node.call("dev_timeTravel", date);
    assert.equal(now, Date.parse(date.endsWith("2023") ? `${date} UTC` : date));
    await node.call("dev_newBlock");
    const ahead = (await api.query.timestamp.now()).toNumber() - now;
    assert(ahead > 0 && ahead <= 12_000, `${ahead}`);
  }
  await node.call("dev_setHead", later);
  assert.equal(await received(api), 1000n);
  await node.call("dev_newBlock", { unsafeBlockHeight: 500, dmp: [{ sentAt: 0, msg: `${seller(2)}05` }] });
  await node.call("dev_newBlock");
  assert.deepEqual([await number(node), (await api.query.shop.prices(seller(2))).toJSON()], [501, 7]);
  await assert.rejects(node.call("dev_setStorage", { Shop: { Prizes: [] } }), /did you mean `Shop.Prices`/);
});

test("the new methods follow their specification", async (t) => {
  const node = await fork(t);
  const api = await connect(t, node.url);
  const follow = await node.call("chainHead_v1_follow", true);
  const { finalizedBlockHashes: [genesis], finalizedBlockRuntime } = await node.event(follow);
  assert.deepEqual([genesis, finalizedBlockRuntime.spec.specName], [await node.call("chainSpec_v1_genesisHash"), "example-chain"]);

  const signed = (await transfer(api)).toHex();
  const watch = await node.call("transactionWatch_v1_submitAndWatch", signed);
  const { blockHash, ...rest } = await node.event(follow);
  assert.deepEqual(rest, { event: "newBlock", parentBlockHash: genesis, newRuntime: null });
  assert.deepEqual(await node.event(follow), { event: "bestBlockChanged", bestBlockHash: blockHash });
  assert.deepEqual(await node.event(follow), { event: "finalized", finalizedBlockHashes: [blockHash], prunedBlockHashes: [] });
  const block = { hash: blockHash, index: 2 };
  for (const event of [{ event: "validated" }, { event: "bestChainBlockIncluded", block }, { event: "finalized", block }]) {
    assert.deepEqual(await node.event(watch), event);
  }
  assert.equal(blake2AsHex(await node.call("chainHead_v1_header", follow, blockHash)), blockHash);
  const { operationId } = await node.call("chainHead_v1_body", follow, blockHash);
  assert.deepEqual(await node.event(follow), { event: "operationBodyDone", operationId, value: await node.call("archive_v1_body", blockHash) });

  const queries = [{ key: api.query.shop.prices.keyPrefix(), type: "descendantsHashes" }, { key: "0x", type: "closestDescendantMerkleValue" }];
  await node.call("chainHead_v1_storage", follow, blockHash, queries, null);
  const items = [];
  for (let it; (it = await node.event(follow)).event !== "operationStorageDone"; ) items.push(...it.items);
  assert.deepEqual([items.length, items.at(-1).closestDescendantMerkleValue], [6001, (await node.call("chain_getHeader")).stateRoot]);
  await node.call("chainHead_v1_call", follow, blockHash, "No_function", "0x");
  assert.equal((await node.event(follow)).event, "operationError");

  const key = api.query.system.account.key(bob.address);
  const differences = await node.call("archive_v1_storageDiff", blockHash, [{ key, returnType: "value" }]);
  assert.deepEqual(await node.event(differences), { event: "storageDiff", key, value: await node.call("state_getStorage", key), type: "modified" });
  assert.deepEqual(await node.event(differences), { event: "storageDiffDone" });
  const stored = await node.call("archive_v1_storage", genesis, [{ key, type: "hash" }], null);
  assert.deepEqual(await node.event(stored), { event: "storage", key, hash: await node.call("state_getStorageHash", key, genesis) });

  await assert.rejects(node.call("chainHead_v1_unpin", follow, [genesis, genesis]), { code: -32804 });
  await node.call("chainHead_v1_unpin", follow, genesis);
  await assert.rejects(node.call("chainHead_v1_header", follow, genesis), { code: -32801 });
  await node.call("dev_setHead", genesis);
  assert.deepEqual(await node.event(follow), { event: "stop" });
  assert.deepEqual(await node.call("chainHead_v1_body", follow, blockHash), { result: "limitReached" });
});

test("nonsense gets an error, and a client that does not read holds up nobody", async (t) => {
  const node = await fork(t, "--keep-blocks", "4");
  const post = (host) =>
    new Promise((resolve) => {
      const options = { method: "POST", headers: { host, "content-type": "application/json" } };
      request(node.url.replace("ws", "http"), options, (it) => resolve(it.resume().statusCode)).end('{"jsonrpc":"2.0","id":1,"method":"system_name"}');
    });
  assert.deepEqual([await post("localhost:1"), await post("fork.example.org")], [200, 403]);
  node.ws.send("{");
  assert.equal((await node.take((it) => it.error)).error.code, -32700);
  await assert.rejects(node.call("state_getStorage", "0xz"), { code: -32602, message: /`key`/ });
  await assert.rejects(node.call("state_call", "BlockBuilder_finalize_block", "0x"), { code: 4003, message: /panicked/ });
  await assert.rejects(node.call("state_queryStorageAt", Array(9999).fill("0x3a636f6465")), { code: -32008 });

  const slow = await socket(t, node.url);
  await slow.call("chain_subscribeNewHeads");
  slow.ws.pause();
  for (let count = 0; count < 200; count++) void slow.call("state_getStorage", "0x3a636f6465");
  const first = await node.call("dev_newBlock");
  await node.call("dev_newBlock", { count: 10 });
  await assert.rejects(node.call("state_getStorage", "0x", first), /UnknownBlock/);
  assert.equal(await node.call("chain_getBlockHash", 1), first);
});

test("a kill loses no block that a client saw", async (t) => {
  const words = ["--db", "fork", "--keep-blocks", "8", "--runtime", blob("next.wasm")];
  const node = await fork(t, ...words, "--block-time", "0.001");
  const heads = await node.call("chain_subscribeNewHeads");
  const seen = [];
  while (seen.length < 20) seen.push(await node.event(heads));
  await node.kill();

  const again = await fork(t, ...words, "--state", "code.json");
  for (const header of seen) {
    assert.deepEqual((await again.call("chain_getBlock", await again.call("chain_getBlockHash", header.number))).block.header, header);
  }
  const earlier = await again.call("dev_setHead", -7);
  assert.match(mbm(0, "snapshot", again.url, "earlier.snap", "--at", earlier).stdout, /gives the block's state root/);
  const api = await connect(t, again.url);
  assert((await send(await transfer(api))).findRecord("balances", "Transfer"));
  await again.kill();
  assert.match(mbm(2, "run", "--db", "fork").stderr, /it is that of `mbm fork`/);
  assert.match(mbm(2, "fork", "--port", "0", "--db", "fork", "--state", "earlier.snap").stderr, /was started with/);
});
