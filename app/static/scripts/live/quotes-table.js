// The live quotes, by falling barrier. Only the rows in view exist, so a paint costs the same for any size of book.

import { ABSENT, count, counted, level, money, percent, words } from "../core/format.js";
import { byId, element } from "../ui/dom.js";

/** As in live.css. */
const ROW_HEIGHT = 24;
const SPARE_ROWS = 3;
const FLASH_MILLISECONDS = 450;
const FLASH_COLOURS = { up: "#22a05a55", down: "#e0483e55" };
const HEADINGS = { id: "Id", direction: "Side", strike: "Strike", barrier: "Barrier", distance: "Distance", bid: "Bid", ask: "Ask", position: "Position" };
const DEAD = ["knocked_out", "expired"];
const NAMES = Object.keys(HEADINGS);

const prefersCalm = matchMedia("(prefers-reduced-motion: reduce)");
const rowOf = (role, text) => element("div", { role: "row" }, NAMES.map((name) => element("span", { role, "data-column": name }, text(name))));

function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** With the decimals of the tick size, and more where a quote has them. */
function quoteText(value, digits) {
  if (value === null) return ABSENT;
  if (digits === null) return money(value);
  return Number(value.toFixed(digits)) === value ? value.toFixed(digits) : value.toFixed(8).replace(/0+$/, "");
}

export class QuotesTable {
  #node = byId("live-quotes");
  #body = element("div", { role: "rowgroup" });
  #spotLine = element("div", { class: "spot-line" });
  #empty = element("p", { class: "note" }, "No rows match");
  /** What each row's node shows, by the row's place in the book. */
  #drawn = new Map();
  #record = null;
  #order = [];
  #shown = [];
  #picked = "";
  #height = 0;
  #top = 0;

