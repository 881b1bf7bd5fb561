// The desk as a file: its fields, its files and the live run's record. The API key is never in it.

import { problemOf } from "./problem.js";
import { FIELDS, isObject, rawTextOf } from "./section.js";
import { store } from "./store.js";

const FORMAT = "turboquote desk";
/** Raise it when a key changes its name or its meaning, and bring older files up to date in `entriesOf`. */
const VERSION = 1;
const BYTES_AT_ONCE = 0x8000;

function base64Of(buffer) {
  const bytes = new Uint8Array(buffer);
  const parts = [];
  for (let start = 0; start < bytes.length; start += BYTES_AT_ONCE) {
    parts.push(String.fromCharCode(...bytes.subarray(start, start + BYTES_AT_ONCE)));
  }
  return btoa(parts.join(""));
}

const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer;

export function deskFile() {
  const desk = { format: FORMAT, version: VERSION, fields: {}, files: {}, run: {} };
  for (const { key, isFile } of FIELDS.values()) {
    // Defaults are written too, so that the file means the same under a release that has other defaults.
    if (!isFile) desk.fields[key] = rawTextOf(key);
    else if (store.get(key)) desk.files[key] = store.get(key).map(({ name, bytes }) => ({ name, base64: base64Of(bytes) }));
  }
  for (const key of store.keys()) if (key.startsWith("run.")) desk.run[key] = store.get(key);
  return new Blob([JSON.stringify(desk, null, 1)], { type: "application/json" });
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

function filesOf(saved) {
  try {
    const files = saved.map(({ name, base64 }) => ({ name, bytes: bytesOf(base64) }));
    return files.length && files.every(({ name }) => typeof name === "string") ? files : null;
  } catch {
    return null;
  }
}

/** The store's entries for a saved desk. `isRunEntry(key, value)` checks the run's. A damaged file is refused whole. */
export function entriesOf(text, isRunEntry) {
  const desk = parsed(text);
  if (desk?.format !== FORMAT || !Number.isInteger(desk.version) || ![desk.fields, desk.files, desk.run].every(isObject)) {
    throw problemOf("This is not a saved desk. Choose a file that Save desk wrote.");
  }
  if (desk.version > VERSION) {
    throw problemOf(`A newer release saved this desk, in version ${desk.version}. This one opens version ${VERSION}.`);
  }
  const entries = [
    ...Object.entries(desk.fields).map(([key, value]) => [key, value, FIELDS.has(key) && !FIELDS.get(key).isFile && typeof value === "string"]),
    ...Object.entries(desk.files).map(([key, saved]) => [key, filesOf(saved), FIELDS.get(key)?.isFile]),
    ...Object.entries(desk.run).map(([key, value]) => [key, value, isRunEntry(key, value)]),
  ];
  const [damaged] = entries.find(([, value, isSound]) => !isSound || value === null) ?? [];
  if (damaged) throw problemOf(`The saved desk is damaged at "${damaged}", so none of it was opened.`);
  return Object.fromEntries(entries);
}
