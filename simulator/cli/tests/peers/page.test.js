// Opens the reports in Chromium. MBM_SCREENSHOTS names a folder to keep pictures of them in.

import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { awkward, built, folder, read, run } from "./kit.js";

const NAMES = ["<script>alert(1)</script>", "a`b``c | d \\| e", "@octocat #1 www.example.org", "::error::boo", "[31mred", "</details>**bold** [a](b)"];
const SHOW = "--accounts 12 --show People.IdentityOf --show People.OwnerOf";

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
after(() => browser.close());

awkward(0, "check --upgrade sound --accounts 9000 --aftermath-blocks 1 --report pass.html");
const failure = awkward(1, `check --upgrade wiped ${SHOW} --annotations --report failure.html --report failure.md`);
awkward(0, "run --upgrade slow --accounts 0 --report long.html --report long.md");
run(1, built("mbm"), ["diff", "market", "tour", "--report", "diff.html"]);

async function open(name, options) {
  const page = await browser.newPage(options);
  const [address, complaints] = [pathToFileURL(join(folder, `${name}.html`)).href, []];
  page.on("console", (message) => complaints.push(message.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("dialog", (dialog) => complaints.push(dialog.message()) && dialog.dismiss());
  page.on("request", (request) => request.url() === address || complaints.push(request.url()));
  await page.goto(address);
  return { page, complaints };
}

/** The elements that reach past the window, or whose content does not fit them. */
const overflowing = () =>
  [...document.querySelectorAll("html, main *:not(svg, svg *, .columns label, .band *)")]
    .filter((it) => it.getBoundingClientRect().right > innerWidth + 1 || (it.clientWidth > 0 && it.scrollWidth > it.clientWidth + 1)
      || (it.matches(".reading") && it.scrollHeight > it.clientHeight))
    .map((it) => it.outerHTML.slice(0, 120));

for (const name of ["pass", "failure", "long", "diff"]) {
  for (const [width, height] of [[1280, 720], [390, 844]]) {
    for (const colorScheme of ["light", "dark"]) {
      test(`the page ${name} at ${width} pixels, ${colorScheme}`, async () => {
        const { page, complaints } = await open(name, { viewport: { width, height }, colorScheme });
        await page.evaluate(() => document.querySelectorAll("details").forEach((it) => (it.open = true)));
        if (process.env.MBM_SCREENSHOTS) {
          await page.screenshot({ path: join(process.env.MBM_SCREENSHOTS, `${name}-${width}-${colorScheme}.png`), fullPage: true });
        }
        assert.deepEqual(await page.evaluate(overflowing), []);
        await page.evaluate(axe.source);
        const { violations } = await page.evaluate(() => axe.run({ resultTypes: ["violations"] }));
        const serious = violations.filter((it) => ["serious", "critical"].includes(it.impact));
        assert.deepEqual(serious.map((it) => `${it.id}: ${it.nodes[0].html}`), []);
        assert.deepEqual(complaints, []);
        assert.ok(statSync(join(folder, `${name}.html`)).size < 2e6);
        await page.close();
      });
    }
  }
}

test("the first screen has the wait, an entry and any loss", async () => {
  const { page } = await open("pass", { viewport: { width: 1280, height: 720 } });
  const bottom = await page.evaluate(() => document.querySelector(".first").getBoundingClientRect().bottom);
  assert.ok(bottom < 720, `${bottom}`);
  assert.match(await page.innerText(".first"), /No transaction gets in for \d+ blocks[^]*Before\s+After/);
  assert.match(await (await open("failure")).page.innerText(".headline"), /DELETES all 12 entries of People.IdentityOf/);
});

test("with no script, a block's values appear by keyboard and on hover", async () => {
  const { page } = await open("long", { javaScriptEnabled: false });
  const readings = () => page.locator(".reading:visible").allInnerTexts();
  await page.keyboard.press("Tab");
  await page.keyboard.press("ArrowRight");
  assert.match((await readings()).join(), /^Peaks of blocks 35 to 68: <script>.*\nProof size: .* declared, .* measured\nTime: .*\nTransactions: 0 waiting/);
  await page.locator(".columns input").last().hover();
  assert.match((await readings()).at(-1), / to 10,000: /);
});

test("printing shows what is folded, on white", async () => {
  const { page } = await open("pass", { colorScheme: "dark" });
  const isShown = () => page.evaluate(() => document.querySelector("details table").checkVisibility());
  assert.equal(await isShown(), false);
  await page.emulateMedia({ media: "print" });
  assert.equal(await isShown(), true);
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).backgroundColor), "rgb(255, 255, 255)");
});

test("hostile names stay text on the page, and in GitHub's own Markdown", async () => {
  const extensions = ["table", "autolink", "strikethrough", "tasklist"].flatMap((name) => ["-e", name]);
  const { page } = await open("failure");
  for (const html of [null, run(0, "cmark-gfm", ["--unsafe", ...extensions, "failure.md"]).stdout]) {
    if (html) await page.setContent(html);
    const cells = await page.locator("td code").allTextContents();
    NAMES.forEach((name) => assert.ok(cells.some((cell) => cell.includes(name)), name));
    assert.equal(await page.locator("body a, body script, body img").count(), 0);
    await page.evaluate(() => document.querySelectorAll("code, pre").forEach((it) => it.remove()));
    if (html) assert.doesNotMatch(await page.textContent("body"), /[@#]/);
  }
  assert.ok(read("long.md").length < 65536);
});

test("hostile names stay text in a log", () => {
  const json = awkward(1, `check --upgrade wiped ${SHOW} --json`).stdout;
  for (const text of [failure.stdout, json, read("failure.md")]) {
    assert.ok(text.includes("::error::boo"));
    assert.doesNotMatch(text, /\x1b|##\[|^\s*::/m);
  }
  const annotations = failure.stderr.trimEnd().split("\n");
  assert.equal(annotations.length, JSON.parse(json).findings.filter((it) => it.severity !== "note").length);
  annotations.forEach((line) => assert.match(line, /^::error title=[^:,\x1b]*::(?!.*##\[)[^\x1b]*$/));
});
