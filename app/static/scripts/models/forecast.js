// Forecasts the coming nights from a price history.

import { upload } from "../core/api.js";
import { counted, percent } from "../core/format.js";
import { dates } from "../core/readers.js";
import { Result } from "../core/result.js";
import { Section } from "../core/section.js";
import { marketSection } from "../market/market.js";
import { byId, figure, fill } from "../ui/dom.js";
import { fileField } from "../ui/drop.js";
import { showBacktest } from "./backtest.js";
import { showGaps } from "./gaps.js";
import { HISTORY_FIELDS } from "./history.js";

const USUAL_SESSIONS_A_YEAR = 252;

export const section = new Section("forecast", "models/forecast", [
  fileField("Price history", "daily prices up to the last close", { alsoSets: { "model.source": "forecast" } }),
  {
    name: "kind",
    label: "Underlying is",
    choices: [["", "Choose…"], ["index", "an index"], ["share", "a share"], ["commodity", "a commodity"], ["currency", "a currency pair"]],
    required: true,
    hint: "An index's future or ETF counts as an index.",
    span: "all",
  },
  {
    name: "earnings",
    label: "Earnings dates, past and coming",
    placeholder: "2026-10-29, 2027-01-28",
    hint: "The days whose open shows a report: for one after the close, the next trading day.",
    read: dates,
    shown: (text) => text("forecast.kind") === "share",
    span: "all",
  },
  ...HISTORY_FIELDS,
  {
    name: "constants",
    label: "Constants in JSON",
    isLong: true,
    hint: "What turboquote fit-constants wrote, in place of the shipped constants.",
    fold: "Your own constants",
    span: "all",
  },
]);

/** The server warns of a history that is old today, but only the page knows the day that it is priced on. */
export function timingDoubts({ as_of: asOf, model }, valuationTime) {
  const day = /^\d{4}-\d\d-\d\d/.exec(valuationTime)?.[0];
  const isOutside = day && (day < asOf || day > model.volatility[0].until);
  return isOutside ? [{ message: `The forecast is for the days after ${asOf}, but the valuation time is on ${day}.` }] : [];
}

export const result = new Result(async (inputs) => {
  const { name, bytes } = inputs.file(section);
  const options = inputs.values(section);
  // The forecast sees the market's coming closures, and counts its year as the prices will.
  const [calendar, sessions] = ["calendar.exchange", "sessions_per_year"].map((field) => inputs.value(marketSection, field));
  const forecast = await upload("/v1/forecasts", bytes, { ...options, calendar, sessions_per_year: sessions, backtest: true }, inputs.signal);
  return {
    ...forecast,
    sessionsPerYear: sessions ?? USUAL_SESSIONS_A_YEAR,
    origin: `From ${name}, as of ${forecast.as_of}`,
    doubtsIn: (desk) => timingDoubts(forecast, desk.text("market.valuation_time")),
  };
});

export function show(forecast) {
  const { volatility, overnight } = forecast.model;
  const [event] = overnight.events;
  const curveFigure = (name, label, curve) => figure(name, label, percent(curve[0].value), `${percent(curve.at(-1).value)} after ${curve.at(-2).until}`);
  fill(
    byId("forecast-figures"),
    curveFigure("coming_night", "Coming night", overnight.volatility),
    curveFigure("coming_weekend", "If it is a weekend", overnight.weekend_volatility),
    curveFigure("coming_session", "Coming session", volatility),
    event && figure("event_move", "Next event's move", percent(event.move), `on ${event.at}`),
  );
  byId("backtest").hidden = !forecast.backtest;
  if (forecast.backtest) {
    showGaps(forecast);
    showBacktest(forecast.backtest);
  }
  const prices = forecast.uses_ranges ? "with highs and lows" : "opens and closes only";
  return `As of ${forecast.as_of} · ${counted(forecast.observations, "night")} · ${prices}`;
}
