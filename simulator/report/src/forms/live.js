// Swaps in the server's newest page. The address already has the token.
(async () => {
  let shown;
  for (;;) {
    await new Promise((wake) => setTimeout(wake, 500));
    const text = await fetch(location.href).then((answer) => (answer.ok ? answer.text() : null)).catch(() => null);
    document.getElementById("offline").hidden = text !== null;
    if (text !== null && text !== shown) {
      shown = text;
      document.querySelector("main").replaceWith(new DOMParser().parseFromString(text, "text/html").querySelector("main"));
    }
  }
})();
