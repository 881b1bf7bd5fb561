// The market and model panel, which every other panel reads.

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
const JUMP = ["probability", "mean", "std"].map((name) => `model.overnight.jump.${name}`);
const HOURS = ["hours.open", "hours.close"];

export const marketForm = new Form(byId("market-form"));

const anyFilled = (names) => () => names.some((name) => marketForm.text(name));
const volatility = { unit: "%", read: read.percentage({ least: 0, most: 500, doubtfulBelow: 1 }) };
const jump = { unit: "%", required: anyFilled(JUMP) };
const hours = { placeholder: "HH:MM", required: anyFilled(HOURS) };
const hoursHint = "Local time at the exchange. Leave both empty for its own hours.";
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
marketForm.add(byId("volatility-fields"), [
  { ...volatility, name: "model.volatility", label: "Day", value: "15", required: true, hint: "From open to close." },
  {
    ...volatility,
    name: "model.overnight.volatility",
    label: "Night",
    value: "11",
    required: true,
    hint: "From close to open, without the jump. One night's variance is its square / 252.",
  },
  { ...volatility, name: "model.overnight.weekend_volatility", label: "Weekend", placeholder: "as night" },
]);
marketForm.add(byId("jump-fields"), [
  {
    ...jump,
    name: JUMP[0],
    label: "Probability",
    hint: "Of a jump on any one night.",
    read: read.percentage({ least: 0, most: 100, doubtfulBelow: 1 }),
  },
  {
    ...jump,
    name: JUMP[1],
    label: "Mean",
    hint: "Of the log jump.",
    read: read.percentage({ least: -500, most: 200, doubtfulBelow: 0.05 }),
  },
  {
    ...jump,
    name: JUMP[2],
    label: "Std deviation",
    hint: "Of the log jump.",
    read: read.percentage({ least: 0, most: 200, doubtfulBelow: 0.1 }),
  },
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
marketForm.node.addEventListener("input", ({ target }) => {
  showClockFields();
  if (target.name.startsWith("model.")) byId("model-source").textContent = "";
});
nowButton.addEventListener("click", () => {
  marketForm.control("market.valuation_time").value = localNow();
  marketForm.node.requestSubmit();
});

/** `market` and `model` as the API takes them, from the values of `readForms`. */
export function marketAndModel({ market, model, hours: customHours }) {
  return {
    market: customHours ? { ...market, calendar: { exchange: market.calendar, ...customHours } } : market,
    model: { type: "black_scholes", ...model },
  };
}

function percentText(value, field) {
  const text = String(Number((100 * value).toFixed(3)));
  try {
    field.read(text);
    return text;
  } catch {
    // A small value needs its sign, or the field would take it for a mistyped decimal.
    return `${text}%`;
  }
}

export function fillModel(model, source) {
  for (const name of [...marketForm.fields.keys()].filter((each) => each.startsWith("model."))) {
    const value = name.split(".").reduce((parent, key) => parent[key], { model });
    const isUnused = JUMP.includes(name) && model.overnight.jump.probability === 0;
    marketForm.control(name).value = isUnused ? "" : percentText(value, marketForm.find(name));
  }
  byId("model-source").textContent = source;
  marketForm.node.requestSubmit();
}
