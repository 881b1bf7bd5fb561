// Fills the desk's fields from a request to /v1/quotes: a recipe that is pasted, a file, or one of the API's examples.

import { get } from "../core/api.js";
import { asProblem, problemOf } from "../core/problem.js";
import { json, Unreadable } from "../core/readers.js";
import { applies, FIELDS, isObject, textOf } from "../core/section.js";
import { store } from "../core/store.js";
import { writeMarket } from "../market/market.js";
import { writeModel } from "../market/model.js";
import { byId, element, fill, onTextFile } from "../ui/dom.js";
import { writeContract } from "./contract.js";
import { methodSection } from "./method.js";

const PARTS = { contract: writeContract, market: writeMarket, model: writeModel, method: (method) => methodSection.write(method) };
/** The page has no use for a request's id, and chooses its own Greeks. */
const IGNORED = ["id", "greeks"];

function written(name, value) {
  try {
    return PARTS[name](value);
  } catch {
    throw problemOf(`The request's ${name} holds a value of the wrong kind. Nothing was loaded.`);
  }
}

/** The texts for the store. A request is refused whole if any of it would be left out. */
function textsOf(request) {
  const [missing] = ["contract", "market", "model"].filter((name) => !isObject(request?.[name]));
  if (missing) throw problemOf(`This request has no ${missing}. Paste one with a contract, a market and a model.`);
  if (request.contract.type === "multi_asset") throw problemOf("The page prices one asset. Send a basket to the API itself.");
  const parts = Object.keys(PARTS).map((name) => written(name, request[name] ?? {}));
  const texts = Object.assign({}, ...parts.map((part) => part.texts));
  const isUnused = (key) => !applies(FIELDS.get(key), (other) => texts[other] ?? textOf(other));
  const leftOut = [
    ...Object.keys(request).filter((name) => !(name in PARTS) && !IGNORED.includes(name)),
    ...parts.flatMap(({ unknown, given }) => [...unknown, ...given.filter(isUnused)]),
  ];
  if (leftOut.length) throw problemOf(`The page has no place for ${leftOut.join(", ")} in this request. Nothing was loaded.`);
  return texts;
}

const [dialog, text, error, examples] = ["loading", "request-text", "request-error", "request-examples"].map(byId);

async function listExamples() {
  const document = await get("/openapi.json").catch(() => null);
  const listed = Object.entries(document?.paths["/v1/quotes"].post.requestBody.content["application/json"].examples ?? {});
  const options = listed
    .filter(([, { value }]) => value.contract.type !== "multi_asset")
    .map(([name, { value, summary = name }]) => element("option", { value: JSON.stringify(value, null, 1) }, summary));
  fill(examples, examples.firstElementChild, options);
}

byId("load-request").addEventListener("click", () => {
  error.textContent = "";
  dialog.showModal();
  if (examples.options.length === 1) listExamples();
});
examples.addEventListener("input", () => (text.value = examples.value));
byId("request-choose").addEventListener("click", () => byId("request-file").click());
onTextFile(byId("request-file"), (content) => (text.value = content));
byId("request-cancel").addEventListener("click", () => dialog.close());
byId("request-load").addEventListener("click", () => {
  try {
    store.set(textsOf(json(text.value)));
    dialog.close();
  } catch (fault) {
    error.textContent = (fault instanceof Unreadable ? fault : asProblem(fault)).message;
  }
});
