// Opens the reports in Chromium. MBM_SCREENSHOTS names a folder to keep pictures of them in.

import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import axe from "axe-core";
import { chromium } from "playwright-core";
import { awkward, built, folder, read, run } from "./kit.js";
import { brokenWords, overflowing } from "./layout.js";

const NAMES = ["<script>alert(1)</script>", "a`b``c | d \\| e", "@octocat #1 www.example.org", "::error::boo", "[31mred", "</details>**bold** [a](b)"];
const SHOW = "--accounts 12 --show People.IdentityOf --show People.OwnerOf";

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium" });
after(() => browser.close());

awkward(0, "check --upgrade sound --accounts 9000 --aftermath-blocks 1 --report pass.html");
const failure = awkward(1, `check --upgrade wiped ${SHOW} --annotations --report failure.html --report failure.md`);
awkward(0, "run --upgrade slow --accounts 0 --report long.html --report long.md");
run(0, built("mbm"), "run --accounts 10 --report short.html".split(" "));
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

for (const name of ["pass", "failure", "long", "diff"]) {
  for (const [width, height] of [[1280, 720], [390, 844], [320, 568]]) {
    for (const colorScheme of ["light", "dark"]) {
      test(`the page ${name} at ${width} pixels, ${colorScheme}`, async () => {
        const { page, complaints } = await open(name, { viewport: { width, height }, colorScheme });
        await page.evaluate(() => document.querySelectorAll("details").forEach((it) => (it.open = true)));
        if (process.env.MBM_SCREENSHOTS) {
          await page.screenshot({ path: join(process.env.MBM_SCREENSHOTS, `${name}-${width}-${colorScheme}.png`), fullPage: true });
        }
        assert.deepEqual(await page.evaluate(overflowing), []);
        assert.deepEqual(await page.evaluate(brokenWords), []);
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

test("the first screen has the five answers in order, an entry, and any loss in red", async () => {
  const QUESTIONS = ["Can it get onto the chain?", "Is anything lost?", "What changes for users and wallets?", "How long do users wait?", "What was not checked?"];
  const pages = {};
  for (const name of ["pass", "failure"]) {
    const { page } = await open(name, { viewport: { width: 1280, height: 720 } });
    assert.deepEqual(await page.locator(".answers dt").allInnerTexts(), QUESTIONS);
    const { y, height } = await page.locator(".answers").boundingBox();
    assert.ok(y + height < 720, `${name}: ${y + height}`);
    pages[name] = page;
  }
  assert.match(await pages.pass.innerText(".first"), /No transaction gets in for \d+ blocks[^]*Before\s+After/);
  assert.match(await pages.failure.innerText("#headline"), /DELETES all 12 entries of People.IdentityOf/);
  const loss = pages.failure.locator(".answers p", { hasText: "12 lost" });
  assert.equal(await loss.evaluate((it) => getComputedStyle(it).color), "rgb(179, 38, 30)");
  assert.match(failure.stdout.split("\n").slice(0, 12).join("\n"), /^Is anything lost\? Yes: 12 lost/m);
});

test("each link leads somewhere, and a finding's entry stands open beside it", async () => {
  const { page } = await open("failure", { viewport: { width: 390, height: 844 } });
  const targets = await page.locator("a").evaluateAll((all) => all.map((it) => document.getElementById(it.hash.slice(1))?.id));
  assert.ok(targets.every(Boolean), `${targets}`);
  assert.deepEqual(await page.locator("nav a").allInnerTexts(), await page.locator("h2").allInnerTexts());
  await page.locator(".answers p", { hasText: "its owners lose it" }).getByRole("link").click();
  const { y } = await page.locator(":target table.entry").boundingBox();
  assert.ok(y > 0 && y < 844, `${y}`);
});

test("a migration of one block gets no charts", async () => {
  assert.equal(await (await open("short")).page.locator("svg, .timeline").count(), 0);
});

test("with no script, the heaviest block is read first, and others by pointer and by keyboard", async () => {
  const { page } = await open("long", { javaScriptEnabled: false });
  const reading = () => page.locator(".reading:visible").innerText();
  const heaviest = (await page.innerText("main")).match(/The heaviest block is ([\d,]+): its .*% of the limit/)[1];
  const [from, to] = (await reading()).match(/blocks ([\d,]+) to ([\d,]+)/).slice(1).map((it) => +it.replace(",", ""));
  assert.ok(from <= +heaviest.replace(",", "") && +heaviest.replace(",", "") <= to);
  assert.equal(await page.locator(".heaviest input:checked").count(), 1);

  await page.locator(".columns input").last().hover();
  assert.match(await reading(), / to 10,000: /);
  // The pointer stays on the block that was clicked.
  await page.locator(".columns input").first().click();
  await page.keyboard.press("ArrowRight");
  assert.match(await reading(), /^Peaks of blocks 35 to 68: <script>.*\nProof size: .* declared, .* measured\nTime: .*\nTransactions: 0 waiting/);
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
    assert.equal(await page.locator(`body a${html ? "" : ":not([href^='#'])"}, body script, body img`).count(), 0);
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
