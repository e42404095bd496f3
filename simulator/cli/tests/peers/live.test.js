// Watches `mbm run --serve` in Chromium.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { after, test } from "node:test";
import { chromium } from "playwright-core";
import { blob, environment } from "./fork-kit.js";
import { built, folder } from "./kit.js";
import { brokenWords, overflowing } from "./layout.js";

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
after(() => browser.close());

/** A served run and its page, which end with the test `t`. The page must raise no complaint. */
async function watch(t, line, width = 1280) {
  const child = spawn(built("mbm"), ["run", "--serve", "0", ...line.split(" ")], { cwd: folder, env: environment, stdio: ["ignore", "ignore", "pipe"] });
  t.after(() => child.kill("SIGKILL"));
  let log = "";
  while (!log.includes("token=")) log += await once(child.stderr, "data");
  const [url, page, complaints] = [log.match(/http:\S+/)[0], await browser.newPage({ viewport: { width, height: 800 } }), []];
  t.after(() => page.close());
  page.setDefaultTimeout(120_000);
  page.on("console", (it) => complaints.push(it.text()));
  page.on("pageerror", (it) => complaints.push(it.message));
  await page.goto(url);
  const says = (selector, hasText) => page.locator(selector, { hasText }).waitFor();
  const status = async () => (await fetch(url.replace("/?", "/status?"))).json();
  return { child, url, page, complaints, says, status };
}

test("a blob's migration has its name, no made-up progress, and no abort that the chain would refuse", async (t) => {
  const line = `--state code.json --import-storage entries.json --runtime ${blob("next.wasm")} --tx-per-block 0 --block-time 1.5`;
  const { page, complaints, says, status } = await watch(t, line, 390);
  await says("#headline", /Block \d+: shop v0 to v1 is running/);
  const { migration } = await status();
  // JSON has an id's exact bytes: "shop", and the versions 0 and 1.
  assert.deepEqual([migration.id, migration.count > migration.index], ["0x73686f700001", true]);
  assert.equal(await page.locator("progress, button").count(), 0);
  assert.match(await page.innerText("#now"), /paused[^]*cannot be aborted/);
  assert.deepEqual([await page.evaluate(overflowing), await page.evaluate(brokenWords), complaints], [[], [], []]);
});

test("after a migration of one block users get in, and the states are compared", async (t) => {
  const { page, says, status } = await watch(t, "--accounts 10 --tx-per-block 0 --block-time 0.6 --report x.html");
  await says("#headline", "completed");
  assert.match(await page.innerText("#now"), /Users\s+get in/);
  assert.equal((await status()).paused, false);
  assert.match(await page.innerText(".answers"), /System.Account: 10 rewritten/);
});

test("a run that was told to stop says so", async (t) => {
  const { page, says, status } = await watch(t, "--accounts 30000 --blocks 3 --block-time 0.2");
  await says("#headline", /^Stopped at block 3,/);
  assert.doesNotMatch(await page.innerText("main"), /from its end/);
  assert.equal((await status()).seconds_left, null);
});

test("a reversible upgrade says that it is tidying up", async (t) => {
  const { page, says } = await watch(t, "--upgrade accounts-reversible --accounts 6000 --block-time 0.6");
  await says("#headline", /tidying up, with [\d,]+ entries/);
  assert.doesNotMatch(await page.innerText("main"), /stopped/i);
});

test("the button aborts, and the rollback shows its progress", async (t) => {
  const { page, complaints, says } = await watch(t, "--upgrade accounts-reversible --accounts 60000 --block-time 0.7");
  await says("#headline", /^Block [5-9]/);
  page.on("dialog", (it) => it.accept());
  await page.click("#abort");
  await says("#aborted", "accepted");
  await says("#headline", /being undone, with [\d,]+ entries left/);
  await page.waitForFunction(() => document.querySelector("progress")?.value > 0 && document.body.innerText.includes("being undone"));
  assert.doesNotMatch(await page.innerText("main"), /Until it is repaired/);
  await says(".answers", "was undone");
  assert.deepEqual(complaints, []);
});

test("new blocks leave the reader's selection and focus alone, and a silent server raises the banner", async (t) => {
  const { child, page, says } = await watch(t, "--accounts 100000 --block-time 0.7");
  await page.locator(".columns input").nth(1).click();
  await page.evaluate(() => getSelection().selectAllChildren(document.querySelector("#now dd")));
  const reader = () => page.evaluate(() => [`${getSelection()}`, document.activeElement.ariaLabel, document.activeElement.checked]);
  const [before, columns] = [await reader(), await page.locator(".columns input").count()];
  await page.locator(".columns input").nth(columns + 2).waitFor();
  assert.deepEqual(await reader(), before);
  assert.match(before.join(), /^\d+, built by .*,Block 2: .*,true$/);

  child.kill("SIGSTOP");
  await says("#offline", "does not answer");
  child.kill("SIGCONT");
  await page.locator("#offline").waitFor({ state: "hidden" });
});

test("a wrong token gets a page that says what to do", async (t) => {
  const { page, url } = await watch(t, "--accounts 0");
  assert.equal((await page.goto(`${url}0`)).status(), 401);
  assert.equal(await page.innerText("h1"), "The token is missing or wrong");
});
