// The quote form: a Turbo's terms, and the method that prices it.

import { get } from "./api.js";
import { byId, element } from "./dom.js";
import { Form, readForms } from "./form.js";
import { marketForm } from "./market.js";
import { marketAndModel } from "./model.js";
import * as read from "./readers.js";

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
  const chosen = methods.find((method) => method.name === methodForm.text("method.name"));
  for (const option of SIMULATION_OPTIONS) {
    methodForm.control(`method.${option}`).disabled = chosen !== undefined && !chosen.options.includes(option);
  }
}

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
  return { request: { contract: { type: "turbo", ...values.contract }, ...marketAndModel(values) }, values };
}
