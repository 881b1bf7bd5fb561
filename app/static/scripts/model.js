// The model's half of the market panel: flat volatilities that are typed or fitted, or a forecast in their place.

import { byId, element, scrollingTable, warningList } from "./dom.js";
import { fixed, percent, signed } from "./format.js";
import { marketForm, marketOf } from "./market.js";
import * as read from "./readers.js";

const JUMP = ["probability", "mean", "std"].map((name) => `model.overnight.jump.${name}`);

const volatility = { unit: "%", read: read.volatility };
const jump = { unit: "%", required: marketForm.anyFilled(JUMP) };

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

/** The answer of `/v1/forecasts` that prices use, if any. The flat fields keep their text meanwhile. */
let forecast = null;
/** Where the flat fields came from, until one is edited. */
let flatSource = "";

const flatFields = [...marketForm.fields.keys()].filter((name) => name.startsWith("model."));

/** `market` and `model` as the API takes them, from the values of `readForms`. */
export function marketAndModel(values) {
  return { market: marketOf(values), model: forecast?.model ?? { type: "black_scholes", ...values.model } };
}

function table(label, headings, rows) {
  const row = ([first, ...rest]) =>
    element("tr", {}, element("th", { scope: "row" }, first), rest.map((text) => element("td", {}, text)));
  return scrollingTable(label, headings, rows.map(row));
}

function forecastTables({ volatility, overnight }) {
  const steps = volatility.map(({ until }, index) => [
    index < volatility.length - 1 ? until : "from then on",
    ...[volatility, overnight.volatility, overnight.weekend_volatility].map((curve) => percent(curve[index].value, 1)),
  ]);
  const events = overnight.events.map(({ at, move }) => [at, percent(move, 1)]);
  const normals = overnight.shape.map(({ probability, mean, std }) => [percent(probability), signed(mean, 2), fixed(std, 2)]);
  return [
    table("Volatility steps", ["Until", "Day", "Night", "Weekend"], steps),
    ...(events.length ? [table("Coming reports", ["Earnings", "Extra std deviation"], events)] : []),
    element(
      "details",
      {},
      element("summary", {}, `Shape of a night: ${normals.length} normals`),
      table("Shape of a night", ["Probability", "Mean", "Std deviation"], normals),
      element("p", { class: "note" }, "In standard deviations of the whole night."),
    ),
  ];
}

/** The server warns of a history that is old today, but only the page knows the day that it is priced on. */
function checkValuationDay() {
  const day = /^\d{4}-\d\d-\d\d/.exec(marketForm.text("market.valuation_time"))?.[0];
  const isOutside = forecast && day && (day < forecast.as_of || day > forecast.model.volatility[0].until);
  const message = `This forecast is for the days after ${forecast?.as_of}, but the valuation time is on ${day}.`;
  byId("forecast-timing").replaceChildren(warningList(isOutside ? [{ message }] : []));
}

export function setForecast(answer, source) {
  forecast = answer;
  for (const name of flatFields) marketForm.show(name, !answer);
  byId("flat-model").hidden = Boolean(answer);
  byId("forecast-model").hidden = !answer;
  byId("use-forecast").disabled = Boolean(answer);
  byId("forecast-tables").replaceChildren(...(answer ? forecastTables(answer.model) : []));
  byId("model-source").textContent = source;
  marketForm.node.requestSubmit();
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
  for (const name of flatFields) {
    const value = name.split(".").reduce((parent, key) => parent[key], { model });
    const isUnused = JUMP.includes(name) && model.overnight.jump.probability === 0;
    marketForm.control(name).value = isUnused ? "" : percentText(value, marketForm.find(name));
  }
  flatSource = source;
  setForecast(null, source);
}

byId("drop-forecast").addEventListener("click", () => {
  setForecast(null, flatSource);
  marketForm.control(flatFields[0]).focus();
});
marketForm.node.addEventListener("submit", checkValuationDay);
marketForm.node.addEventListener("input", ({ target }) => {
  checkValuationDay();
  if (flatFields.includes(target.name)) byId("model-source").textContent = flatSource = "";
});
