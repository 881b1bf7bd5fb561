// Builds fields from their descriptions, and reads them back as a request.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { Unreadable } from "./readers.js";

const TYPING_PAUSE_MILLISECONDS = 400;

export class Form {
  /** By name, which is the dotted path that both the request and its errors use. */
  fields = new Map();

  constructor(node) {
    this.node = node;
    // Left alone, Enter in a form would reload the page.
    node.addEventListener("submit", (event) => event.preventDefault());
  }

  /** A description has `name` and `label`, and any of `read`, `value`, `unit`, `choices`, `required`, `aliases`. */
  add(parent, descriptions) {
    for (const description of descriptions) {
      const { name, label, value, unit, choices, placeholder, hint, wide, action } = description;
      const id = `${this.node.id}-${name}`;
      const shared = { id, name, "aria-describedby": `${id}-unit ${id}-error` };
      const control = choices
        ? element("select", shared, choices.map(([choice, text]) => element("option", { value: choice }, text)))
        : element("input", { ...shared, value, placeholder, autocomplete: "off", spellcheck: "false" });
      const error = element("p", { id: `${id}-error`, class: "error" });
      const box = element(
        "div",
        { class: wide ? "field wide" : "field", title: hint },
        element("label", { for: id }, label),
        element("div", { class: "control" }, control, element("span", { id: `${id}-unit`, class: "unit" }, unit), action),
        error,
      );
      parent.append(box);
      this.fields.set(name, { ...description, control, error, box });
    }
  }

  /** The same, in a section that folds away. Its title counts the fields in use, so that none acts unseen. */
  addFolded(parent, title, descriptions, layout = "") {
    const [summary, holder] = [element("summary", {}, title), element("div", { class: `fields ${layout}` })];
    parent.append(element("details", { class: "folded" }, summary, holder));
    this.add(holder, descriptions);
    // After the form's own listeners, which may show or hide fields.
    document.addEventListener("input", () => {
      const used = descriptions.filter(({ name }) => !this.control(name).disabled && this.text(name)).length;
      summary.textContent = used ? `${title} (${used} set)` : title;
    });
  }

  /** For `required`, on fields that mean nothing apart. */
  anyFilled(names) {
    return () => names.some((name) => this.text(name));
  }

  control(name) {
    return this.fields.get(name).control;
  }

  text(name) {
    return this.control(name).value.trim();
  }

  /** A field that is hidden or disabled is left out of the request. */
  show(name, isShown) {
    this.fields.get(name).box.hidden = !isShown;
    this.control(name).disabled = !isShown;
  }

  /** The field that an error names: by its whole path, an alias, or the path's last part alone. */
  find(path) {
    const matches = (field) => field.aliases?.includes(path) || field.name.endsWith(`.${path}`);
    return this.fields.get(path) ?? [...this.fields.values()].find(matches);
  }

  /** Calls `onEdit` at each keystroke, and `onSettled` after a pause, on Enter or on submit. */
  watch(onEdit, onSettled) {
    let timer;
    const settle = (delay) => {
      clearTimeout(timer);
      timer = setTimeout(onSettled, delay);
    };
    const submit = (event) => {
      event.preventDefault();
      onEdit();
      settle(0);
    };
    this.node.addEventListener("input", ({ target }) => {
      if (target.type === "file") return;
      onEdit();
      settle(target.tagName === "SELECT" ? 0 : TYPING_PAUSE_MILLISECONDS);
    });
    this.node.addEventListener("submit", submit);
    this.node.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && event.target.type === "text") submit(event);
    });
  }
}

function place(values, path, value) {
  const keys = path.split(".");
  const last = keys.pop();
  keys.reduce((parent, key) => (parent[key] ??= {}), values)[last] = value;
}

/** The forms' values, nested by their names; or a Problem that lists every field at fault. */
export function readForms(...forms) {
  const values = {};
  const faults = [];
  for (const form of forms) {
    for (const { name, control, read = String, required } of form.fields.values()) {
      if (control.disabled || control.type === "file") continue;
      const text = form.text(name);
      try {
        if (text) place(values, name, read(text));
        else if (required === true || required?.()) throw new Unreadable("Fill this in.");
      } catch (error) {
        if (!(error instanceof Unreadable)) throw error;
        faults.push({ field: name, message: error.message });
      }
    }
  }
  if (faults.length) throw new Problem(faults);
  return values;
}
