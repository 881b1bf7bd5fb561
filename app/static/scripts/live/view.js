// Paints a run or a watched book.

import { post } from "../core/api.js";
import { amount, count, counted, level, signed, significant } from "../core/format.js";
import { MINUTE } from "../core/times.js";
import { byId, element, figure, refill } from "../ui/dom.js";
import { QuotesTable } from "./quotes-table.js";
import { RiskView } from "./risk.js";

const LISTED_KNOCK_OUTS = 50;
const NAMED_ROWS = 2;
/** In a larger book, the rows around the spot are soon all dead. */
const CROWDED_ROWS = 1000;

const FIGURES = [
  ["value", "Value", ({ totals }) => amount(totals?.value)],
  ["hedge", "Hedge, zero delta", ({ totals }) => amount(totals?.hedge)],
  ["hedge_one_for_one", "Hedge, one for one", ({ totals }) => amount(totals?.hedge_one_for_one)],
  ["gamma", "Gamma", ({ totals }) => significant(totals?.gamma, 3)],
  ["mean_gap_loss", "Mean gap loss tonight", ({ night }) => amount(night?.mean_gap_loss)],
  ["value_at_risk", "Value at risk, 99%", ({ night }) => amount(night?.value_at_risk)],
  ["expected_shortfall", "Expected shortfall", ({ night }) => amount(night?.expected_shortfall)],
];

function hoursText(hours, moment) {
  const { end, close } = hours.at(moment);
  if (moment >= end) return end < close ? "lunch break" : "closed";
  const minutes = Math.ceil((close - moment) / MINUTE);
  return `closes in ${minutes >= 60 ? `${Math.floor(minutes / 60)} h ` : ""}${minutes % 60} min`;
}

function paintTape({ record, label, firstSpot, isHalted, isSuspect }) {
  const { hours, path, quoted } = record;
  const change = 100 * (quoted.spot / firstSpot - 1);
  byId("live-spot").textContent = level(quoted.spot);
  byId("live-change").textContent = `${signed(change, 2)}%`;
  byId("live-change").className = change < 0 ? "down" : "up";
  byId("live-clock").textContent = record.clock(quoted.time);
  byId("live-hours").textContent = hours ? hoursText(hours, quoted.moment) : "never closes";
  byId("live-hours").classList.toggle("alive", !hours || quoted.moment < hours.at(quoted.moment).end);
  byId("live-source").textContent = label;
  byId("live-no-quotes").textContent = isHalted ? "Halted: no bids or asks" : "Suspect tick: no bids or asks";
  byId("live-no-quotes").hidden = !isHalted && !isSuspect;
  const [low, high] = [Math.min(...path), Math.max(...path)];
  const points = path.map((spot, index) => `${index / (path.length - 1 || 1)},${(high - spot) / (high - low || 1)}`);
  byId("live-path").setAttribute("points", points.join(" "));
}

/** One line for the rows that were hit together. */
function knockOutRow(record, hits) {
  const units = hits.reduce((sum, { hedge }) => sum + (hedge ?? 0), 0);
  const more = hits.length > NAMED_ROWS ? ` and ${count(hits.length - NAMED_ROWS)} more` : "";
  const cells = [
    record.clock(hits[0].time).slice(5) || "earlier",
    level(hits[0].spot),
    units ? `${units > 0 ? "sell" : "buy"} ${amount(Math.abs(units))}` : "",
    hits.slice(0, NAMED_ROWS).map(({ id }) => id).join(", ") + more,
  ];
  return element("tr", {}, cells.map((cell, column) => element("td", { class: column === 3 ? "text" : null }, cell)));
}

function paintKnockOuts(record) {
  const { knockOuts } = record;
  refill(byId("live-knock-outs"), JSON.stringify([knockOuts.length, knockOuts.at(-1)]), () => {
    const together = [...Map.groupBy(knockOuts, ({ time, spot }) => `${time} ${spot}`).values()];
    together.sort(([first], [second]) => (Date.parse(first.time) || 0) - (Date.parse(second.time) || 0));
    return together.slice(-LISTED_KNOCK_OUTS).reverse().map((hits) => knockOutRow(record, hits));
  });
  byId("live-knocked").textContent = knockOuts.length ? counted(knockOuts.length, "row") : "none yet";
  byId("live-download").disabled = knockOuts.length === 0;
}

/** The fewest decimals that show every multiple of the tick size, or null for a book with no bids and asks. */
function digitsOf(quoting) {
  if (!quoting) return null;
  const tick = quoting.tick_size === "hkex" ? 0.001 : (quoting.tick_size[0]?.tick ?? quoting.tick_size);
  return [0, 1, 2, 3, 4, 5, 6, 7].find((digits) => Number(tick.toFixed(digits)) === tick) ?? 8;
}

export class LiveView {
  #count = 0;

  /** `repaint()` asks for another paint, and `onChoose(name)` is told when a row is chosen. */
  constructor(repaint, onChoose) {
    this.repaint = repaint;
    this.table = new QuotesTable(repaint, onChoose);
    this.risk = new RiskView(repaint);
    byId("live-figures").append(...FIGURES.map(([name, label]) => figure(`live_${name}`, label, "")));
  }

  async #showLevels({ record, market, signal, warnings }) {
    const day = record.hours?.at(record.checked.moment).day;
    if (!day || day === record.levelsDay) return;
    record.levelsDay = day;
    if (!record.turbos.terms_as_of?.some((given) => given && given < day)) return;
    try {
      record.takeLevels((await post("/v1/books/roll", { market, to: day, turbos: record.columns() }, signal)).turbos);
      warnings.delete("levels");
    } catch (problem) {
      if (!signal.aborted) warnings.set("levels", { message: `The table's strikes and barriers are not those of ${day}. ${problem.message}` });
    }
    this.repaint();
  }

  paint(connection) {
    const { record, opening, state } = connection;
    if (record.count !== this.#count) {
      this.#count = record.count;
      byId("live-follow").checked = true;
      byId("live-alive-only").checked = record.count > CROWDED_ROWS;
    }
    if (state === "live") this.#showLevels(connection);
    this.table.paint(record, digitsOf(opening.quoting));
    this.risk.paint(connection);
    paintTape(connection);
    paintKnockOuts(record);
    const sources = { totals: record.totals, night: this.risk.report?.overnight };
    byId("live-figures").hidden = !record.hasPositions;
    byId("live-figures").querySelectorAll("[data-figure]").forEach((node, index) => {
      node.textContent = FIGURES[index].at(-1)(sources);
    });
  }
}
