// Keeps the page up to date with the server's newest. The address already has the token.

const [INTERVAL_MS, PATIENCE_MS] = [500, 2000];

/** Makes `shown` like `fresh` in place, so that the reader keeps the focus, open folds and selected text. */
function update(shown, fresh) {
  if (shown.nodeType === Node.TEXT_NODE) {
    const selection = getSelection();
    const isSelected = !selection.isCollapsed && selection.containsNode(shown, true);
    if (!isSelected && shown.data !== fresh.data) shown.data = fresh.data;
    return;
  }
  for (const name of new Set([...shown.getAttributeNames(), ...fresh.getAttributeNames()])) {
    if (name === "open" || name === "checked" || shown.getAttribute(name) === fresh.getAttribute(name)) continue;
    if (fresh.hasAttribute(name)) shown.setAttribute(name, fresh.getAttribute(name));
    else shown.removeAttribute(name);
  }
  const unmatched = [...shown.childNodes];
  const children = [...fresh.childNodes].map((child) => {
    const at = unmatched.findIndex((it) => it.nodeName === child.nodeName && it.id === child.id);
    if (at >= 0) return update(unmatched[at], child), unmatched.splice(at, 1)[0];
    if (document.querySelector("input:checked")) child.querySelector?.("input")?.removeAttribute("checked");
    return child;
  });
  unmatched.forEach((it) => it.remove());
  children.forEach((child, at) => child === shown.childNodes[at] || shown.insertBefore(child, shown.childNodes[at] ?? null));
}

async function ask(path, method) {
  const answer = await fetch(path + location.search, { method, signal: AbortSignal.timeout(PATIENCE_MS) });
  return { isOk: answer.ok, text: await answer.text() };
}

addEventListener("click", async ({ target }) => {
  if (target.id !== "abort" || !confirm("Abort the upgrade? One that cannot be undone keeps what it has written.")) return;
  const told = ({ isOk, text }) => (isOk ? "The abort was accepted." : `Not aborted: ${JSON.parse(text).error}.`);
  const textContent = await ask("abort", "POST").then(told, () => "The server has not answered the abort.");
  Object.assign(document.getElementById("aborted"), { textContent, hidden: false });
});

(async () => {
  for (;;) {
    await new Promise((wake) => setTimeout(wake, INTERVAL_MS));
    const { isOk, text } = await ask("./", "GET").catch(() => ({ isOk: false }));
    document.getElementById("offline").hidden = isOk;
    if (isOk) update(document.querySelector("main"), new DOMParser().parseFromString(text, "text/html").querySelector("main"));
  }
})();
