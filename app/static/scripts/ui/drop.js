// A field that takes a file, and the options that settle an ambiguous one.

import { counted, words } from "../core/format.js";
import { store } from "../core/store.js";
import { tell } from "./dialog.js";
import { element } from "./dom.js";

const ENCODINGS = "utf-8 utf-16 cp1250 cp1251 cp1252 cp850 mac_roman cp932 cp949 gbk big5".split(" ");
const FILE_OPTIONS = "File options";
const TABLES = ".csv,.tsv,.txt,.xlsx,.xls,.ods";

const labelOf = (name) => words(name[0].toUpperCase() + name.slice(1)).replace(/^Fx /, "FX ");

export function choiceOption(name, values) {
  return { name, label: labelOf(name), choices: [["", "from the file"], ...values.map((value) => [value, words(value)])] };
}

export function columnOption(role) {
  return { name: `${role}_column`, label: labelOf(`${role}_column`), placeholder: "header or number" };
}

/** The options that every file has, and then its own, in one group that folds away. */
export function fileOptions(further, shown) {
  const options = [
    choiceOption("decimal_mark", ["point", "comma"]),
    choiceOption("date_order", ["day_first", "month_first", "year_first"]),
    choiceOption("encoding", ENCODINGS),
    { name: "time_zone", label: "Time zone", placeholder: "Europe/Berlin" },
    { name: "sheet", label: "Sheet" },
    { name: "underlying", label: "Underlying" },
    columnOption("underlying"),
  ];
  return [...options, ...further].map((option) => ({ ...option, fold: FILE_OPTIONS, shown }));
}

/** `alsoSets` are changes to the store that come with a new file. With `isMany` it takes several, by name. */
export const fileField = (label, prompt, more) => ({ name: "file", isFile: true, aliases: ["body"], label, prompt, ...more });

// A file dropped beside its target would otherwise replace the page.
for (const type of ["dragover", "drop"]) {
  window.addEventListener(type, (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}

function areEqual(first, second) {
  const [one, other] = [new Uint8Array(first), new Uint8Array(second)];
  return one.length === other.length && one.every((byte, place) => byte === other[place]);
}

async function take(field, chosen) {
  if (!chosen.length) return;
  const reads = chosen.slice(0, field.isMany ? undefined : 1).map(async (file) => ({ name: file.name, bytes: await file.arrayBuffer() }));
  const files = await Promise.all(reads).catch(() => null);
  if (!files) return tell("The browser cannot read this file. Choose it again.");
  const earlier = store.get(field.key) ?? [];
  const kept = field.isMany ? earlier.filter(({ name }) => !files.some((file) => file.name === name)) : [];
  const changes = { ...field.alsoSets, [field.key]: [...kept, ...files] };
  // What settled the last file could quietly misread another.
  if (!field.isMany && earlier.length && !areEqual(earlier[0].bytes, files[0].bytes)) {
    for (const { key, fold } of field.section.fields) if (fold === FILE_OPTIONS) changes[key] = undefined;
  }
  store.set(changes);
  field.onFile?.();
}

export function dropZone(field, id, error) {
  const { key, label, prompt, isMany, span = "all" } = field;
  const accept = isMany ? `${TABLES},.json` : TABLES;
  const control = element("input", { id, name: key, type: "file", accept, multiple: isMany, "aria-describedby": `${id}-error` });
  control.addEventListener("change", () => {
    take(field, [...control.files]);
    // Otherwise choosing the same file again, once mended, would do nothing.
    control.value = "";
  });
  const caption = element("span");
  const zone = element("label", { class: "drop", for: id }, control, element("strong", {}, label), caption);
  zone.addEventListener("dragover", () => zone.classList.add("over"));
  zone.addEventListener("dragleave", () => zone.classList.remove("over"));
  zone.addEventListener("drop", (event) => {
    zone.classList.remove("over");
    take(field, [...event.dataTransfer.files]);
  });
  const remove = element("button", { type: "button", class: "remove", "aria-label": `Remove: ${label}`, title: "Remove" }, "×");
  remove.addEventListener("click", () => store.set({ [key]: undefined }));
  const show = () => {
    const names = store.get(key)?.map(({ name }) => name);
    caption.textContent = names ? (names.length > 1 ? counted(names.length, "file") : names[0]) : `Drop in or choose ${prompt}`;
    zone.title = names?.join("\n") ?? "";
    zone.classList.toggle("filled", Boolean(names));
    remove.hidden = !names;
  };
  return { box: element("div", { class: "field file", "data-span": span }, zone, remove, error), control, show };
}
