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

/** The diagram asks what the Turbo is worth at other spots and times, so it leaves out a hit that has happened. */
function beforeAnyHit(request) {
  const { touched, knock_out_spot: _spot, knock_out_time: _time, ...contract } = request.contract;
  const { low, high, ...market } = request.market;
  const note = touched || low || high ? " The diagram is of a Turbo that has not been hit." : "";
  return { request: { ...request, contract, market }, note };
}

/** Levels given for another day are rolled by the server, and its intrinsic value shows the strike that results. */
async function currentStrike(request, side, units, signal) {
  const { strike, barrier = strike, terms_as_of: termsDay } = request.contract;
  if (!termsDay) return strike;
  const spot = barrier * (1 + side * WIDEST_REACH);
  const { details } = await post("/v1/quotes", { ...request, market: { ...request.market, spot } }, signal);
  return spot - (side * details.intrinsic_value) / units;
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
  const { request: quoted, values } = readTurbo(diagramForm);
  const { request, note } = beforeAnyHit(quoted);
  const { direction, barrier = request.contract.strike, ratio, terms_as_of: termsDay } = request.contract;
  const { spot, fx_rate: fxRate = 1 } = request.market;
  const [side, units] = [direction === "long" ? 1 : -1, ratio * fxRate];
  const strike = await currentStrike(request, side, units, signal);
  const spots = spotsOf(barrier, side, spot, values.reach);
  const { axis, times, caption } = await timesOfDay(request.market, signal);
  const profile = await post("/v1/profiles", { ...request, spots, ...axis }, signal);

  const intrinsic = spots.map((each) => units * Math.max(side * (each - strike), 0));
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
      { value: barrier, label: termsDay ? "As given" : "Barrier" },
      { value: spot, label: "Spot" },
    ],
    horizontalTitle: "Spot",
    verticalTitle: "Premium over intrinsic value, per certificate",
  });
  byId("diagram-times").textContent = caption + note;
  byId("diagram-warnings").replaceChildren(warningList(profile.warnings));
  return [...profile.methods, duration(profile.elapsed_ms)].join(" · ");
});
