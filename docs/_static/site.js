// After a search, Sphinx highlights the words in every text of the page. That breaks a style, and
// throws in the title of an icon.
for (const node of document.querySelectorAll("style, svg title")) node.classList.add("nohighlight");

// The sidebar is several screens long, so it opens at the current page.
const sidebar = document.querySelector(".sidebar-scroll");
const current = sidebar.querySelector(".current-page");
if (current) {
  const below = current.getBoundingClientRect().top - sidebar.getBoundingClientRect().top;
  if (below > 0.8 * sidebar.clientHeight) sidebar.scrollTo({ top: below - sidebar.clientHeight / 2, behavior: "instant" });
}

// The row labels of a wide table stay in view, in about half of its box: where they need more,
// their outer levels scroll away first. A table without header cells is labelled by its first column.
function pinLabels(table, box) {
  box.classList.remove("wide");
  const row = table.tBodies[0]?.rows[0];
  if (!row || box.scrollWidth <= box.clientWidth + 1) return;
  const origin = table.getBoundingClientRect().left;
  const left = (cell) => cell.getBoundingClientRect().left - origin;
  const starts = [...row.cells].map(left);
  const edge = starts[row.querySelectorAll("th").length || 1];
  const hidden = starts.find((start) => edge - start <= 0.55 * box.clientWidth);
  for (const [cell, start] of [...table.querySelectorAll("th, td")].map((cell) => [cell, left(cell)])) {
    const isLabel = start < edge - 1 && hidden < edge;
    cell.classList.toggle("row-label", isLabel);
    cell.style.left = isLabel ? `${start - hidden}px` : "";
  }
  box.classList.add("wide");
}

for (const table of document.querySelectorAll(":is(.table-wrapper, .text_html) table")) {
  const box = table.closest(".table-wrapper, .text_html");
  const update = () => pinLabels(table, box);
  new ResizeObserver(update).observe(table); // which changes as its formulas are set, or as a fold opens
  addEventListener("resize", update);
}
