// Describes the desk's fields, and turns their texts into the parts of a request and back. It touches no element.

import { Problem } from "./problem.js";
import { Unreadable } from "./readers.js";
import { store } from "./store.js";

/** Every field of the desk, by its key in the store. */
export const FIELDS = new Map();

/** What a field holds: the trader's text, or else its default. */
export const rawTextOf = (key) => store.get(key) ?? FIELDS.get(key).value;
export const textOf = (key) => rawTextOf(key).trim();

/** For `required`, on fields that mean nothing apart. */
export const anyFilled = (prefix, names) => (text) => names.some((name) => text(`${prefix}.${name}`));

export const folded = (fold, descriptions) => descriptions.map((description) => ({ ...description, fold }));

/** A field that is hidden or disabled stays out of requests. */
export const applies = (field, text = textOf) => (field.shown?.(text) ?? true) && (field.enabled?.(text) ?? true);

/** What a field's text means, or why it cannot be read. */
export function reading(field, text) {
  try {
    return { value: field.read(text) };
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    return { complaint: error.message };
  }
}

function put(values, path, value) {
  const keys = path.split(".");
  const last = keys.pop();
  keys.reduce((parent, key) => (parent[key] ??= {}), values)[last] = value;
}

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

export class Section {
  /**
   * `address` is the view in which the fields stand, or null for those beside every view. A description has a `label`
   * and a `name`, which is the dotted path that the request and its errors use. It may have:
   *
   * - `value`, the default text; `read`, from readers.js; `choices`; `unit`, `placeholder` and `hint`;
   * - `required`, `shown` and `enabled`, each a function of `text(key)`, the first perhaps just `true`;
   * - `aliases`, other paths by which an error names it; `fold`, the title of the group that it folds away in;
   * - `isFile`, for a drop zone.
   */
  constructor(prefix, address, descriptions) {
    Object.assign(this, { prefix, address });
    this.fields = descriptions.map((description) => ({
      value: description.choices?.[0]?.[0] ?? "",
      read: String,
      ...description,
      key: `${prefix}.${description.name}`,
      section: this,
    }));
    for (const field of this.fields) FIELDS.set(field.key, field);
  }

  field(name) {
    return FIELDS.get(`${this.prefix}.${name}`);
  }

  /** The values, nested by their names. It throws a Problem that lists every field at fault. */
  read(text, fields = this.fields) {
    const values = {};
    const faults = [];
    for (const field of fields.filter((each) => !each.isFile && applies(each, text))) {
      const typed = text(field.key);
      const isMissing = !typed && (field.required === true || field.required?.(text));
      const { value, complaint } = typed ? reading(field, typed) : {};
      if (isMissing || complaint) {
        faults.push({ field: "", place: field, message: complaint ?? (field.choices ? "Choose one." : "Fill this in.") });
      } else if (typed) put(values, field.name, value);
    }
    if (faults.length) throw new Problem(faults);
    return values;
  }

  /** The field that an error names: by its path or an alias, or else the first that lies in that path, or the nearest that holds it. */
  find(path) {
    const fields = this.fields.filter((field) => applies(field));
    const pathsOf = (field) => [field.key, field.name, ...(field.aliases ?? [])];
    const named = (wanted) => fields.find((field) => pathsOf(field).includes(wanted));
    const holder = (inner) => inner && (named(inner) ?? holder(inner.replace(/\.?[^.]*$/, "")));
    return named(path) ?? fields.find((field) => pathsOf(field).some((each) => each.startsWith(`${path}.`))) ?? (holder(path) || undefined);
  }

  /** The inverse of `read`. It gives a text for every field, the keys that were `given`, and the paths with no field. */
  write(values) {
    const texts = Object.fromEntries(this.fields.map((field) => [field.key, field.choices?.[0]?.[0] ?? ""]));
    const [given, unknown] = [[], []];
    const visit = (value, name) => {
      const field = this.field(name);
      if (value === null || value === undefined) return;
      if (!field && isObject(value)) return Object.entries(value).forEach(([key, inner]) => visit(inner, `${name}.${key}`));
      const text = field && (field.read.write ?? String)(value);
      const isChoice = !field?.choices || field.hasMoreChoices || field.choices.some(([choice]) => choice === text);
      if (!field || !isChoice) return unknown.push(`${this.prefix}.${name}`);
      texts[field.key] = text;
      if (text) given.push(field.key);
    };
    for (const [name, value] of Object.entries(values ?? {})) visit(value, name);
    return { texts, given, unknown };
  }
}
