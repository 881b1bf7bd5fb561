// A small chart for each expiry: the fitted smile over its quotes.

import { counted, fixed, percent } from "../core/format.js";
import { Chart, ticks } from "../ui/chart.js";
import { byId, element } from "../ui/dom.js";

const CHARTS = 6;
const MAX_TICKS = 5;
// A row that was left out is drawn only this near the others, or one misprint would flatten the smile.
const FURTHEST_LEFT_OUT = 2;

const choice = byId("smiles-expiries");

let answer = null;

const nameOf = ({ expiry, years }) => (typeof expiry === "string" ? expiry : `${fixed(365 * years, years < 0.01 ? 1 : 0)} days`);
const points = (value) => (value === null ? null : 100 * value);

/** One expiry's rows, by rising strike. */
function rowsOf({ years }) {
  const { quotes, fitted } = answer;
  const reasons = new Map(answer.left_out.map(({ row, reason }) => [row, reason]));
  const rows = quotes.line
    .map((line, row) => ({ line, row, strike: quotes.strike[row], quoted: quotes.volatility[row], fitted: fitted[row] }))
    .filter(({ row, strike, quoted }) => quotes.years[row] === years && strike !== null && quoted !== null)
    .map((each) => ({ ...each, bid: quotes.bid[each.row], ask: quotes.ask[each.row], reason: reasons.get(each.row) }));
  const used = rows.filter(({ reason }) => !reason);
  const isNear = (row, key) =>
    used.some((each) => row[key] <= each[key] * FURTHEST_LEFT_OUT) && used.some((each) => row[key] >= each[key] / FURTHEST_LEFT_OUT);
  return rows.filter((row) => !row.reason || (isNear(row, "quoted") && isNear(row, "strike"))).sort((a, b) => a.strike - b.strike);
}

class Smile {
  rows = [];

  constructor() {
    this.title = element("h3");
    this.readout = element("p", { class: "note" });
    const label = "A fitted smile over its quotes. The left and right arrow keys move the readout.";
    const canvas = element("div", { class: "chart", tabindex: 0, role: "group", "aria-label": label });
    this.node = element("div", { class: "smile" }, this.title, canvas, this.readout);
    this.chart = new Chart(canvas, (index) => this.#read(this.rows[index]));
  }

  #read({ line, strike, quoted, bid, ask, fitted, reason }) {
    const quote = bid && ask ? `${percent(bid)} – ${percent(ask)}` : percent(quoted);
    const outcome = reason ? `left out: ${reason}` : `fitted ${percent(fitted)}`;
    this.readout.textContent = `Strike ${strike}, line ${line}: ${quote}, ${outcome}`;
  }

  show(expiry) {
    this.node.hidden = !expiry;
    if (!expiry) return;
    const error = `${counted(expiry.quotes, "quote")}, off by ${fixed(points(expiry.root_mean_square_error), 2)} points`;
    this.title.replaceChildren(nameOf(expiry), " ", element("span", { class: "note" }, error));
    const rows = (this.rows = rowsOf(expiry));
    this.chart.node.hidden = rows[0].strike === rows.at(-1).strike;
    const used = (read) => rows.map((row) => (row.reason ? null : points(read(row))));
    const isTwoSided = ({ bid, ask }) => bid > 0 && ask > 0;
    this.chart.show({
      positions: rows.map(({ strike }) => strike),
      series: [
        { style: "bids", form: "dots", values: used((row) => (isTwoSided(row) ? row.bid : null)) },
        { style: "asks", form: "dots", values: used((row) => (isTwoSided(row) ? row.ask : null)) },
        { style: "middles", form: "dots", values: used((row) => (isTwoSided(row) ? null : row.quoted)) },
        { style: "left-out", form: "dots", values: rows.map((row) => (row.reason ? points(row.quoted) : null)) },
        { style: "fitted", values: used((row) => row.fitted) },
      ],
      rest: expiry.forward,
      marks: [{ value: expiry.forward, label: "Forward" }],
      omitsZero: true,
      isSmall: true,
      ticksAcross: (low, high) => ticks(low, high, MAX_TICKS),
      horizontalTitle: "Strike",
      verticalTitle: "Implied volatility, %",
    });
    if (this.chart.node.hidden) this.#read(rows[0]);
  }
}

const smiles = Array.from({ length: CHARTS }, () => new Smile());
byId("smiles").append(...smiles.map(({ node }) => node));

function draw() {
  const { expiries } = answer;
  const first = choice.value;
  const spread = (index) => Math.round((index * (expiries.length - 1)) / (CHARTS - 1));
  smiles.forEach((smile, index) => smile.show(expiries[first === "spread" ? spread(index) : Number(first) + index]));
}

choice.addEventListener("input", draw);

export function showSmiles(fit) {
  answer = fit;
  const { expiries } = fit;
  const chosen = choice.value;
  const pages = Array.from({ length: Math.ceil(expiries.length / CHARTS) }, (_, page) => {
    const shown = expiries.slice(page * CHARTS, (page + 1) * CHARTS);
    return [String(page * CHARTS), `${nameOf(shown[0])} to ${nameOf(shown.at(-1))}`];
  });
  const choices = pages.length > 1 ? [["spread", `${CHARTS} of all ${expiries.length}`], ...pages] : pages;
  choice.replaceChildren(...choices.map(([value, text]) => element("option", { value, selected: value === chosen }, text)));
  choice.parentNode.hidden = pages.length === 1;
  draw();
}
