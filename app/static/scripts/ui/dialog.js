// Asks before something is lost, and tells what came of an action.

import { byId, element, fill } from "./dom.js";

/** Resolves to the text of the button that was pressed, or to "" if the dialog was dismissed. */
export function ask(message, answers) {
  const dialog = byId("question");
  const buttons = answers.map((answer) => element("button", { value: answer }, answer));
  fill(dialog, element("form", { method: "dialog" }, element("p", {}, message), element("div", { class: "toolbar end" }, buttons)));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}

export const tell = (message) => ask(message, ["OK"]);
