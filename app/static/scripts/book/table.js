// The book's table: sorted and filtered in memory, and drawn a page at a time.

import { ABSENT, count, fixed, level, money, percent, words } from "../core/format.js";
import { byId, element } from "../ui/dom.js";
import { prose } from "../ui/wording.js";
import { listSection } from "./list.js";
import { sorted } from "./rows.js";

const PAGE_ROWS = 50;
const ROUNDING_NOISE = 1e-14;

const plain = (value) => (value?.nights === undefined ? String(value ?? ABSENT) : `${value.nights} nights`);
const gammaText = (gamma) => (Math.abs(gamma) < ROUNDING_NOISE ? "0" : (gamma?.toExponential(1) ?? ABSENT));
const stateTag = (state) => (state ? element("span", { class: `tag ${state}` }, words(state)) : ABSENT);

const TERMS = [
  { name: "row", label: "Row", format: plain },
  { name: "id", label: "Id", format: plain, style: "text identifier" },
  { name: "direction", label: "Side", format: plain, style: "text" },
  { name: "strike", label: "Strike", format: level },
  { name: "barrier", label: "Barrier", format: level },
  { name: "ratio", label: "Ratio", format: (ratio) => String(Number(ratio.toPrecision(6))) },
  { name: "expiry", label: "Expiry", format: plain, style: "text" },
  { name: "financing_rate", label: "Financing", format: percent },
];
const VALUES = [
  { name: "distance", label: "Distance", format: percent },
  { name: "price", label: "Price", format: money, style: "strong" },
  { name: "gap_premium", label: "Gap premium", format: money, style: "strong" },
  { name: "delta", label: "Delta", format: (delta) => fixed(delta, 5) },
  { name: "gamma", label: "Gamma", format: gammaText },
  { name: "knock_probability", label: "Knock", format: (probability) => percent(probability, 1) },
  { name: "state", label: "State", format: stateTag, style: "text" },
];
const COLUMNS = [...TERMS, ...VALUES];

function rowNode(row) {
  const columns = row.state === "unread" ? TERMS.slice(0, 2) : row.error ? TERMS : COLUMNS;
  const cells = columns.map(({ name, format, style }) =>
    element("td", { class: style, "data-column": name, title: name === "id" ? row.id : null }, format(row[name])),
  );
  if (row.error) {
    const message = row.state === "unread" ? `Not read. ${row.error}` : row.error;
    cells.push(element("td", { class: "reason", colspan: COLUMNS.length - columns.length }, prose(message, [listSection])));
  }
  return element("tr", { class: row.error ? "faulty" : null }, cells);
}

export class BookTable {
  #rows = [];
  #matching = [];
  #order = { name: "row", direction: 1 };
  #page = 0;
  #body = element("tbody");
  /** Every row, in the order on screen, whatever the filters. */
  ordered = [];

  constructor() {
    this.headers = COLUMNS.map(({ name, label, style }) => {
      const button = element("button", { type: "button" }, label);
      button.addEventListener("click", () => this.#sortBy(name));
      return element("th", { scope: "col", class: style, "data-column": name }, button);
    });
    byId("book-table").append(element("thead", {}, element("tr", {}, this.headers)), this.#body);
    for (const id of ["book-search", "book-errors-only"]) byId(id).addEventListener("input", () => this.#filter(0));
    byId("book-previous").addEventListener("click", () => this.#draw(this.#page - 1));
    byId("book-next").addEventListener("click", () => this.#draw(this.#page + 1));
  }

  /** Keeps the order and the page, so that a tick does not lose the reader's place. */
  show(rows) {
    this.#rows = rows;
    this.#sort(this.#page);
  }

  #sortBy(name) {
    this.#order = { name, direction: this.#order.name === name ? -this.#order.direction : 1 };
    this.#sort(0);
  }

  #sort(page) {
    const { name, direction } = this.#order;
    for (const header of this.headers) {
      if (header.dataset.column === name) header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      else header.removeAttribute("aria-sort");
    }
    this.ordered = sorted(this.#rows, name, direction);
    this.#filter(page);
  }

  #filter(page) {
    const wanted = byId("book-search").value.trim().toLowerCase();
    const errorsOnly = byId("book-errors-only").checked;
    this.#matching = this.ordered.filter(
      (row) => (!errorsOnly || row.error) && (!wanted || String(row.id ?? "").toLowerCase().includes(wanted)),
    );
    this.#draw(page);
  }

  #draw(page) {
    const total = this.#matching.length;
    const lastPage = Math.max(Math.ceil(total / PAGE_ROWS) - 1, 0);
    this.#page = Math.min(page, lastPage);
    const first = this.#page * PAGE_ROWS;
    const rows = this.#matching.slice(first, first + PAGE_ROWS);
    this.#body.replaceChildren(...rows.map(rowNode));
    const range = `${count(first + 1)} to ${count(first + rows.length)} of ${count(total)}`;
    byId("book-page").textContent = total ? range : "No rows match";
    byId("book-previous").disabled = this.#page === 0;
    byId("book-next").disabled = this.#page === lastPage;
  }
}
