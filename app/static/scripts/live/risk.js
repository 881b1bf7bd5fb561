// Tonight's risk, which the stream does not carry: asks for a report as the book moves, and draws it.

import { post } from "../core/api.js";
import { amount, count, counted, level, signed } from "../core/format.js";
import { Section, textOf } from "../core/section.js";
import { Chart, moneyUnit } from "../ui/chart.js";
import { bar, byId, element, fill, scrollingTable } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { prose } from "../ui/wording.js";

const MIN_PAUSE_MILLISECONDS = 1000;
/** A report shares a worker with the ticks, so it rests this many times as long as it took. */
const REST_RATIO = 3;
const MAX_PAUSE_MILLISECONDS = 5000;
const MOVES_EACH_WAY = 40;
const RUNGS_EACH_WAY = 4;

const section = new Section("night", "live", [{ name: "range", label: "Gaps to", choices: ["2", "5", "10", "20"].map((size) => [size, `±${size}%`]) }]);
mount(byId("night-fields"), section.fields);

function rungRow({ from, to, direction, rows, units }, largest) {
  const trade = units === 0 ? "none" : `${units > 0 ? "sell" : "buy"} ${amount(Math.abs(units))}`;
  const cells = [`${from} – ${to}`, `${count(rows)} ${direction}`, trade, bar(Math.abs(units) / largest, direction)];
  return element("tr", {}, cells.map((cell) => element("td", {}, cell)));
}

function ladderTable(ladder, spot) {
  const shorts = ladder.filter((rung) => rung.direction === "short").slice(0, RUNGS_EACH_WAY).reverse();
  const longs = ladder.filter((rung) => rung.direction === "long").slice(-RUNGS_EACH_WAY).reverse();
  const largest = Math.max(...[...shorts, ...longs].map((rung) => Math.abs(rung.units))) || 1;
  const middle = element("tr", { class: "spot" }, element("td", { colspan: 4 }, `Spot ${level(spot)}`));
  const rows = [...shorts.map((rung) => rungRow(rung, largest)), middle, ...longs.map((rung) => rungRow(rung, largest))];
  return scrollingTable("Ladder", ["Ladder: barriers", "Rows", "Units", ""], rows);
}

export class RiskView {
  /** The last report, with the `spot` and the `time` that it is for. */
  report = null;
  #connection = null;
  #problem = null;
  #asked = "";
  #drawn = null;
  #isBusy = false;
  #cursor = -1;
  #chart = new Chart(byId("profit-chart"), (index) => this.#readOut(index));

  constructor(repaint) {
    this.repaint = repaint;
  }

  #readOut(index) {
    const gap = this.report?.gaps[index];
    if (!gap) return;
    this.#cursor = 100 * gap.move;
    const swatch = (style) => element("span", { class: `swatch ${style}` });
    fill(
      byId("profit-readout"),
      element("span", {}, `${signed(100 * gap.move, 2)}% to ${level(gap.spot)}: ${counted(gap.knocked_out, "knock-out")}`),
      element("span", {}, swatch("time-1 thick"), "Hedged profit ", element("strong", {}, amount(gap.profit))),
      element("span", {}, swatch("valuation thin"), "Minus gap loss ", element("strong", {}, amount(-gap.gap_loss))),
    );
  }

  async #ask(connection) {
    const { record, market, opening, signal } = connection;
    const range = Number(textOf("night.range")) / 100;
    const asked = JSON.stringify([market, opening.model, range, record.revision, connection.snapshotCount]);
    if (asked === this.#asked) return;
    [this.#asked, this.#isBusy] = [asked, true];
    const moves = Array.from({ length: 2 * MOVES_EACH_WAY + 1 }, (_, index) => range * (index / MOVES_EACH_WAY - 1));
    const started = performance.now();
    // The stream's tolerance, so that the two agree and share their solves.
    const request = { market, model: opening.model, turbos: record.columns(), moves, tolerance: opening.tolerance ?? 1e-6 };
    const outcome = await post("/v1/books/risk", request, signal).catch((problem) => problem);
    if (connection === this.#connection && !signal.aborted) {
      const hasFailed = outcome instanceof Error;
      this.report = hasFailed ? null : { ...outcome, spot: market.spot, time: market.valuation_time };
      this.#problem = hasFailed ? outcome : null;
      if (outcome.isGeneral) this.#asked = "";
    }
    this.repaint();
    const rest = Math.min(REST_RATIO * (performance.now() - started), MAX_PAUSE_MILLISECONDS);
    setTimeout(() => {
      this.#isBusy = false;
      this.repaint();
    }, Math.max(rest, MIN_PAUSE_MILLISECONDS));
  }

  #note({ record }) {
    if (!record.hasPositions) return "Give the rows a position column to see totals, the ladder and tonight's risk.";
    if (this.#problem) return `No risk report. ${this.#problem.message}`;
    if (!this.report) return "Working out the first report…";
    return `As of ${record.clock(this.report.time).slice(11)}, at ${level(this.report.spot)}, with the delta hedged there.`;
  }

  paint(connection) {
    if (connection !== this.#connection) [this.#connection, this.report, this.#problem, this.#asked] = [connection, null, null, ""];
    if (connection.state === "live" && connection.record.hasPositions && !this.#isBusy) this.#ask(connection);
    fill(byId("live-risk-note"), prose(this.#note(connection)));
    byId("live-risk-note").classList.toggle("error", Boolean(this.#problem));
    byId("live-risk-boards").hidden = !this.report;
    if (!this.report || this.report === this.#drawn) return;
    const { gaps, ladder, spot } = (this.#drawn = this.report);
    const [unit, unitName] = moneyUnit(gaps.flatMap((gap) => [gap.profit, gap.gap_loss]));
    this.#chart.show({
      positions: gaps.map((gap) => 100 * gap.move),
      series: [
        { style: "valuation thin", values: gaps.map((gap) => -gap.gap_loss / unit) },
        { style: "time-1 thick", values: gaps.map((gap) => gap.profit / unit) },
      ],
      marks: [],
      rest: this.#cursor,
      horizontalTitle: "Gap at the next open, %",
      verticalTitle: `Profit${unitName}`,
    });
    fill(byId("live-ladder"), ladderTable(ladder, spot));
  }
}
