// Prices the quoted Turbo with every method, against the grid.

import { post } from "./api.js";
import { byId, element, prose, scrollingTable, warningList } from "./dom.js";
import { Form } from "./form.js";
import { ABSENT, counted, duration, fixed, money, signed, significant } from "./format.js";
import { marketForm } from "./market.js";
import { whole } from "./readers.js";
import { Task } from "./task.js";
import { contractForm, knownMethods, readTurbo } from "./turbo.js";

const REFERENCE = "grid";
const SEED = 1;
const NOTABLE_ERRORS = 3;
const HEADINGS = ["Method", "Price", "Error", "Difference from grid", "In errors", "Bias", "Draws per path", "Time"];

export const comparisonForm = new Form(byId("comparison-form"));
const holder = element("div");
comparisonForm.node.prepend(holder);
comparisonForm.add(holder, [{ name: "method.paths", label: "Paths", value: "50000", read: whole, required: true }]);

function pricedCells(quote, reference) {
  const difference = reference && quote !== reference ? quote.price - reference.price : null;
  const errors = difference !== null && quote.std_error > 0 ? difference / quote.std_error : null;
  const emphasis = { class: Math.abs(errors) > NOTABLE_ERRORS ? "notable" : null };
  return [
    element("td", {}, money(quote.price)),
    element("td", {}, significant(quote.paths ? quote.std_error : quote.numerical_error, 2)),
    element("td", emphasis, signed(difference, 4)),
    element("td", emphasis, signed(errors, 1)),
    element("td", {}, element("span", { class: `tag ${quote.bias}` }, quote.bias)),
    element("td", {}, quote.paths ? fixed(quote.random_variables_per_path, 1) : ABSENT),
    element("td", {}, duration(quote.elapsed_ms)),
  ];
}

function render(methods, outcomes) {
  const rows = methods.map(({ name, summary }) => {
    const { quote, reason = "…" } = outcomes.get(name) ?? {};
    const cells = quote
      ? pricedCells(quote, outcomes.get(REFERENCE)?.quote)
      : element("td", { class: "reason", colspan: HEADINGS.length - 1 }, prose(reason));
    return element("tr", { "data-method": name }, element("th", { scope: "row", title: summary }, name), cells);
  });
  const note =
    "Error is a simulation's standard error, or the grid's own estimate. " +
    `A difference of more than ${NOTABLE_ERRORS} errors is marked: chance seldom explains it.`;
  byId("comparison-result").replaceChildren(
    scrollingTable("Comparison of methods", HEADINGS, rows),
    element("p", { class: "note" }, note),
    warningList([...outcomes.values()].flatMap(({ quote }) => quote?.warnings ?? [])),
  );
}

async function outcomeOf(request, signal) {
  try {
    return { quote: await post("/v1/quotes", request, signal) };
  } catch (error) {
    // A fault in the inputs would fail every method alike, and belongs beside its field.
    if (error.status !== 422 || !error.faults.every(({ field }) => field.startsWith("method"))) throw error;
    // The table itself shows which methods can.
    return { reason: error.message.replace(/ These can: .*/, "") };
  }
}

export const comparisonTask = new Task(byId("comparison"), [marketForm, contractForm, comparisonForm], async (signal) => {
  const { request, values } = readTurbo(comparisonForm);
  const { paths } = values.method;
  const methods = (await knownMethods(signal))
    .filter(({ name }) => name !== "auto")
    .sort((first, second) => (second.name === REFERENCE) - (first.name === REFERENCE));
  const outcomes = new Map();
  // One at a time, so that no method's time includes waiting for another.
  for (const { name, options } of methods) {
    const method = options.includes("paths") ? { name, paths, seed: SEED } : { name };
    outcomes.set(name, await outcomeOf({ ...request, method }, signal));
    render(methods, outcomes);
  }
  return `${counted(paths, "path")} a simulation · seed ${SEED}`;
});
