// Lists the server's shared books, and watches the chosen one while its tab is in sight.

import { get } from "../core/api.js";
import { counted } from "../core/format.js";
import { tab } from "../core/keeping.js";
import { onSettled } from "../core/result.js";
import { byId, element, refill } from "../ui/dom.js";
import { isAt } from "../ui/router.js";
import { Watch } from "./watch.js";

const LIST_MILLISECONDS = 3000;

export const watching = {
  watch: null,
  /** Why the books could not be listed. */
  problem: null,
  onChange() {},
};

/** The book's name as JSON, since it may be an integer. Each tab has its own, so that two screens can follow two books. */
let chosen = tab.get("watched");
let listed = [];
let listing = 0;

function follow() {
  const wanted = isAt("live/watch") && chosen ? JSON.parse(chosen) : undefined;
  if (watching.watch?.book === wanted) return;
  watching.watch?.stop();
  watching.watch = wanted === undefined ? null : new Watch(wanted, () => watching.onChange());
  watching.watch?.connect();
  watching.onChange();
}

function choose(name) {
  tab.set("watched", (chosen = name));
  follow();
}

async function list() {
  clearTimeout(listing);
  if (!isAt("live/watch")) return;
  try {
    [listed, watching.problem] = [(await get("/v1/stream/books")).books, null];
  } catch (problem) {
    watching.problem = problem;
  }
  if (!chosen && listed.length) choose(JSON.stringify(listed[0].book));
  const choices = new Map(listed.map(({ book, rows }) => [JSON.stringify(book), `${book}, ${counted(rows, "row")}`]));
  if (!choices.has(chosen)) choices.set(chosen, chosen ? String(JSON.parse(chosen)) : "none is shared");
  refill(byId("watched-book"), JSON.stringify([...choices]), () => [...choices].map(([value, text]) => element("option", { value }, text)));
  byId("watched-book").value = chosen;
  watching.onChange();
  clearTimeout(listing);
  listing = setTimeout(list, LIST_MILLISECONDS);
}

byId("watched-book").addEventListener("input", ({ target }) => choose(target.value));
onSettled(() => {
  follow();
  list();
});
