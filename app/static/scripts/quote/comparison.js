// Prices the quoted contract with every method, against the most exact of them.

import { post } from "../core/api.js";
import { ABSENT, counted, fixed, money, signed, significant, words } from "../core/format.js";
import { whole } from "../core/readers.js";
import { Result } from "../core/result.js";
import { Section } from "../core/section.js";
import { byId, element, fill, row, scrollingTable, tag } from "../ui/dom.js";
import { mount } from "../ui/fields.js";
import { Panel } from "../ui/panel.js";
import { prose } from "../ui/wording.js";
import { methodsResult } from "./method.js";
import { quotedRequest } from "./price.js";

const SEED = 1;
const NOTABLE_ERRORS = 3;
const HEADINGS = ["Method", "Price", "Error", "Errors off", "Bias", "Draws a path", "ms"];

const section = new Section("comparison", "quote/methods", [
  { name: "paths", label: "Paths", value: "50000", read: whole, required: true, aliases: ["method.paths"] },
]);
mount(byId("comparison-fields"), section.fields);

async function outcomeOf(request, signal) {
  try {
    return { quote: await post("/v1/quotes", request, signal) };
  } catch (error) {
    // A fault in the inputs would fail every method alike, and belongs beside its field.
    if (error.status !== 422 || !error.faults.every(({ field }) => field.startsWith("method"))) throw error;
    return { reason: error.message };
  }
}

const comparisonResult = new Result(async (inputs) => {
  const request = await quotedRequest(inputs);
  const { paths } = inputs.values(section);
  const methods = (await inputs.result(methodsResult)).filter(({ name }) => name !== "auto");
  const outcomes = [];
  // One at a time, so that no method's time includes waiting for another.
  for (const { name, summary, options } of methods) {
    inputs.report(`Method ${outcomes.length + 1} of ${methods.length}…`);
    const method = options.includes("paths") ? { name, paths, seed: SEED } : { name };
    outcomes.push({ name, summary, ...(await outcomeOf({ ...request, method }, inputs.signal)) });
  }
  return { outcomes, paths, warnings: outcomes.flatMap(({ quote }) => quote?.warnings ?? []) };
});

const errorOf = (quote) => (quote.paths ? quote.std_error : (quote.numerical_error ?? 0));

function pricedCells(quote, reference) {
  const errors = reference && quote !== reference ? (quote.price - reference.price) / Math.hypot(errorOf(quote), errorOf(reference)) : null;
  return [
    money(quote.price),
    significant(errorOf(quote), 2),
    element("td", { class: Math.abs(errors) > NOTABLE_ERRORS ? "notable" : null }, signed(errors, 1)),
    tag(quote.bias, quote.bias),
    quote.paths ? fixed(quote.random_variables_per_path, 1) : ABSENT,
    fixed(quote.elapsed_ms, 0),
  ];
}

function show({ outcomes, paths }) {
  const [priced, refused] = [outcomes.filter(({ quote }) => quote), outcomes.filter(({ quote }) => !quote)];
  const [reference] = priced.filter(({ quote }) => quote.bias === "none").sort((first, second) => errorOf(first.quote) - errorOf(second.quote));
  const rows = priced.map(({ name, summary, quote }) => row([words(name), ...pricedCells(quote, reference?.quote)], { "data-method": name, title: summary }));
  const note = reference
    ? `Each is held against ${words(reference.name)}. A difference of more than ${NOTABLE_ERRORS} errors is marked, since chance seldom explains it.`
    : "No method prices this without bias, so none serves as the reference.";
  const reasons = refused.map(({ name, reason }) => element("p", { class: "note", "data-method": name }, prose(reason)));
  fill(
    byId("comparison-result"),
    scrollingTable("Comparison of methods", HEADINGS, rows),
    element("p", { class: "note" }, note),
    refused.length > 0 && element("details", {}, element("summary", {}, `${counted(refused.length, "method")} cannot price this`), reasons),
  );
  return `${counted(paths, "path")} · seed ${SEED}`;
}

new Panel("comparison", comparisonResult, show, { button: "compare" });