  /** `onChoose(name)` is told of a row that is clicked, or is the first found when Enter is pressed in the search. */
  constructor(repaint, onChoose) {
    this.#body.addEventListener("click", ({ target }) => {
      const name = target.closest("[role=row]")?.dataset.id;
      if (name) onChoose(name);
    });
    byId("live-search").addEventListener("keydown", (event) => {
      if (event.key !== "Enter" || !this.#shown.length) return;
      event.preventDefault();
      onChoose(this.#record.names[this.#shown[0]]);
    });
    this.#body.append(this.#spotLine);
    this.#node.append(rowOf("columnheader", (name) => HEADINGS[name]), this.#body, this.#empty);
    new ResizeObserver(() => {
      this.#height = this.#node.clientHeight;
      repaint();
    }).observe(this.#node);
    this.#node.addEventListener("scroll", () => {
      // Any scroll but the table's own means that the reader wants to look elsewhere.
      if (Math.abs(this.#node.scrollTop - this.#top) > ROW_HEIGHT / 2) byId("live-follow").checked = false;
      this.#top = this.#node.scrollTop;
      repaint();
    });
    for (const id of ["live-follow", "live-alive-only", "live-search"]) byId(id).addEventListener("input", repaint);
  }

  #pick(record) {
    const [wanted, aliveOnly] = [byId("live-search").value.trim().toLowerCase(), byId("live-alive-only").checked];
    const picked = `${record.revision} ${aliveOnly} ${wanted}`;
    if (record !== this.#record) {
      for (const { node } of this.#drawn.values()) node.remove();
      this.#drawn.clear();
      this.#order = [...record.names.keys()];
    } else if (picked === this.#picked) return;
    [this.#record, this.#picked] = [record, picked];
    const { names, barriers, states } = record;
    this.#order.sort((first, second) => barriers[second] - barriers[first]);
    this.#shown = this.#order.filter(
      (place) => (!aliveOnly || !DEAD.includes(states[place])) && (!wanted || names[place].toLowerCase().includes(wanted)),
    );
    this.#body.style.height = `${this.#shown.length * ROW_HEIGHT}px`;
    this.#node.setAttribute("aria-rowcount", this.#shown.length + 1);
    this.#top = this.#node.scrollTop;
    this.#empty.hidden = this.#shown.length > 0;
    const part = this.#shown.length < record.count ? `${count(this.#shown.length)} of ` : "";
    byId("live-count").textContent = part + counted(record.count, "row");
  }

  /** How many of the rows shown have their barrier above the spot. */
  #rowsAbove(spot) {
    let [low, high] = [0, this.#shown.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#record.barriers[this.#shown[middle]] > spot) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #follow(line) {
    const room = this.#height - ROW_HEIGHT;
    // The rows stand still while the spot is in the middle half, since moving rows cannot be read.
    if (Math.abs(line - this.#top - room / 2) < room / 4) return;
    this.#node.scrollTop = Math.round((line - room / 2) / ROW_HEIGHT) * ROW_HEIGHT;
    this.#top = this.#node.scrollTop;
  }

  /** `digits` are the decimals of a quote. With null the book has no bids and asks, and shows its prices. */
  paint(record, digits) {
    write(this.#node.querySelector("[role=columnheader][data-column=bid]"), digits === null ? "Price" : HEADINGS.bid);
    this.#pick(record);
    const { spot } = record.quoted;
    const line = this.#rowsAbove(spot) * ROW_HEIGHT;
    if (byId("live-follow").checked) this.#follow(line);
    this.#spotLine.style.top = `${line}px`;
    const first = Math.max(Math.floor(this.#top / ROW_HEIGHT) - SPARE_ROWS, 0);
    const inView = this.#shown.slice(first, first + Math.ceil(this.#height / ROW_HEIGHT) + 2 * SPARE_ROWS);
    for (const [place, { node }] of this.#drawn) {
      if (inView.includes(place)) continue;
      node.remove();
      this.#drawn.delete(place);
    }
    let previous = this.#spotLine;
    inView.forEach((place, index) => {
      if (!this.#drawn.has(place)) this.#drawn.set(place, { node: rowOf("cell", () => ""), flashes: {} });
      const row = this.#drawn.get(place);
      if (previous.nextSibling !== row.node) previous.after(row.node);
      previous = row.node;
      if (row.rank !== first + index) {
        row.rank = first + index;
        row.node.style.top = `${row.rank * ROW_HEIGHT}px`;
        row.node.setAttribute("aria-rowindex", row.rank + 2);
      }
      this.#fill(row, place, spot, digits);
    });
  }

  #fill(row, place, spot, digits) {
    const record = this.#record;
    const [state, error, position] = [record.states[place], record.errors.get(place), record.turbos.position[place]];
    const quotes = { bid: record.bids[place], ask: record.asks[place] };
    const distance = (record.sideOf(place) * (spot - record.barriers[place])) / spot;
    const texts = {
      id: record.names[place],
      direction: record.turbos.direction[place],
      strike: level(record.strikes[place]),
      barrier: level(record.barriers[place]),
      distance: error ? "not priced" : state === "alive" ? percent(distance) : words(state ?? ABSENT),
      bid: quoteText(quotes.bid, digits),
      ask: quoteText(quotes.ask, digits),
      position: Number.isFinite(position) ? count(position) : ABSENT,
    };
    NAMES.forEach((name, column) => {
      const cell = row.node.children[column];
      write(cell, texts[name]);
      const [now, before] = [quotes[name], row.quotes?.[name]];
      if (now === before) return;
      row.flashes[name]?.cancel();
      cell.className = Number.isFinite(now) && Number.isFinite(before) ? (now > before ? "up" : "down") : "";
      if (!cell.className || prefersCalm.matches) return;
      row.flashes[name] = cell.animate({ backgroundColor: [FLASH_COLOURS[cell.className], "transparent"] }, FLASH_MILLISECONDS);
    });
    row.quotes = quotes;
    row.node.className = `${error ? "failed" : state} ${texts.direction}${record.hasOwnMargins(place) ? " edited" : ""}`;
    row.node.dataset.id = texts.id;
    row.node.title = error?.replaceAll("`", "") ?? texts.id;
  }
}
