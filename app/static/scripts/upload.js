// A form that takes a file, with the options that settle an ambiguous one.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { Form } from "./form.js";
import { words } from "./format.js";
import { date, whole } from "./readers.js";

const ENCODINGS = "utf-8 utf-16 cp1250 cp1251 cp1252 cp850 mac_roman cp932 cp949 gbk big5".split(" ");

const labelOf = (name) => words(name[0].toUpperCase() + name.slice(1));

export function choiceOption(name, values) {
  return { name, label: labelOf(name), choices: [["", "from the file"], ...values.map((value) => [value, value])] };
}

export function columnOption(role) {
  return { name: `${role}_column`, label: labelOf(`${role}_column`), placeholder: "header or number" };
}

const SHARED_OPTIONS = [
  choiceOption("decimal_mark", ["point", "comma"]),
  choiceOption("date_order", ["day_first", "month_first", "year_first"]),
  choiceOption("encoding", ENCODINGS),
  { name: "time_zone", label: "Time zone", placeholder: "Europe/Berlin" },
  { name: "sheet", label: "Sheet" },
  { name: "underlying", label: "Underlying" },
  columnOption("underlying"),
];

export const PERIOD_FIELDS = [
  { name: "start", label: "Start date", placeholder: "YYYY-MM-DD", read: date },
  { name: "end", label: "End date", placeholder: "YYYY-MM-DD", read: date },
];
export const HISTORY_OPTIONS = [
  ...["date", "open", "high", "low", "close"].map(columnOption),
  { name: "longest_night", label: "Longest night", placeholder: "6", unit: "days", read: whole },
];

// A file dropped beside its target would otherwise replace the page, and everything typed into it.
for (const type of ["dragover", "drop"]) {
  window.addEventListener(type, (event) => {
    if (event.dataTransfer.types.includes("Files")) event.preventDefault();
  });
}

export class UploadForm extends Form {
  file = null;

  /** `fields` are always in view; `options` fold away until an error names one. */
  constructor(node, { label, prompt, fields, options, onFile }) {
    super(node);
    this.onFile = onFile;
    this.options = [...SHARED_OPTIONS, ...options];
    const id = `${node.id}-file`;
    const accept = ".csv,.tsv,.txt,.xlsx,.xls,.ods";
    const control = element("input", { id, type: "file", accept, "aria-describedby": `${id}-error` });
    const error = element("p", { id: `${id}-error`, class: "error" });
    this.caption = element("span", {}, prompt);
    const invitation = element("strong", {}, `Drop in or choose a ${label.toLowerCase()}`);
    const zone = element("label", { class: "drop", for: id }, control, invitation, this.caption);
    const [inView, folded] = [element("div", { class: "fields" }), element("div", { class: "fields options" })];
    const details = element("details", {}, element("summary", {}, "File options"), folded);
    node.append(element("div", {}, zone, error), inView, details);
    this.fields.set("body", { name: "body", label, control, error });
    this.add(inView, fields);
    this.add(folded, this.options);

    control.addEventListener("change", () => {
      this.#take(control.files[0]);
      // Otherwise choosing the same file again, once mended, would do nothing.
      control.value = "";
    });
    const panel = node.closest("section");
    panel.addEventListener("dragover", () => zone.classList.add("over"));
    panel.addEventListener("dragleave", () => zone.classList.remove("over"));
    panel.addEventListener("drop", (event) => {
      zone.classList.remove("over");
      this.#take(event.dataTransfer.files[0]);
    });
  }

  #take(file) {
    if (!file) return;
    // What settled the last file could quietly misread this one.
    if (this.file) for (const { name } of this.options) this.control(name).value = "";
    this.file = { name: file.name, bytes: file.arrayBuffer().catch(() => null) };
    this.caption.textContent = file.name;
    this.onFile();
  }

  async bytes() {
    const bytes = await this.file.bytes;
    if (!bytes) throw new Problem([{ field: "body", message: "The browser cannot read this file. Choose it again." }]);
    return bytes;
  }
}
