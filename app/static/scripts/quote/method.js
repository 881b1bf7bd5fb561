// The method that prices the quote, and its options.

import { get } from "../core/api.js";
import { words } from "../core/format.js";
import * as read from "../core/readers.js";
import { Result } from "../core/result.js";
import { Section } from "../core/section.js";
import { refreshFields } from "../ui/fields.js";

const takes = (option) => (text) => methodsResult.value?.find(({ name }) => name === text("method.name"))?.options.includes(option) ?? true;
const choice = (name, label, values) => ({ name, label, choices: [["", "default"], ...values.map((value) => [value, words(value)])] });
const yesOrNo = (name, label) => ({ ...choice(name, label, ["yes", "no"]), read: read.reader((text) => text === "yes", (value) => (value ? "yes" : "no")) });

const OPTIONS = [
  { name: "paths", label: "Paths", placeholder: "100000", read: read.whole },
  { name: "target_std_error", label: "Or target error", read: read.positive, hint: "Simulate until the standard error is this small." },
  { name: "seed", label: "Seed", placeholder: "random", read: read.whole },
  { name: "steps", label: "Steps", placeholder: "as needed", read: read.whole },
  { name: "time_budget_ms", label: "Time budget", unit: "ms", read: read.positive },
  { name: "tolerance", label: "Tolerance", read: read.positive, hint: "For the grid and finite differences, in the price's unit." },
  yesOrNo("antithetic", "Antithetic"),
  choice("sampler", "Sampler", ["pseudo", "sobol"]),
  yesOrNo("importance_sampling", "Importance"),
  choice("control", "Control variate", ["auto", "none", "loan_parity", "vanilla"]),
  choice("shift", "Shift", ["abast", "bast"]),
  choice("mode", "Shift mode", ["c2d", "d2c", "d2d"]),
  choice("trigger", "Trigger", ["weight", "sample"]),
  choice("bound", "Bound", ["lower", "upper", "average"]),
  { name: "min_step_seconds", label: "Shortest step", unit: "s", read: read.positive },
];

export const methodSection = new Section("method", "quote", [
  { name: "name", label: "Method", choices: [["auto", "auto"]], hasMoreChoices: true, aliases: ["method"], span: "double" },
  ...OPTIONS.map((option) => ({ ...option, shown: takes(option.name) })),
].map((description) => ({ ...description, fold: "Method" })));

export const greeksSection = new Section("greeks", "quote", [
  { name: "wanted", label: "Greeks", value: "yes", isCheck: true, aliases: ["greeks"], hint: "Under a smile they take several times as long as the price." },
]);

/** The server's methods. They are asked for on first use, since the server may first want a key. */
export const methodsResult = new Result(async ({ signal }) => {
  const { methods } = await get("/v1/methods", signal);
  methodSection.field("name").choices = methods.map(({ name }) => [name, words(name)]);
  return methods;
});

export async function methodOf(inputs) {
  await inputs.result(methodsResult);
  refreshFields();
  return inputs.values(methodSection);
}
