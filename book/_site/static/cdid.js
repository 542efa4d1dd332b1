// A centred equation gives up its number's width on the left too, which a phone cannot spare.
if (window.MathJax && matchMedia("(max-width: 576px)").matches) {
  window.MathJax.chtml = { displayAlign: "left" };
}

// Keep punctuation on the line of the formula that it follows.
document.addEventListener("DOMContentLoaded", () => {
  for (const formula of document.querySelectorAll("span.math")) {
    const text = formula.nextSibling;
    const marks = text?.nodeValue?.match(/^[,.:;?)]+/)?.[0];
    if (marks) {
      text.splitText(marks.length);
      formula.append(text);
    }
  }
});

// Mark tables of sentences, whose rows a phone shows as cards.
document.addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll("table.table:has(th:nth-child(3))")) {
    if (table.textContent.length / table.rows.length < 110) continue;
    if (table.querySelector("th .math")) continue; // a card repeats its headings as plain text
    table.classList.add("cdid-wordy");
    for (const cell of table.querySelectorAll("td")) {
      cell.dataset.heading = table.rows[0].cells[cell.cellIndex].textContent;
    }
  }
});

// From disk a browser shows a linked notebook as raw JSON, so its text comes by way of a script.
document.addEventListener("click", (event) => {
  const button = event.target.closest("a.cdid-notebook[download]");
  if (!button || location.protocol !== "file:") return;
  event.preventDefault();
  const script = document.createElement("script");
  script.src = `${button.href}.js`;
  script.onload = () => {
    const link = document.createElement("a");
    const file = new Blob([script.notebook], { type: "application/x-ipynb+json" });
    link.href = URL.createObjectURL(file);
    link.download = button.pathname.split("/").pop();
    link.click();
  };
  document.head.append(script);
});

// A phone shows no scroll bar, so mark each table or formula that runs on past the edge.
document.addEventListener("DOMContentLoaded", () => {
  const observer = new ResizeObserver((entries) => {
    // In the next frame, since the mark changes the size that is being observed.
    requestAnimationFrame(() => {
      for (const { target } of entries) {
        target.classList.toggle("cdid-scrolls", target.scrollWidth > target.clientWidth + 1);
      }
    });
  });
  const boxes = "div.math, .pst-scrollable-table-container, .text_html:not(:has(.cdid-figure))";
  for (const box of document.querySelectorAll(boxes)) observer.observe(box);
});

// A link to something in a fold, such as a statement's evidence, opens that fold.
function openTarget(hash) {
  const target = document.getElementById(hash.slice(1));
  const fold = target?.closest("article details");
  for (let each = fold; each; each = each.parentElement.closest("details")) each.open = true;
  return fold && target;
}
addEventListener("DOMContentLoaded", () => openTarget(location.hash)?.scrollIntoView());
addEventListener("hashchange", () => openTarget(location.hash));
// On Back, Chromium may scroll to the earlier address's target, and not to where the reader was.
addEventListener("popstate", ({ state }) => {
  if (state?.scrollY === undefined) return;
  requestAnimationFrame(() => scrollTo({ top: state.scrollY, behavior: "instant" }));
});

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (!link) return;
  history.replaceState({ scrollY }, "");
  // On a phone the theme's menus are drawers, which would stay open over the section.
  link.closest("dialog")?.close();
  openTarget(link.hash);
});
