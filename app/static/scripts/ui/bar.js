// The bar's own controls: the API key, and saving, opening and clearing the desk.

import { apiKey, setApiKey } from "../core/api.js";
import { deskFile, entriesOf } from "../core/desk-file.js";
import { asProblem } from "../core/problem.js";
import { retry } from "../core/result.js";
import { store } from "../core/store.js";
import { ask, tell } from "./dialog.js";
import { byId, download, onTextFile } from "./dom.js";

const KEY_PAUSE_MILLISECONDS = 400;

/** `live` has `reset()`, `retry()` and `isRunEntry(key, value)`, since a run outlives the view that shows it. */
export function startBar(live) {
  const retryAll = () => {
    retry();
    live.retry();
  };
  let typing = 0;
  byId("api-key").value = apiKey();
  byId("api-key").addEventListener("input", ({ target }) => {
    setApiKey(target.value);
    clearTimeout(typing);
    typing = setTimeout(retryAll, KEY_PAUSE_MILLISECONDS);
  });
  byId("retry").addEventListener("click", retryAll);

  async function replaceDesk(entries, question, verb) {
    if (store.keys().length && (await ask(question, ["Cancel", verb])) !== verb) return;
    live.reset();
    store.replace(entries);
  }

  byId("save-desk").addEventListener("click", () => download("desk.json", deskFile()));
  byId("open-desk").addEventListener("click", () => byId("desk-file").click());
  onTextFile(byId("desk-file"), (text, name) => {
    try {
      replaceDesk(entriesOf(text, live.isRunEntry), `Open ${name} in place of this desk's fields, files and knock-outs?`, "Open");
    } catch (error) {
      tell(asProblem(error).message);
    }
  });
  byId("clear-desk").addEventListener("click", () => replaceDesk({}, "Clear this desk's fields, files and knock-outs?", "Clear"));
}
