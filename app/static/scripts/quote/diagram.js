// The value diagram. A Turbo's shows its premium over intrinsic value at several times of day, and an option's its price.

import { post } from "../core/api.js";
import { counted, duration, level, money, words } from "../core/format.js";
import { Result } from "../core/result.js";
import { Section } from "../core/section.js";
import { Chart } from "../ui/chart.js";
import { byId, element, fill, row, scrollingTable } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import { quoteResult } from "./price.js";
import { timesOfDay } from "./times-of-day.js";

const POINTS = 80;
/** A simulation prices each spot anew, so its diagram has fewer spots and fewer paths than a quote would. */
const SIMULATED = { points: 16, paths: 4000, seed: 1 };
/** Shares of the spot. */
const [MIN_REACH, MIN_OPTION_REACH, MAX_REACH] = [0.02, 0.05, 0.5];

const reaches = [0.5, 1, 2, 5, 10, 25].map((reach) => [String(reach / 100), `${reach}%`]);
const section = new Section("diagram", "quote/diagram", [{ name: "reach", label: "Range", read: Number, choices: [["", "Auto"], ...reaches] }]);
mount(byId("diagram-fields"), section.fields);

const steps = (points) => Array.from({ length: points + 1 }, (_, index) => index / points);
const ascending = (spots) => [...new Set(spots)].sort((first, second) => first - second);

/** On the live side of the barrier, and crowded near it, where the curves bend most. */
function turboSpots({ direction, strike, barrier = strike }, spot, points, chosenReach) {
  const side = direction === "long" ? 1 : -1;
  const distance = side * (spot / barrier - 1);
  const reach = chosenReach ?? Math.min(Math.max(MIN_REACH, 1.2 * distance), MAX_REACH);
  const spots = steps(points).map((step) => barrier * (1 + side * reach * Math.max(step ** 2, 1e-5)));
  return { spots: ascending(distance > 0 && distance <= reach ? [...spots, spot] : spots), marks: [{ value: barrier, label: "Barrier" }] };
}

/** Around the spot, out to a little beyond the strike and the barriers. */
function optionSpots({ lower, upper, strike }, spot, points, chosenReach) {
  const firstLevel = (barrier) => barrier.level?.[0]?.value ?? barrier.level ?? barrier;
  const marks = Object.entries({ Lower: lower, Upper: upper }).filter(([, barrier]) => barrier).map(([label, barrier]) => ({ label, value: firstLevel(barrier) }));
  const distances = [strike ?? spot, ...marks.map(({ value }) => value)].map((value) => Math.abs(value / spot - 1));
  const reach = chosenReach ?? Math.min(Math.max(MIN_OPTION_REACH, 1.3 * Math.max(...distances)), MAX_REACH);
  const inRange = marks.map(({ value }) => value).filter((value) => Math.abs(value / spot - 1) < reach);
  return { spots: ascending([...steps(points).map((step) => spot * (1 + reach * (2 * step - 1))), spot, ...inRange]), marks };
}

/** The diagram asks what the contract is worth at other spots and times, so it leaves out a hit that has happened. */
function beforeAnyHit({ contract: quotedContract, market: quotedMarket, model }) {
  const { touched, knock_out_spot: _spot, knock_out_time: _time, ...contract } = quotedContract;
  const { low, high, ...market } = quotedMarket;
  return { request: { contract, market, model }, note: touched || low || high ? "The diagram is of a contract that has not been hit." : "" };
}

const diagramResult = new Result(async (inputs) => {
  const { request: quoted, quote } = await inputs.result(quoteResult);
  const { request, note } = beforeAnyHit(quoted);
  const isTurbo = request.contract.type === "turbo";
  const points = quote.paths ? SIMULATED.points : POINTS;
  const { spots, marks } = (isTurbo ? turboSpots : optionSpots)(request.contract, request.market.spot, points, inputs.value(section, "reach"));
  const { name, steps: stepCount } = quote.method;
  const method = quote.paths ? { name, steps: stepCount, paths: SIMULATED.paths, seed: SIMULATED.seed } : undefined;
  const profileOf = (changes) => post("/v1/profiles", { ...request, method, spots, ...changes }, inputs.signal);
  // Other times of day show how the night draws near. They cost too much where a price takes more than one quick solve.
  const hasTimes = isTurbo && request.model.overnight && request.model.type === "black_scholes" && !quote.paths;
  const times = hasTimes ? await timesOfDay(request, inputs.signal) : { quoted: { label: "Now" }, others: [] };
  const profiles = await Promise.all([profileOf(), ...(times.others.length ? [profileOf(times.changes)] : [])]);

  const [now, others] = profiles;
  const seriesOf = (style, { label, minutes }, prices, intrinsics) => {
    const values = prices.map((price, index) => (price === null ? null : price - (isTurbo ? intrinsics[index] : 0)));
    return { style, label, minutes, prices, values };
  };
  const series = [
    seriesOf("valuation", { ...times.quoted, label: `${times.quoted.label} (quoted)` }, now.prices[0], now.intrinsic_values[0]),
    ...times.others.map((time, index) => seriesOf(`time-${time.rank}`, time, others.prices[index], others.intrinsic_values[index])),
  ].sort((first, second) => second.minutes - first.minutes);
  const hasGaps = now.continuous_prices[0].some((price, index) => price !== null && price !== now.prices[0][index]);
  if (hasGaps) series.push(seriesOf("gapless", { label: "No gap, at the quoted time" }, now.continuous_prices[0], now.intrinsic_values[0]));
  const caption = [times.caption, note, method && `Each point is a simulation of ${counted(SIMULATED.paths, "path")}, and so is rougher than the quote.`];
  const status = [...now.methods.map(words), duration(Math.max(...profiles.map((profile) => profile.elapsed_ms)))].join(" · ");
  // The next day's curves roll the levels on purpose.
  const warnings = [...now.warnings, ...(others?.warnings ?? []).filter(({ code }) => code !== "terms_rolled")];
  return { spot: request.market.spot, spots, marks, series, isTurbo, status, warnings, caption: caption.filter(Boolean).join(" ") };
});

let shown = null;

/** The legend is also the readout, so that no tooltip hides the curves. */
function showReadout(index) {
  const { series, spots, isTurbo } = shown;
  const rows = series.map(({ style, label, prices, values }) => {
    const heading = [element("span", { class: `swatch ${style}` }), label];
    return row([heading, ...(isTurbo ? [money(values[index])] : []), money(prices[index])], { "data-series": style });
  });
  const headings = [`At spot ${level(spots[index])}`, ...(isTurbo ? ["Premium"] : []), "Price"];
  fill(byId("readout"), scrollingTable("Legend and readout", headings, rows));
}

const chart = new Chart(byId("chart"), showReadout);

new Panel("diagram", diagramResult, (diagram) => {
  const { spot, spots, series, marks, isTurbo, caption, status } = (shown = diagram);
  chart.show({
    positions: spots,
    series,
    rest: spot,
    marks: [...marks, { value: spot, label: "Spot" }],
    horizontalTitle: "Spot",
    verticalTitle: isTurbo ? "Premium over intrinsic value, per certificate" : "Price",
  });
  byId("diagram-times").textContent = caption;
  return status;
});
