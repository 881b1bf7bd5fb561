// Prices the quoted contract.

import { post } from "../core/api.js";
import { ABSENT, count, counted, duration, fixed, money, percent, significant, words } from "../core/format.js";
import { Result } from "../core/result.js";
import { marketOf } from "../market/market.js";
import { modelOf } from "../market/model.js";
import { byId, element, figure, fill, tag } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import { contractOf, contractSection } from "./contract.js";
import { showCurl } from "./curl.js";
import { greeksSection, methodOf, methodSection } from "./method.js";

// The API differentiates per 1.00 of each input; desks quote volatility and rate risk per percentage point.
const GREEKS = {
  delta: { label: "Delta", unit: "Per 1 of the spot", scale: 1 },
  gamma: { label: "Gamma", unit: "Delta's change per 1 of the spot", scale: 1 },
  theta: { label: "Theta, a day", unit: "One day on, or one night on", scale: 1 },
  vega: { label: "Vega, a point", unit: "Per point of the day's volatility", scale: 0.01 },
  overnight_vega: { label: "Night vega, a point", unit: "Per point of the night's and the weekend's volatility", scale: 0.01 },
  rho: { label: "Rho, a point", unit: "Per 1% of the rate", scale: 0.01 },
};

mount(byId("contract-fields"), [...contractSection.fields, ...methodSection.fields]);
mount(byId("greeks-field"), greeksSection.fields);

/** The `contract`, `market` and `model` of a request. */
export async function quotedRequest(inputs) {
  return { contract: contractOf(inputs), market: marketOf(inputs), model: await modelOf(inputs) };
}

export const quoteResult = new Result(async (inputs) => {
  const terms = await quotedRequest(inputs);
  const greeks = inputs.value(greeksSection, "wanted") && Object.keys(GREEKS);
  const request = { ...terms, method: await methodOf(inputs), ...(greeks && { greeks }) };
  const quote = await post("/v1/quotes", request, inputs.signal);
  return { request, quote, warnings: quote.warnings };
});

export function errorText(quote) {
  if (quote.paths) return `± ${significant(quote.std_error, 2)} standard error`;
  return quote.numerical_error === null ? "exact" : `± ${significant(quote.numerical_error, 2)} numerical error`;
}

function greekFigures(greeks) {
  return Object.entries(GREEKS).map(([name, { label, unit, scale }]) => {
    const { value, std_error: error } = greeks[name] ?? {};
    const node = figure(name, label, significant(value * scale), error > 0 && `± ${significant(error * scale, 2)}`);
    node.title = unit;
    return node;
  });
}

function show({ request, quote }) {
  const { details } = quote;
  const isTurbo = request.contract.type === "turbo";
  const share = quote.price > 0 && Number.isFinite(details.gap_premium) && `${percent(details.gap_premium / quote.price, 1)} of the price`;
  const perPath = quote.paths > 0 && `${fixed(quote.random_variables_per_path, 1)} a path`;
  fill(
    byId("quote-result"),
    element(
      "dl",
      { class: "figures headline" },
      figure("price", isTurbo ? "Price per certificate" : "Price", money(quote.price), errorText(quote)),
      figure("gap_premium", "Gap premium", money(details.gap_premium), request.model.overnight ? share : "the model has no nights"),
    ),
    element(
      "dl",
      { class: "figures" },
      figure("intrinsic_value", "Intrinsic value", money(details.intrinsic_value)),
      figure("continuous_price", "No-gap price", money(details.continuous_price)),
      figure("knock_probability", "Knock probability", percent(details.knock_probability)),
      figure("leverage", "Leverage", isTurbo ? fixed(details.leverage, 1) : ABSENT),
      figure("state", "State", tag(quote.state, words(quote.state))),
      figure("bias", "Bias", tag(quote.bias, quote.bias)),
      figure("std_error", "Standard error", significant(quote.std_error, 2)),
      figure("random_variables", "Random variables", count(quote.random_variables), perPath),
    ),
    request.greeks && element("dl", { class: "figures" }, greekFigures(quote.greeks)),
    details.unwind_ends && element("p", { class: "note" }, `The unwind window runs until ${details.unwind_ends}.`),
  );
  return [words(quote.method.name), quote.paths > 0 && counted(quote.paths, "path"), duration(quote.elapsed_ms)].filter(Boolean).join(" · ");
}

new Panel("quote", quoteResult, show);

new Panel("request", quoteResult, ({ request, quote }) => {
  // With the seed and the steps as they were run, the command gives a simulation's digits again.
  showCurl("/v1/quotes", quote.paths ? { ...request, method: quote.method } : request);
  return "";
});
