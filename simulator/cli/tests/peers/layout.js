// What a page must not have at any width. These functions run in the browser.

/** The elements that reach past the window, or whose content does not fit them. */
export const overflowing = () =>
  [...document.querySelectorAll("html, main *:not(svg, svg *, .columns, .columns label, .band *)")]
    .filter((it) => it.getBoundingClientRect().right > innerWidth + 1 || (it.clientWidth > 0 && it.scrollWidth > it.clientWidth + 1 && !it.matches(".timeline"))
      || (it.matches(".reading") && it.getBoundingClientRect().bottom > document.querySelector(".plots").getBoundingClientRect().top))
    .map((it) => it.outerHTML.slice(0, 120));

/** The words and figures that go on in another line, though any phone has room for them. */
export const brokenWords = () => {
  const [texts, broken] = [document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT), []];
  while (texts.nextNode()) {
    for (const { 0: word, index } of texts.currentNode.data.matchAll(/(?<!\S)[\w,.]{2,26}(?!\S)/g)) {
      const range = new Range();
      range.setStart(texts.currentNode, index);
      range.setEnd(texts.currentNode, index + word.length);
      if (new Set([...range.getClientRects()].filter((it) => it.width > 0).map((it) => it.top)).size > 1) broken.push(word);
    }
  }
  return broken;
};
