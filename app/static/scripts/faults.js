// Shows each fault beside its field, and the rest in the banner.

import { byId, element, prose } from "./dom.js";

/** Kept by owner: panels share fields, and one panel's success must not wipe another's error. */
const reports = new Map();
let marked = [];

function bannerText({ field, message }, status) {
  if (status === 503) return `The server cannot take this now. ${message}`;
  return field && field !== "Authorization" ? `\`${field}\`: ${message}` : message;
}

function render() {
  for (const { control, error } of marked) {
    control.removeAttribute("aria-invalid");
    error.replaceChildren();
  }
  const faults = [...reports.values()].flat();
  marked = [...new Set(faults.map((fault) => fault.place).filter(Boolean))];
  for (const place of marked) {
    const messages = new Set(faults.filter((fault) => fault.place === place).map((fault) => fault.message));
    place.control.setAttribute("aria-invalid", "true");
    place.error.replaceChildren(...prose([...messages].join(" ")));
    place.control.closest("details")?.setAttribute("open", "");
  }
  const general = new Set(faults.filter((fault) => !fault.place).map((fault) => bannerText(fault, fault.status)));
  byId("banner-messages").replaceChildren(...[...general].map((message) => element("li", {}, prose(message))));
  byId("banner").hidden = general.size === 0;
  byId("api-key").setAttribute("aria-invalid", faults.some((fault) => fault.field === "Authorization"));
}

/** Replaces the owner's faults, and returns the labels of the fields that they name. */
export function report(owner, forms, problem) {
  const faults = (problem?.faults ?? []).map((fault) => ({
    ...fault,
    status: problem.status,
    place: problem.status === 503 ? undefined : forms.map((form) => form.find(fault.field)).find(Boolean),
  }));
  reports.set(owner, faults);
  render();
  return [...new Set(faults.filter((fault) => fault.place).map((fault) => fault.place.label))];
}
