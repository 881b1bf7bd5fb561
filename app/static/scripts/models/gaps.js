// The forecast night through time, as a band, with the realised gaps over it.

import { ABSENT, percent, signed } from "../core/format.js";
import { DAY } from "../core/times.js";
import { Chart, dateTicks } from "../ui/chart.js";
import { byId, element, scrollingTable } from "../ui/dom.js";

const BAND_DEVIATIONS = 2;
// The coming nights take this share of the width that the past does.
const SHARE_AHEAD = 0.15;

const choice = byId("gaps-years");

const dayNumber = (day) => Date.parse(day) / DAY;
const isoDay = (number) => new Date(number * DAY).toISOString().slice(0, 10);
const halfWidth = (volatility) => (volatility === null ? null : (100 * BAND_DEVIATIONS * volatility) / answer.sessionsPerYear ** 0.5);

let answer = null;
let nights = [];

function pastNights({ day, gap, forecast_volatility: forecast, long_run_volatility: longRun }, years) {
  const all = day.map((each, index) => ({ day: each, gap: gap[index], forecast: forecast[index], longRun: longRun[index] }));
  return all.slice(-years * answer.sessionsPerYear);
}

/** The page has no calendar here, so every coming day is drawn as a weekday. */
function comingNights({ as_of: asOf, model: { overnight } }, count) {
  return Array.from({ length: count }, (_, index) => {
    const day = isoDay(dayNumber(asOf) + index + 1);
    const { value } = overnight.volatility.find(({ until }) => day <= until) ?? overnight.volatility.at(-1);
    const move = overnight.events.find(({ at }) => at === day)?.move ?? 0;
    return { day, gap: null, forecast: Math.hypot(value, move * answer.sessionsPerYear ** 0.5), longRun: null };
  });
}

function showReadout(index) {
  const { day, gap, forecast, longRun } = nights[index];
  const row = (style, label, volatility, size) =>
    element(
      "tr",
      { "data-series": style },
      element("th", { scope: "row" }, element("span", { class: `swatch ${style}` }), label),
      element("td", {}, percent(volatility, 1)),
      element("td", {}, size),
    );
  const band = (volatility) => (volatility === null ? ABSENT : `±${percent(halfWidth(volatility) / 100)}`);
  const rows = [
    row("forecast-band", `Forecast, ${BAND_DEVIATIONS} std deviations`, forecast, band(forecast)),
    row("long-run-band", "Long-run model, the same", longRun, band(longRun)),
    row("gaps", "Realised", null, gap === null ? ABSENT : `${signed(100 * gap, 2)}%`),
  ];
  byId("gaps-readout").replaceChildren(scrollingTable("Legend and readout", [`Night before ${day}`, "Volatility", "Gap"], rows));
}

const chart = new Chart(byId("gaps-chart"), showReadout);

function draw() {
  const past = pastNights(answer.backtest.by_night, Number(choice.value));
  const asOf = dayNumber(answer.as_of);
  nights = [...past, ...comingNights(answer, Math.ceil(SHARE_AHEAD * (asOf + 1 - dayNumber(past[0].day))))];
  chart.show({
    positions: nights.map(({ day }) => dayNumber(day)),
    series: [
      { style: "forecast-band", form: "band", values: nights.map(({ forecast }) => halfWidth(forecast)) },
      { style: "long-run-band", form: "band", values: nights.map(({ longRun }) => halfWidth(longRun)) },
      { style: "gaps", form: "dots", values: nights.map(({ gap }) => (gap === null ? null : 100 * gap)) },
    ],
    rest: asOf,
    marks: [{ value: asOf, label: "Last close" }],
    ticksAcross: dateTicks,
    horizontalTitle: "Date",
    verticalTitle: "Gap from close to open, %",
  });
}

choice.addEventListener("input", draw);

export function showGaps(forecast) {
  answer = forecast;
  draw();
}
