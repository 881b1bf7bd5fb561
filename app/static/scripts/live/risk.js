// Tonight's risk, which the stream does not carry: asks for a report as the book moves, and draws it.

import { upload } from "../api.js";
import { Chart } from "../chart.js";
import { byId, element, prose, scrollingTable } from "../dom.js";
import { Form } from "../form.js";
import { amount, count, counted, level, signed } from "../format.js";

const LEAST_PAUSE_MILLISECONDS = 1000;
/** A report shares a worker with the ticks, so it rests this many times as long as it took. */
const REST_RATIO = 3;
const LONGEST_PAUSE_MILLISECONDS = 5000;
const MOVES_EACH_WAY = 40;
const RUNGS_EACH_WAY = 5;

const rangeForm = new Form(byId("range-form"));
rangeForm.add(rangeForm.node, [{ name: "range", label: "Gaps to", choices: [2, 5, 10, 20].map((size) => [size, `±${size}%`]) }]);

function rungRow({ from, to, direction, rows, units }, most) {
  const bar = element("span", { class: `bar ${direction}` });
  bar.style.width = `${(100 * Math.abs(units)) / most}%`;
  const trade = units === 0 ? "none" : `${units > 0 ? "sell" : "buy"} ${amount(Math.abs(units))}`;
  const cells = [`${from} – ${to}`, `${count(rows)} ${direction}`, trade, bar];
  return element("tr", {}, cells.map((cell) => element("td", {}, cell)));
}

function ladderTable(ladder, spot) {
  const shorts = ladder.filter((rung) => rung.direction === "short").slice(0, RUNGS_EACH_WAY).reverse();
  const longs = ladder.filter((rung) => rung.direction === "long").slice(-RUNGS_EACH_WAY).reverse();
  const most = Math.max(...[...shorts, ...longs].map((rung) => Math.abs(rung.units))) || 1;
  const middle = element("tr", { class: "spot" }, element("td", { colspan: 4 }, `Spot ${level(spot)}`));
  const rows = [...shorts.map((rung) => rungRow(rung, most)), middle, ...longs.map((rung) => rungRow(rung, most))];
  return scrollingTable("Ladder", ["Barriers", "Rows", "Units", ""], rows);
}

export class RiskView {
  /** The last report, with the `tick` and the trading `day` that it is for. */
  report = null;
  #run = null;
  #problem = null;
  #asked = "";
  #drawn = null;
  #isBusy = false;
  #cursor = -1;
  #chart = new Chart(byId("profit-chart"), (index) => this.#readOut(index));

  constructor(repaint) {
    this.repaint = repaint;
    rangeForm.node.addEventListener("input", repaint);
  }

  #readOut(index) {
    const gap = this.report?.gaps[index];
    if (!gap) return;
    this.#cursor = 100 * gap.move;
    const swatch = (style) => element("span", { class: `swatch ${style}` });
    byId("profit-readout").replaceChildren(
      element("span", {}, `${signed(100 * gap.move, 2)}% to ${level(gap.spot)}: ${counted(gap.knocked_out, "knock-out")}`),
      element("span", {}, swatch("time-1"), "Hedged profit ", element("strong", {}, amount(gap.profit))),
      element("span", {}, swatch("valuation"), "Minus gap loss ", element("strong", {}, amount(-gap.gap_loss))),
    );
  }

  async #ask(run) {
    const { record, market, terms } = run;
    const range = Number(rangeForm.text("range")) / 100;
    const asked = JSON.stringify([market, terms.model, range, record.revision]);
    if (asked === this.#asked) return;
    [this.#asked, this.#isBusy] = [asked, true];
    const moves = Array.from({ length: 2 * MOVES_EACH_WAY + 1 }, (_, index) => range * (index / MOVES_EACH_WAY - 1));
    const [started, tick] = [performance.now(), record.checked];
    try {
      // The stream's tolerance, so that the two agree and share their solves.
      const request = record.request({ market, model: terms.model, moves, tolerance: 1e-6 });
      [this.report, this.#problem] = [{ ...(await upload("/v1/books/risk", request, {}, run.signal)), tick }, null];
    } catch (problem) {
      if (!run.signal.aborted) [this.report, this.#problem, this.#asked] = [null, problem, ""];
    }
    this.repaint();
    const rest = Math.min(REST_RATIO * (performance.now() - started), LONGEST_PAUSE_MILLISECONDS);
    setTimeout(() => {
      this.#isBusy = false;
      this.repaint();
    }, Math.max(rest, LEAST_PAUSE_MILLISECONDS));
  }

  #note({ record }) {
    if (!record.hasPositions) return "Give the product list a `position` column to see totals, the ladder and tonight's risk.";
    if (this.#problem) return `No risk report. ${this.#problem.message}`;
    if (!this.report) return "Working out the first report…";
    const { moment, spot } = this.report.tick;
    return `As of ${record.hours.clock(moment).time}, at ${level(spot)}, with the delta hedged there.`;
  }

  paint(run) {
    if (run !== this.#run) [this.#run, this.report, this.#problem, this.#asked] = [run, null, null, ""];
    if (run.state === "live" && run.record.hasPositions && !this.#isBusy) this.#ask(run);
    byId("live-risk-note").replaceChildren(...prose(this.#note(run)));
    byId("live-risk-note").classList.toggle("error", Boolean(this.#problem));
    byId("live-risk-boards").hidden = !this.report;
    if (!this.report || this.report === this.#drawn) return;
    const { gaps, ladder, tick } = (this.#drawn = this.report);
    const largest = Math.max(...gaps.flatMap((gap) => [Math.abs(gap.profit), Math.abs(gap.gap_loss)]));
    const [unit, unitName] = largest >= 5e6 ? [1e6, ", millions"] : largest >= 5e3 ? [1e3, ", thousands"] : [1, ""];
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
    byId("live-ladder").replaceChildren(ladderTable(ladder, tick.spot));
  }
}
