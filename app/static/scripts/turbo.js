// The quote form: a Turbo's terms, and the method that prices it.

import { get } from "./api.js";
import { byId, element } from "./dom.js";
import { Form, readForms } from "./form.js";
import { marketForm } from "./market.js";
import { marketAndModel } from "./model.js";
import * as read from "./readers.js";

const RESET = ["day", "buffer"].map((name) => `contract.barrier_reset.${name}`);
const SIMULATION_OPTIONS = ["paths", "target_std_error", "seed"];

// Two forms over one element, so that panels which choose their own method ignore mistakes in these options.
export const contractForm = new Form(byId("quote-form"));
export const methodForm = new Form(byId("quote-form"));

const isOpenEnd = () => contractForm.text("term") === "open_end";

contractForm.add(byId("contract-fields"), [
  { name: "contract.direction", label: "Direction", choices: [["long", "Long"], ["short", "Short"]] },
  { name: "contract.strike", label: "Strike", value: "24000", read: read.positive, required: true },
  { name: "contract.barrier", label: "Barrier", placeholder: "as strike", read: read.positive },
  {
    name: "contract.ratio",
    label: "Ratio",
    value: "0.01",
    read: read.positive,
    required: true,
    hint: "Units of the underlying per certificate.",
  },
  { name: "term", label: "Term", choices: [["dated", "Dated"], ["open_end", "Open-end"]] },
  {
    name: "contract.expiry",
    label: "Expiry",
    value: "2027-01-15",
    read: read.expiry,
    required: true,
    hint: "A date, or a count such as 20 nights.",
  },
  { name: "contract.financing_rate", label: "Financing rate", unit: "% p.a.", read: read.rate, required: isOpenEnd },
  {
    name: "contract.minimum_payout",
    label: "Minimum payout",
    placeholder: "0",
    read: read.number,
    hint: "Per certificate, at a knock-out.",
  },
]);
const reset = { required: contractForm.anyFilled(RESET) };
const FURTHER_TERMS = [
  {
    name: "unwind",
    label: "Unwind window",
    choices: [["", "None"], ["minutes", "Minutes"], ["next_session", "Next session"]],
    aliases: ["contract.unwind"],
    hint: "A knock-out pays on the worst price in this window. Next session is Hong Kong's rule.",
  },
  { name: "contract.unwind.minutes", label: "Unwind minutes", read: read.positive, required: true },
  {
    ...reset,
    name: RESET[0],
    label: "Reset day",
    read: read.whole,
    aliases: ["contract.barrier_reset"],
    hint: "The day of each month on which the barrier is set anew. In between it takes no financing.",
  },
  { ...reset, name: RESET[1], label: "Reset buffer", unit: "%", read: read.buffer, hint: "From the strike to the new barrier." },
  {
    name: "contract.terms_as_of",
    label: "Terms as of",
    placeholder: "YYYY-MM-DD",
    read: read.date,
    hint: "The trading day that the strike and the barrier are for. By default, the last to have opened.",
  },
  { name: "contract.touched", label: "Knocked out", choices: [["", "No"], ["yes", "Yes"]], read: Boolean },
  {
    name: "contract.knock_out_spot",
    label: "Worst price",
    placeholder: "as barrier",
    read: read.positive,
    hint: "The spot at the knock-out, or the worst so far in an unwind window.",
  },
  {
    name: "contract.knock_out_time",
    label: "Knock-out time",
    placeholder: "2026-12-18 17:05 +01:00; empty if the window is over",
    read: read.timestamp,
    wide: true,
  },
];
contractForm.addFolded(byId("further-terms"), "Unwind, reset, knock-out", FURTHER_TERMS, "quarters");
methodForm.add(byId("method-fields"), [
  { name: "method.name", label: "Method", choices: [["auto", "auto"]], aliases: ["method"] },
  { name: "method.paths", label: "Paths", placeholder: "100000", read: read.whole },
  {
    name: "method.target_std_error",
    label: "Target error",
    read: read.positive,
    hint: "In place of paths: simulate until the standard error, per certificate, is this small.",
  },
  { name: "method.seed", label: "Seed", value: "1", placeholder: "random", read: read.whole },
]);

let methods = [];

function enableWhatApplies() {
  contractForm.control("contract.expiry").disabled = isOpenEnd();
  const [unwind, isTouched] = [contractForm.text("unwind"), contractForm.text("contract.touched") !== ""];
  contractForm.control("contract.unwind.minutes").disabled = unwind !== "minutes";
  contractForm.control("contract.knock_out_spot").disabled = !isTouched;
  contractForm.show("contract.knock_out_time", isTouched && unwind !== "");
  const chosen = methods.find((method) => method.name === methodForm.text("method.name"));
  for (const option of SIMULATION_OPTIONS) {
    methodForm.control(`method.${option}`).disabled = chosen !== undefined && !chosen.options.includes(option);
  }
}

enableWhatApplies();
contractForm.node.addEventListener("input", enableWhatApplies);

/** Fetched on first use rather than on load, since the server may first want a key. */
export async function knownMethods(signal) {
  if (methods.length) return methods;
  ({ methods } = await get("/v1/methods", signal));
  const choices = methods.map(({ name, summary }) => element("option", { value: name, title: summary }, name));
  methodForm.control("method.name").replaceChildren(...choices);
  return methods;
}

/** The `contract`, `market` and `model` of a request, and the values of any further forms. */
export function readTurbo(...forms) {
  const values = readForms(marketForm, contractForm, ...forms);
  const unwind = values.unwind === "next_session" ? { unwind: { until: values.unwind } } : {};
  return { request: { contract: { type: "turbo", ...values.contract, ...unwind }, ...marketAndModel(values) }, values };
}
