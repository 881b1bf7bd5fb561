// The value diagram: premium over intrinsic value against the spot, at several times of day.

import { post } from "./api.js";
import { Chart } from "./chart.js";
import { byId, element, scrollingTable, warningList } from "./dom.js";
import { Form } from "./form.js";
import { duration, level, money } from "./format.js";
import { marketForm } from "./market.js";
import { timesOfDay } from "./sessions.js";
import { Task } from "./task.js";
import { contractForm, readTurbo } from "./turbo.js";

const POINTS = 80;
const NARROWEST_REACH = 0.02;
const WIDEST_REACH = 0.5;

export const diagramForm = new Form(byId("diagram-form"));
const reaches = [0.5, 1, 2, 5, 10].map((reach) => [reach / 100, `${reach}% from barrier`]);
diagramForm.add(diagramForm.node, [{ name: "reach", label: "Range", read: Number, choices: [["", "Auto"], ...reaches] }]);

/** On the live side of the barrier, and crowded near it, where the curves bend most. */
function spotsOf(barrier, side, spot, chosenReach) {
  const distance = side * (spot / barrier - 1);
  const reach = chosenReach ?? Math.min(Math.max(NARROWEST_REACH, 1.2 * distance), WIDEST_REACH);
  const offsets = Array.from({ length: POINTS + 1 }, (_, index) => reach * Math.max((index / POINTS) ** 2, 1e-5));
  const spots = offsets.map((offset) => barrier * (1 + side * offset));
  if (distance > 0 && distance <= reach) spots.push(spot);
  return [...new Set(spots)].sort((first, second) => first - second);
}

let shown = null;

/** The legend is also the readout, so that no tooltip hides the curves. */
function showReadout(index) {
  const rows = shown.series.map(({ style, label, prices, values }) =>
    element(
      "tr",
      { "data-series": style },
      element("th", { scope: "row" }, element("span", { class: `swatch ${style}` }), label),
      element("td", {}, money(values[index])),
      element("td", {}, money(prices[index])),
    ),
  );
  const headings = [`At spot ${level(shown.spots[index])}`, "Premium", "Price"];
  byId("readout").replaceChildren(scrollingTable("Legend and readout", headings, rows));
}

const chart = new Chart(byId("chart"), showReadout);

export const diagramTask = new Task(byId("diagram"), [marketForm, contractForm], async (signal) => {
  const { request, values } = readTurbo(diagramForm);
  const { direction, strike, barrier = strike, ratio } = request.contract;
  const { spot } = request.market;
  const side = direction === "long" ? 1 : -1;
  const spots = spotsOf(barrier, side, spot, values.reach);
  const { axis, times, caption } = await timesOfDay(request.market, signal);
  const profile = await post("/v1/profiles", { ...request, spots, ...axis }, signal);

  const intrinsic = spots.map((each) => ratio * Math.max(side * (each - strike), 0));
  const seriesOf = (style, label, prices) => ({
    style,
    label,
    prices,
    values: prices.map((price, index) => (price === null ? null : price - intrinsic[index])),
  });
  const series = times.map(({ isValuation, label, rank }, row) =>
    isValuation
      ? seriesOf("valuation", `${label} (quoted)`, profile.prices[row])
      : seriesOf(`time-${rank}`, label, profile.prices[row]),
  );
  const gapless = profile.continuous_prices[times.findIndex((time) => time.isValuation)];
  series.push(seriesOf("gapless", "No gap, at the quoted time", gapless));

  shown = { spots, series };
  chart.show({
    positions: spots,
    series,
    rest: spot,
    marks: [
      { value: barrier, label: "Barrier" },
      { value: spot, label: "Spot" },
    ],
    horizontalTitle: "Spot",
    verticalTitle: "Premium over intrinsic value, per certificate",
  });
  byId("diagram-times").textContent = caption;
  byId("diagram-warnings").replaceChildren(warningList(profile.warnings));
  return [...profile.methods, duration(profile.elapsed_ms)].join(" · ");
});
