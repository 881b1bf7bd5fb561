// The market, which stands beside every view.

import * as read from "../core/readers.js";
import { anyFilled, folded, Section } from "../core/section.js";
import { localNow } from "../core/times.js";

const CALENDARS = {
  XETR: "Xetra",
  XFRA: "Frankfurt",
  XPAR: "Paris",
  XAMS: "Amsterdam",
  XSWX: "Zurich",
  XLON: "London",
  XMIL: "Milan",
  XSTO: "Stockholm",
  XNYS: "New York",
  XHKG: "Hong Kong",
  XTKS: "Tokyo",
};
const CURVE_HINT = "One value, or steps such as 2 until 2027-01-15; 2.5 until 2027-06-18.";
const EXTREME_HINT = "In barrier hours, since you last priced. A barrier between the low and the high was hit.";

const hasCalendar = (text) => text("market.calendar.exchange") !== "";
const rateCurve = { unit: "% p.a.", read: read.curveOf(read.rate), hint: CURVE_HINT };

const dividend = read.reader(
  (text) => {
    const [at, size] = read.whenAndSize(text, "2027-02-08 0.26");
    return size.endsWith("%") ? { at, fraction: read.share(size) } : { at, amount: read.amount(size) };
  },
  ({ at, amount, fraction }) => {
    const size = Number.isFinite(amount) ? read.amount.write(amount) : `${parseFloat(read.share.write(fraction))}%`;
    return `${read.when.write(at)} ${size}`;
  },
);

function earlyClose(text) {
  const [day, time = ""] = text.split(/\s+/);
  return [read.date(day), read.timeOfDay(time)];
}

const earlyCloses = read.reader(
  (text) => Object.fromEntries(read.listOf(earlyClose)(text)),
  (closes) => Object.entries(closes).map((entry) => entry.join(" ")).join("; "),
);

const hours = { placeholder: "HH:MM", read: read.timeOfDay, shown: hasCalendar };
const barrierHours = { ...hours, hint: "Local time at the exchange. Leave it empty for the exchange's own hours." };
const tradingHours = {
  ...hours,
  hint: "Local time in which clients trade, around the barrier's hours.",
  required: anyFilled("market", ["trading_hours.open", "trading_hours.close"]),
};
const days = { placeholder: "2027-03-26, 2027-03-29", read: read.dates, shown: hasCalendar, span: "all" };
const quanto = { required: anyFilled("market.quanto", ["fx_volatility", "correlation", "rate"]) };

export const marketSection = new Section("market", null, [
  { name: "spot", label: "Spot", value: "24040", read: read.positive, required: true },
  {
    name: "calendar.exchange",
    label: "Calendar",
    value: "XETR",
    unit: "MIC",
    placeholder: "none",
    read: (text) => text.toUpperCase(),
    suggestions: Object.entries(CALENDARS),
  },
  { ...rateCurve, name: "rate", label: "Rate", value: "2", placeholder: "0" },
  { ...rateCurve, name: "dividend_yield", label: "Dividend yield", placeholder: "0" },
  {
    name: "valuation_time",
    label: "Valuation time",
    value: "2026-12-18 17:15 +01:00",
    read: read.timestamp,
    required: hasCalendar,
    aliases: ["valuation_times"],
    action: { label: "Now", text: localNow },
    span: "all",
  },
  {
    name: "session_left",
    label: "Session left",
    placeholder: "100",
    unit: "% of 8.5 hours",
    read: read.share,
    shown: (text) => !hasCalendar(text),
    span: "all",
  },
  ...folded("Hours and holidays", [
    { ...barrierHours, name: "calendar.open", label: "Barrier hours from" },
    { ...barrierHours, name: "calendar.close", label: "Barrier hours to" },
    { ...tradingHours, name: "trading_hours.open", label: "Trading hours from" },
    { ...tradingHours, name: "trading_hours.close", label: "Trading hours to" },
    { ...days, name: "calendar.holidays", label: "Further holidays" },
    { ...days, name: "calendar.trading_days", label: "Further trading days" },
    { ...days, name: "calendar.early_closes", label: "Early closes", placeholder: "2026-12-30 14:00", read: earlyCloses },
    { name: "sessions_per_year", label: "Sessions a year", placeholder: "252", read: read.positive },
  ]),
  ...folded("Dividends", [
    {
      name: "dividends",
      label: "Ex-dates and amounts",
      placeholder: "2027-02-08 0.26; 2027-05-10 1.5%",
      hint: "Cash per share, or with a % sign a share of the spot.",
      read: read.listOf(dividend),
      span: "all",
    },
    {
      name: "spot_reflects",
      label: "Spot already shows",
      choices: [["", "not said"], ["neither", "no dividend or event"], ["dividend", "tonight's dividend"], ["event", "tonight's event"], ["dividend event", "both"]],
      hint: "While the market is closed: what the spot has moved on, and so will not move on again.",
      read: read.reader((text) => (text === "neither" ? [] : text.split(" ")), (names) => names.toSorted().join(" ") || "neither"),
      span: "all",
    },
  ]),
  ...folded("Funding, currency, extremes", [
    {
      ...rateCurve,
      name: "discount_rate",
      label: "Discount rate",
      placeholder: "as rate",
      hint: "Discounts payouts, as the issuer's funding does. The rate still drives the forward.",
    },
    {
      name: "fx_rate",
      label: "FX rate",
      placeholder: "1",
      read: read.positive,
      hint: "The certificates' currency per unit of the spot's. It multiplies any rate that a row has of its own.",
    },
    { name: "low", label: "Low", read: read.positive, hint: EXTREME_HINT },
    { name: "high", label: "High", read: read.positive, hint: EXTREME_HINT },
    {
      ...quanto,
      name: "quanto.fx_volatility",
      label: "Quanto FX volatility",
      unit: "%",
      read: read.volatility,
      hint: "For payouts in another currency at a fixed exchange rate. The rate above is then that currency's.",
    },
    {
      ...quanto,
      name: "quanto.correlation",
      label: "Quanto correlation",
      unit: "%",
      read: read.percentage({ min: -100, max: 100, doubtfulBelow: 1.01 }),
      hint: "Of the spot with the payout's currency per unit of the spot's.",
    },
    { ...rateCurve, ...quanto, name: "quanto.rate", label: "Quanto: rate of the spot's currency", span: "all" },
  ]),
]);

/** The market as the API takes it. */
export function marketOf(inputs) {
  const market = inputs.values(marketSection);
  const isPlain = market.calendar && Object.keys(market.calendar).length === 1;
  return isPlain ? { ...market, calendar: market.calendar.exchange } : market;
}

/** The inverse, as `Section.write` gives it. */
export function writeMarket(market) {
  return marketSection.write(typeof market.calendar === "string" ? { ...market, calendar: { exchange: market.calendar } } : market);
}
