// Draws the issuer's night: the distribution of profit, the worst nights, and the books and rows that carry the loss.

import { csvOf } from "../core/csv.js";
import { ABSENT, amount, counted, duration, percent } from "../core/format.js";
import { marketSection } from "../market/market.js";
import { Chart, moneyUnit, ticks } from "../ui/chart.js";
import { bar, byId, download, element, figure, fill, row, scrollingTable } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import { prose, warningTexts } from "../ui/wording.js";
import { marketsSection, masterSection, riskResult, tailSection } from "./issuer.js";

const BINS = 100;
const BOOK_HEADINGS = ["Book", "Value", "Hedge", "Mean gap loss", "Own 99% VaR", "Loss in the tail", ""];

mount(byId("master-fields"), masterSection.fields);
mount(byId("markets-fields"), marketsSection.fields);
mount(byId("tail-fields"), [marketSection.field("valuation_time"), ...tailSection.fields]);

let bins = [];

const chart = new Chart(byId("risk-chart"), (index) => {
  const { from, to, nights } = bins[index];
  byId("risk-readout").textContent = `${counted(nights, "night")} with a profit from ${amount(from)} to ${amount(to)}`;
});

/** Bins of a round width, with an empty one at each end. */
function binsOf(profits) {
  const [min, max] = [Math.min(...profits), Math.max(...profits)];
  const [first, second] = ticks(min, max > min ? max : min + 1, BINS);
  const width = second.value - first.value;
  const start = Math.floor(min / width) - 1;
  const counts = new Array(Math.floor(max / width) - start + 2).fill(0);
  for (const profit of profits) counts[Math.floor(profit / width) - start] += 1;
  return counts.map((nights, index) => ({ from: (start + index) * width, to: (start + index + 1) * width, nights }));
}

function showDistribution({ profit, value_at_risk: valueAtRisk }) {
  bins = binsOf(profit);
  const [unit, unitName] = moneyUnit(profit);
  const heights = (isTail) => bins.map(({ from, nights }) => (nights > 0 && from <= -valueAtRisk === isTail ? Math.sqrt(nights) : null));
  chart.show({
    positions: bins.map(({ from, to }) => (from + to) / 2 / unit),
    series: [
      { style: "nights", form: "bars", values: heights(false) },
      { style: "tail", form: "bars", values: heights(true) },
    ],
    marks: [{ value: -valueAtRisk / unit, label: "Value at risk" }],
    rest: -valueAtRisk / unit,
    // On a plain scale the few nights of the tail could not be seen.
    ticksUp: (low, high) => [0, 10, 50, 100, 200, 500, 1000].filter((nights) => nights ** 0.5 <= high).map((nights) => ({ value: nights ** 0.5, text: String(nights) })),
    horizontalTitle: `Hedged profit${unitName}`,
    verticalTitle: "Nights, on a square-root scale",
  });
}

function bookRows({ report, failed, nights }) {
  const valued = Object.entries(report.books).filter(([, { error }]) => !error).sort(([, first], [, second]) => second.shortfall - first.shortfall);
  const largest = Math.max(...valued.map(([, { shortfall }]) => Math.abs(shortfall))) || 1;
  return [
    ...failed.map(({ name, error }) => row([name, element("td", { class: "reason", colspan: BOOK_HEADINGS.length - 1 }, prose(error))], { class: "faulty" })),
    ...valued.map(([name, { totals, overnight, shortfall }]) => {
      const tail = nights.length ? [amount(shortfall), bar(Math.abs(shortfall) / largest, shortfall > 0 ? "tail" : "")] : [ABSENT, ""];
      return row([name, ...[totals.value, totals.hedge, overnight.mean_gap_loss, overnight.value_at_risk].map((value) => amount(value)), ...tail]);
    }),
  ];
}

function doubtList(doubts) {
  const items = [...Map.groupBy(doubts, ({ book }) => book)].flatMap(([book, own]) => warningTexts(own).map((text) => element("li", {}, `${book}: `, prose(text))));
  return element("details", {}, element("summary", {}, `${counted(items.length, "warning")} about single books`), element("ul", { class: "warnings" }, items));
}

function show(risk) {
  const { report, nights, confidence, doubts } = risk;
  const tail = nights.length > 0 && `of the worst ${counted(report.worst.length, "night")}`;
  fill(
    byId("risk-figures"),
    tail && figure("value_at_risk", `Value at risk, ${Number(percent(confidence).slice(0, -1))}%`, amount(report.value_at_risk), `the least loss ${tail}`),
    tail && figure("expected_shortfall", "Expected shortfall", amount(report.expected_shortfall), `the mean loss ${tail}`),
    figure("mean_gap_loss", "Mean gap loss", amount(report.mean_gap_loss), "under tonight's models"),
    figure("issuer_value", "Value", amount(report.value), "of all positions"),
  );
  for (const node of byId("risk").querySelectorAll("[data-needs-nights]")) node.hidden = !tail;
  if (tail) showDistribution(report);
  fill(byId("risk-worst"), scrollingTable("Worst nights", ["Night before", "Profit"], report.worst.map(({ id, profit }) => row([id, amount(profit)]))));
  fill(byId("risk-books"), scrollingTable("Books", BOOK_HEADINGS, bookRows(risk)), doubts.length > 0 && doubtList(doubts));
  const rows = report.rows.map(({ book, row: place, id, gap_loss: loss }) => row([id ?? `row ${place + 1}`, book, amount(loss)]));
  fill(byId("risk-rows"), scrollingTable("Rows", ["Id", "Book", "Gap loss"], rows));
  const period = tail && `${counted(nights.length, "past night")} from ${nights[0]}, each rescaled to tonight's forecast`;
  return [period, duration(report.elapsed_ms)].filter(Boolean).join(" · ");
}

new Panel("risk", riskResult, show, { needs: "master.file" });

byId("risk-download").addEventListener("click", () => {
  const { report, nights } = riskResult.value;
  download("nights.csv", csvOf(["night_before", "profit"], nights.map((day, place) => ({ night_before: day, profit: report.profit[place] }))));
});
