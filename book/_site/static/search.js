// The search page. SECTIONS comes from cdid_search.py, and the rest from Sphinx's language_data.js.
/* global SECTIONS, Stemmer, stopwords */

const WORD = /[\p{L}\p{N}]+/gu;
const EXCERPT_WORDS = 32;
const stemmer = new Stemmer();
const stems = new Map();

/** Map British spellings to American ones, so that "equalizer" finds "equaliser". */
const normalizeSpelling = (word) =>
  word
    .replace(/(?<=...[iy])s(?=e[drs]?$|ers$|ing$|ations?$)/, "z")
    .replace(/(?<=...)our/, "or")
    .replace(/(?<=..t)re(?=s?$)/, "er");

function stem(word) {
  if (!stems.has(word)) stems.set(word, stemmer.stemWord(normalizeSpelling(word.toLowerCase())));
  return stems.get(word);
}

const stemsOf = (text) => (text.match(WORD) ?? []).map(stem);

/** A term finds its own stem, and, unless it is short, any word that starts with it. */
const finds = (term, word) => word === term || (term.length > 3 && word.startsWith(term));

/** Zero unless the section has every term. Headings and the whole phrase count most. */
function score(section, terms, phrase) {
  const [title, page, text] = [section.title, section.page, section.text].map(stemsOf);
  const often = (count) => (3 * count) / (count + 1 + text.length / 200); // as in BM25
  let total = 0;
  for (const term of terms) {
    const [inTitle, inPage, inText] = [title, page, text].map(
      (words) => words.filter((word) => finds(term, word)).length,
    );
    if (!inTitle && !inText) return 0;
    total += (inTitle ? 1 + 2 / title.length : 0) + (inPage ? 0.5 : 0) + often(inText);
  }
  const repeats = (words) => ` ${words.join("  ")} `.split(` ${phrase.join("  ")} `).length - 1;
  return total + 2 * repeats(title) + 2 * often(repeats(text));
}

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** The first stretch of the text that has the most of the terms, with those marked. */
function excerpt(text, terms) {
  const words = text.split(" ");
  const found = words.map((word) => terms.filter((t) => stemsOf(word).some((s) => finds(t, s))));
  const near = found.map((own, i) => own.length && new Set(found.slice(i, i + 8).flat()).size);
  const start = Math.max(near.indexOf(Math.max(...near)) - 10, 0);
  const end = start + EXCERPT_WORDS;
  const shown = words
    .slice(start, end)
    .flatMap((word, i) => [found[start + i].length ? element("mark", {}, word) : word, " "]);
  return [start ? "… " : "", ...shown, end < words.length ? "…" : ""];
}

function search(query) {
  const phrase = stemsOf(query);
  const telling = (query.toLowerCase().match(WORD) ?? []).filter((w) => !stopwords.includes(w));
  const terms = telling.length ? telling.map(stem) : phrase;
  const hits = SECTIONS.map((section) => ({ ...section, score: score(section, terms, phrase) }))
    .filter((hit) => terms.length && hit.score)
    .sort((a, b) => b.score - a.score);
  const items = hits.map(({ link, page, title, text }) =>
    element(
      "li",
      {},
      element("a", { href: link }, title === page ? page : `${page} › ${title}`),
      element("p", { className: "context" }, ...excerpt(text, terms)),
    ),
  );
  const summary = `Sections with all the words of “${query}”: ${hits.length || "none"}.`;
  document
    .getElementById("search-results")
    .append(
      element("p", { className: "search-summary", role: "status" }, summary),
      element("ul", { className: "search" }, ...items),
    );
}

const query = new URLSearchParams(location.search).get("q") ?? "";
for (const field of document.querySelectorAll("input[name=q]")) field.value = query;
if (query.trim()) search(query);
