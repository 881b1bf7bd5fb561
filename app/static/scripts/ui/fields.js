// Draws the sections' fields, and binds each to its key in the store.

import { settle } from "../core/result.js";
import { applies, FIELDS, rawTextOf, textOf } from "../core/section.js";
import { store } from "../core/store.js";
import { element, fill } from "./dom.js";
import { dropZone } from "./drop.js";
import { go } from "./router.js";

/** Every field on the page, as `{field, box, control, error, show}`. One field may stand in several views. */
export const controls = [];
const folds = [];

function controlOf(field, attributes) {
  const { choices, isLong, isCheck, placeholder } = field;
  if (choices) return element("select", attributes);
  if (isCheck) return element("input", { ...attributes, type: "checkbox" });
  return element(isLong ? "textarea" : "input", { ...attributes, placeholder, autocomplete: "off", spellcheck: "false" });
}

function showText(field, control) {
  const text = rawTextOf(field.key);
  if (field.isCheck) control.checked = text === "yes";
  if (field.choices) {
    // A choice that was saved stays in sight while the list of choices is on its way, or no longer has it.
    const choices = field.choices.some(([value]) => value === text) ? field.choices : [...field.choices, [text, text]];
    const signature = JSON.stringify(choices);
    if (control.signature !== signature) fill(control, choices.map(([value, label]) => element("option", { value }, label)));
    control.signature = signature;
  }
  if (!field.isCheck && control.value !== text) control.value = text;
}

function typedField(field, id, error) {
  const { key, label, unit, hint, suggestions, action, span } = field;
  const control = controlOf(field, { id, name: key, "aria-describedby": `${id}-unit ${id}-error`, list: suggestions && `${id}-list` });
  control.addEventListener("input", () => {
    const text = field.isCheck ? (control.checked ? "yes" : "") : control.value;
    store.set({ [key]: text }, field.choices || field.isCheck ? "edit" : "typing");
  });
  control.addEventListener("keydown", (event) => event.key === "Enter" && settle());
  const box = element(
    "div",
    { class: `field${field.isCheck ? " check" : ""}`, title: hint, "data-span": span },
    element("label", { for: id }, label),
    element(
      "div",
      { class: "control" },
      control,
      element("span", { id: `${id}-unit`, class: "unit" }, unit),
      action && element("button", { type: "button", click: () => store.set({ [key]: action.text() }) }, action.label),
    ),
    suggestions && element("datalist", { id: `${id}-list` }, suggestions.map(([value, text]) => element("option", { value }, text))),
    error,
  );
  return { box, control, show: () => showText(field, control) };
}

function fieldBox(field) {
  const id = `field-${controls.length}`;
  const error = element("p", { id: `${id}-error`, class: "error" });
  const drawn = { field, error, ...(field.isFile ? dropZone : typedField)(field, id, error) };
  controls.push(drawn);
  return drawn.box;
}

/** Adds fields to an element. Those with a `fold` go into groups that fold away. */
export function mount(parent, fields) {
  for (const title of new Set(fields.map((field) => field.fold))) {
    const members = fields.filter((field) => field.fold === title);
    const grid = element("div", { class: "fields" }, members.map(fieldBox));
    const summary = element("summary");
    const node = title ? element("details", {}, summary, grid) : grid;
    if (title) folds.push({ title, members, summary, node });
    parent.append(node);
  }
}

export function refreshFields() {
  for (const { field, box, control, show } of controls) {
    box.hidden = !(field.shown?.(textOf) ?? true);
    control.disabled = !applies(field);
    show();
  }
  // A title counts the fields in use, so that none acts unseen.
  for (const { title, members, summary, node } of folds) {
    const inUse = members.filter((field) => applies(field) && textOf(field.key) !== field.value).length;
    summary.textContent = inUse ? `${title} (${inUse} set)` : title;
    node.hidden = !members.some((field) => field.shown?.(textOf) ?? true);
  }
}

/** Brings a field into sight, in whichever view it stands. */
export function reveal(field) {
  const find = () => controls.find((each) => each.field === field && !each.box.closest("[hidden]"));
  if (!find()) go(field.section.address ?? "quote");
  const { box, control } = find() ?? {};
  box?.closest("details")?.setAttribute("open", "");
  control?.focus();
}

store.subscribe((keys) => keys.some((key) => FIELDS.has(key)) && refreshFields());
