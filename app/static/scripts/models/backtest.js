// How the forecast and the long-run model would have done on the user's own history.

import { count, counted, fixed, percent, signed } from "../core/format.js";
import { byId, element, fill, scrollingTable } from "../ui/dom.js";

// A ratio is marked if it is this factor from 1, on enough gaps that chance seldom explains it.
const NOTABLE_FACTOR = 1.5;
const ENOUGH_GAPS = 20;
const HEADINGS = ["Side and market", "Nights", "Gaps", "Forecast", "Long run"];

const choice = byId("backtest-distance");

let scores = null;

function ratioCell(ratio, gaps) {
  const isNotable = gaps >= ENOUGH_GAPS && ratio !== null && Math.abs(Math.log(ratio)) > Math.log(NOTABLE_FACTOR);
  return element("td", { class: isNotable ? "notable" : null }, ratio >= 1000 ? "over 1,000" : fixed(ratio, 2));
}

function lossRow({ side, state, nights, gaps, forecast_ratio: forecast, long_run_ratio: longRun }) {
  return element(
    "tr",
    { class: state === "all" ? "total" : null },
    element("th", { scope: "row" }, `${side}, ${state}`),
    [nights, gaps].map((number) => element("td", {}, count(number))),
    [forecast, longRun].map((ratio) => ratioCell(ratio, gaps)),
  );
}

function draw() {
  const rows = scores.gap_losses.filter(({ distance }) => distance === Number(choice.value)).map(lossRow);
  const notes = [
    `1 is right; above it, gaps were underpriced. Gaps counts the opens beyond a strike at that distance from the close. ` +
      `A ratio on ${ENOUGH_GAPS} or more is marked if it is out by a factor of ${NOTABLE_FACTOR}; fewer prove little.`,
    `${counted(scores.nights, "night")} from ${scores.start} to ${scores.end}, each from the days before it. ` +
      `The forecast's gain in log density is ${signed(scores.log_density_gain, 3)} a night. ` +
      "Its constants were fitted to many series over 2002 to 2026, so those years are not wholly new to it.",
  ];
  fill(
    byId("backtest-result"),
    scrollingTable("Backtest", HEADINGS, rows),
    ...notes.map((note) => element("p", { class: "note" }, note)),
  );
}

choice.addEventListener("input", draw);

export function showBacktest(backtest) {
  scores = backtest;
  const chosen = Number(choice.value);
  const distances = [...new Set(backtest.gap_losses.map(({ distance }) => distance))];
  const choices = distances.map((value) => element("option", { value, selected: value === chosen }, percent(value, 1)));
  fill(choice, choices);
  draw();
}
