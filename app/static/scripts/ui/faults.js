// Shows each fault beside its field, and those of the connection or the key in the banner.

import { onSettled } from "../core/result.js";
import { applies, reading, textOf } from "../core/section.js";
import { byId, element, refill } from "./dom.js";
import { controls, reveal } from "./fields.js";
import { isAt, viewName } from "./router.js";
import { faultText, prose, unplacedText } from "./wording.js";

/** Texts that could not be read when typing last paused, by field. They are marked even if no result needs them. */
let unreadable = new Map();

onSettled(() => {
  const typed = controls.map(({ field }) => field).filter((field) => !field.isFile && applies(field) && textOf(field.key));
  unreadable = new Map(typed.map((field) => [field, { text: textOf(field.key), ...reading(field, textOf(field.key)) }]));
});

/** Whether the field is drawn inside that element, where its own message is then in sight. */
export const standsIn = (place, node) => controls.some(({ field, box }) => field === place && node.contains(box));

/** An entry of a panel's list of faults, with a link to the field. */
export function faultItem(fault, sections) {
  const { place } = fault;
  if (!place) return element("li", {}, prose(unplacedText(fault), sections));
  const { address } = place.section;
  const where = address && !isAt(address.split("/")[0]) ? `, under ${viewName(address)}` : "";
  const link = element("button", { type: "button", class: "link", click: () => reveal(place) }, place.label);
  return element("li", {}, link, `${where}: `, prose(faultText(fault), sections));
}

export function showFieldFaults(problems) {
  const faults = problems.flatMap(({ faults: each, sections }) => each.map((fault) => ({ ...fault, sections })));
  for (const { field, control, error } of controls) {
    const found = faults.filter(({ place }) => place === field);
    const { text, complaint } = unreadable.get(field) ?? {};
    const messages = complaint && text === textOf(field.key) && applies(field) ? [complaint] : found.map(faultText);
    const message = [...new Set(messages)].join(" ");
    refill(error, message, () => {
      control.setAttribute("aria-invalid", Boolean(message));
      if (message) control.closest("details")?.setAttribute("open", "");
      return message ? prose(message, found[0]?.sections) : [];
    });
  }
}

export function showBanner(problems) {
  const general = problems.filter((problem) => problem.isGeneral);
  const textOfProblem = ({ status, message }) => (status === 503 ? `The server cannot take this now. ${message}` : message);
  const messages = [...new Set(general.map(textOfProblem))];
  refill(byId("banner-messages"), messages.join(), () => messages.map((message) => element("li", {}, prose(message))));
  byId("banner").hidden = messages.length === 0;
  byId("api-key").setAttribute("aria-invalid", general.some(({ status }) => status === 401));
}
