// The market's half of the panel that every other panel reads.

import { byId, element } from "./dom.js";
import { Form } from "./form.js";
import * as read from "./readers.js";
import { localNow } from "./times.js";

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
const HOURS = ["hours.open", "hours.close"];
const QUANTO = ["fx_volatility", "correlation", "rate"].map((name) => `market.quanto.${name}`);

export const marketForm = new Form(byId("market-form"));

const hours = { placeholder: "HH:MM" };
const quanto = { required: marketForm.anyFilled(QUANTO) };
const extremeHint = "In barrier hours, since you last priced. A barrier between the low and the high was hit.";
const hoursHint = "Local time at the exchange. Leave empty for its own hours.";
const nowButton = element("button", { type: "button" }, "Now");

marketForm.add(byId("market-fields"), [
  { name: "market.spot", label: "Spot", value: "24040", read: read.positive, required: true },
  {
    name: "market.calendar",
    label: "Calendar",
    value: "XETR",
    unit: "MIC",
    placeholder: "none",
    read: (text) => text.toUpperCase(),
    aliases: ["market.calendar.exchange"],
  },
  { name: "market.rate", label: "Rate", value: "2", unit: "% p.a.", read: read.rate, required: true },
  { name: "market.dividend_yield", label: "Dividend yield", placeholder: "0", unit: "% p.a.", read: read.rate },
  {
    name: "market.valuation_time",
    label: "Valuation time",
    value: "2026-12-18 17:15 +01:00",
    read: read.timestamp,
    aliases: ["valuation_times"],
    action: nowButton,
    wide: true,
  },
  { ...hours, name: HOURS[0], label: "Barrier hours from", hint: hoursHint, aliases: ["market.calendar.open"] },
  { ...hours, name: HOURS[1], label: "Barrier hours to", hint: hoursHint, aliases: ["market.calendar.close"] },
  {
    name: "market.session_left",
    label: "Session left",
    placeholder: "100",
    unit: "% of 8.5 hours",
    read: read.percentage({ least: 0, most: 100, doubtfulBelow: 1 }),
    wide: true,
  },
]);
marketForm.addFolded(byId("market-fields").parentNode, "Funding, currency, extremes", [
  {
    name: "market.discount_rate",
    label: "Discount rate",
    placeholder: "as rate",
    unit: "% p.a.",
    read: read.rate,
    hint: "Discounts payouts, as the issuer's funding does. The rate still drives the forward.",
  },
  {
    name: "market.fx_rate",
    label: "FX rate",
    placeholder: "1",
    read: read.positive,
    hint: "The certificates' currency per unit of the spot's. It multiplies any rate that a row has of its own.",
  },
  { name: "market.low", label: "Low", read: read.positive, hint: extremeHint },
  { name: "market.high", label: "High", read: read.positive, hint: extremeHint },
  {
    ...quanto,
    name: QUANTO[0],
    label: "Quanto FX volatility",
    unit: "%",
    read: read.volatility,
    aliases: ["market.quanto"],
    hint: "For payouts in another currency at a fixed exchange rate. The rate above is then that currency's.",
  },
  {
    ...quanto,
    name: QUANTO[1],
    label: "Quanto correlation",
    unit: "%",
    read: read.percentage({ least: -100, most: 100, doubtfulBelow: 1.01 }),
    hint: "Of the spot with the payout's currency per unit of the spot's.",
  },
  { ...quanto, name: QUANTO[2], label: "Quanto: rate of the spot's currency", unit: "% p.a.", read: read.rate, wide: true },
]);

const suggestions = Object.entries(CALENDARS).map(([value, city]) => element("option", { value }, city));
marketForm.node.append(element("datalist", { id: "calendars" }, suggestions));
marketForm.control("market.calendar").setAttribute("list", "calendars");

function showClockFields() {
  const hasCalendar = marketForm.text("market.calendar") !== "";
  for (const name of HOURS) marketForm.show(name, hasCalendar);
  marketForm.show("market.session_left", !hasCalendar);
}

showClockFields();
marketForm.node.addEventListener("input", showClockFields);
nowButton.addEventListener("click", () => {
  marketForm.control("market.valuation_time").value = localNow();
  marketForm.node.requestSubmit();
});

/** `market` as the API takes it, from the values of `readForms`. */
export function marketOf({ market, hours: customHours }) {
  return customHours ? { ...market, calendar: { exchange: market.calendar, ...customHours } } : market;
}
