// Changes to Sphinx's search. tools/extension.py loads this file, and defines INSIDE and SECTIONS.

// Sphinx scores a word in a title 15, and one in the text 5. A mention in the API reference comes
// just after the titles, and a title from the library's insides just before other mentions.
Scorer.score = ([page, , , , score]) =>
  INSIDE.has(page) ? 0.4 * score : page.startsWith("docs/api/") ? score + 9 : score;

// Sphinx drops the numbers from a query, so that it cannot tell Table 7 from Table 8.
const stemmer = new Stemmer();
const words = (text) => text.toLowerCase().replaceAll("§", "section ").match(/\p{L}+|\d+/gu) ?? [];
const phrase = (text) => ` ${words(text).map((word) => stemmer.stemWord(word)).join(" ")} `;
const letters = (text) => words(text).join("");

// The titles and headings that hold the query, and the pages on a section of the paper. Those that
// are the query score above 100. The others score above 40, and more the more of them it fills.
function headings(query) {
  const { alltitles, docnames, titles } = Search._index;
  const [wanted, found] = [phrase(query), []];
  for (const [heading, places] of Object.entries(alltitles)) {
    const text = phrase(heading);
    if (!text.includes(wanted)) continue;
    for (const [i, id] of places) {
      const inside = INSIDE.has(docnames[i]);
      if (inside && text !== wanted) continue;
      const score = text === wanted ? (inside ? 101 : 110) : 40 + (10 * wanted.length) / text.length;
      if (heading === titles[i] && !id) found.push([docnames[i], heading, "", null, score + 5]);
      else found.push([docnames[i], `${titles[i]} > ${heading}`, id ? `#${id}` : "", null, score]);
    }
  }
  SECTIONS.forEach(([section, page], i) => {
    if (/\d/.test(query) && phrase(section).startsWith(wanted))
      found.push([page, `${section} · ${titles[docnames.indexOf(page)]}`, "", null, 200 - i]);
  });
  return found;
}

// A result is [page, title, anchor, description, score, file, kind], and the best comes last.
const sphinxResults = Search._performSearch;
Search._performSearch = (query, ...terms) => {
  const first = headings(query);
  const rest = sphinxResults(query, ...terms).filter((result) => {
    const [page, title, anchor, , , , kind] = result;
    if (kind !== "object") return !first.some((hit) => hit[0] === page && (!anchor || hit[2] === anchor));
    const parts = title.split(".");
    if (parts.some((_, i) => letters(parts.slice(i).join(".")) === letters(query))) {
      first.push(result.with(4, 100 - parts.length));
      return false;
    }
    // Without the package's name, or "AC-ACG" would be found in every name of the API.
    return words(query).every((word) => letters(parts.slice(1).join(".")).includes(word));
  });
  return [...rest, ...first.sort(_orderResultsByScoreThenName)];
};

// Excerpts are cut from the source of a page, where a formula is still TeX.
const textOfPage = Search.htmlToText;
Search.htmlToText = (source, anchor) => {
  const page = new DOMParser().parseFromString(source, "text/html");
  for (const formula of page.querySelectorAll(".math")) formula.replaceWith(formula.dataset.text ?? " … ");
  return textOfPage(page.documentElement.outerHTML, anchor);
};
