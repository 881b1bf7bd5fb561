// Prices the Turbo in the form.

import { post } from "./api.js";
import { showCurl } from "./curl.js";
import { byId, element, figure, warningList } from "./dom.js";
import { counted, duration, fixed, money, percent, significant, words } from "./format.js";
import { marketForm } from "./market.js";
import { Task } from "./task.js";
import { contractForm, knownMethods, methodForm, readTurbo } from "./turbo.js";

// The API differentiates per 1.00 of each input; desks quote volatility and rate risk per percentage point.
const GREEKS = {
  delta: { label: "Delta", unit: "per 1 of spot", scale: 1 },
  gamma: { label: "Gamma", unit: "delta per 1 of spot", scale: 1 },
  vega: { label: "Day vega", unit: "per vol point", scale: 0.01 },
  overnight_vega: { label: "Night vega", unit: "per vol point", scale: 0.01 },
  theta: { label: "Theta", unit: "one night on", scale: 1 },
  rho: { label: "Rho", unit: "per 1% of rate", scale: 0.01 },
};

function errorText(quote) {
  if (quote.paths) return `± ${significant(quote.std_error, 2)} standard error`;
  return quote.numerical_error === null ? "exact" : `± ${significant(quote.numerical_error, 2)} numerical error`;
}

function greekFigure([name, { label, unit, scale }], greeks) {
  const greek = greeks[name];
  const node = figure(name, label, significant(greek?.value * scale), unit);
  if (greek?.std_error) node.append(element("dd", { class: "note" }, `± ${significant(greek.std_error * scale, 2)}`));
  return node;
}

function render(quote) {
  const { details } = quote;
  const share = quote.price > 0 && details.gap_premium !== undefined ? details.gap_premium / quote.price : null;
  byId("quote-result").replaceChildren(
    element(
      "dl",
      { class: "figures headline" },
      figure("price", "Price per certificate", money(quote.price), errorText(quote)),
      figure("gap_premium", "Gap premium", money(details.gap_premium), share && `${percent(share, 1)} of the price`),
    ),
    element(
      "dl",
      { class: "figures" },
      figure("intrinsic_value", "Intrinsic value", money(details.intrinsic_value)),
      figure("continuous_price", "No-gap price", money(details.continuous_price)),
      figure("leverage", "Leverage", fixed(details.leverage, 1)),
      figure("knock_probability", "Knock probability", percent(details.knock_probability)),
      figure("state", "State", element("span", { class: `tag ${quote.state}` }, words(quote.state))),
      figure("bias", "Bias", element("span", { class: `tag ${quote.bias}` }, quote.bias)),
    ),
    element("dl", { class: "figures" }, Object.entries(GREEKS).map((greek) => greekFigure(greek, quote.greeks))),
    ...(details.unwind_ends ? [element("p", { class: "note" }, `The unwind window runs until ${details.unwind_ends}.`)] : []),
    warningList(quote.warnings),
  );
}

export const quoteTask = new Task(byId("quote"), [marketForm, contractForm, methodForm], async (signal) => {
  await knownMethods(signal);
  const { request, values } = readTurbo(methodForm);
  const whole = { ...request, method: values.method, greeks: Object.keys(GREEKS) };
  const quote = await post("/v1/quotes", whole, signal);
  render(quote);
  showCurl("/v1/quotes", whole);
  const paths = quote.paths ? [counted(quote.paths, "path")] : [];
  return [quote.method.name, ...paths, duration(quote.elapsed_ms)].join(" · ");
});
