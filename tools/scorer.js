// Sphinx scores each word apart, and drops short ones such as "no". So the whole query is also
// looked for in the titles. An entry of the API that is named exactly beats all but a page's title.
const plain = (text) =>
  text.replace(/<span class="section-number">.*?<\/span>|<[^>]+>/g, "").toLowerCase()
    .replace(/[^\p{Letter}\p{Number}]+/gu, " ").trim();

function phraseBonus(title, anchor) {
  const query = plain(new URLSearchParams(location.search).get("q") ?? "");
  if (!plain(title).includes(query)) return 0;
  if (anchor) return 5; // a section, or an entry of the API
  if (plain(title.split(" > ").at(-1)) === query) return 1000; // Sphinx doubles a title with markup
  return query.includes(" ") ? 20 : 5;
}

var Scorer = {
  score: ([page, title, anchor, , score]) => score + (BONUS[page] ?? 0) + phraseBonus(title, anchor),
  objNameMatch: 60,
  objPartialMatch: 2,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
