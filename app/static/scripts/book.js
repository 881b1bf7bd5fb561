// Reads a product list once, and reprices it whenever the market or the model changes.

import { post, upload } from "./api.js";
import { rowsOf, termNames } from "./book-rows.js";
import { BookTable } from "./book-table.js";
import { downloadCsv } from "./csv.js";
import { byId, element, warningList } from "./dom.js";
import { readForms } from "./form.js";
import { count, counted, duration } from "./format.js";
import { marketForm } from "./market.js";
import { marketAndModel } from "./model.js";
import { buffer, date, positive, rate, whole } from "./readers.js";
import { Task } from "./task.js";
import { choiceOption, columnOption, UploadForm } from "./upload.js";

const ROLES = ["id", "direction", "strike", "barrier", "ratio", "parity", "expiry", "financing_rate", "fx_rate", "touched", "position"];
const CSV_VALUES = ["price", "delta", "gamma", "gap_premium", "knock_probability", "state", "error"];

const table = new BookTable();
/** The parsed file, and the options that it was parsed with. */
let parsed = null;

const financing = { unit: "% p.a.", read: rate, hint: "For open-end rows that have no rate of their own." };

export const bookForm = new UploadForm(byId("book-form"), {
  label: "Product list",
  prompt: "CSV or a workbook with direction, strike, barrier, ratio and expiry.",
  fields: [
    { ...financing, name: "long_financing_rate", label: "Long financing rate" },
    { ...financing, name: "short_financing_rate", label: "Short financing rate" },
  ],
  options: [choiceOption("rate_unit", ["decimal", "percent"]), ...ROLES.map(columnOption)],
  onFile() {
    parsed = null;
    table.reset();
    byId("book-result").hidden = true;
    bookTask.run();
  },
});

const DEFAULT_TERMS = [
  { name: "unwind_minutes", label: "Unwind minutes", read: positive },
  { name: "unwind_until", label: "Or unwind until", choices: [["", "not set"], ["next_session", "next session"]] },
  { name: "reset_day", label: "Reset day", read: whole },
  { name: "reset_buffer", label: "Reset buffer", unit: "%", read: buffer },
  { name: "reset_round_to", label: "Round resets to", read: positive, hint: "Acts only when the book is rolled." },
  { name: "strike_round_to", label: "Round strikes to", read: positive, hint: "Acts only when the book is rolled." },
  { name: "terms_as_of", label: "Terms as of", placeholder: "YYYY-MM-DD", read: date },
];
bookForm.addFolded(bookForm.node, "Terms for rows that have none", DEFAULT_TERMS, "options");

/** The page's rate fields are in percent, so the server's advice to give a decimal would mislead. */
function forThePage({ code, message }) {
  if (code !== "financing_rate_missing") return { message };
  return { message: message.replace(/Set `(long|short)_financing_rate`.*/, "Fill in the $1 financing rate above.") };
}

function render(list, book, spot) {
  const rows = rowsOf(list, book, spot);
  const tally = (isCounted) => rows.filter(isCounted).length;
  const unread = tally((row) => row.state === "unread");
  const parts = [
    [tally((row) => Number.isFinite(row.price)), "priced", "alive"],
    [tally((row) => row.state === "knocked_out"), "of them knocked out", "expired"],
    [tally((row) => row.error) - unread, "not priced", "unread"],
    [unread, "not read", "unread"],
  ];
  const tags = parts
    .filter(([total]) => total > 0)
    .flatMap(([total, text, style]) => [" ", element("span", { class: `tag ${style}` }, `${count(total)} ${text}`)]);
  byId("book-summary").replaceChildren(element("strong", {}, counted(rows.length, "row")), ...tags);
  byId("book-warnings").replaceChildren(warningList([...list.warnings, ...(book?.warnings ?? [])].map(forThePage)));
  table.show(rows);
  byId("book-result").hidden = false;
}

export async function productList(signal) {
  const options = readForms(bookForm);
  if (parsed?.options !== JSON.stringify(options)) {
    const list = await upload("/v1/books/parse", await bookForm.bytes(), options, signal);
    parsed = { list, options: JSON.stringify(options) };
    // Shown at once, so that unread rows are seen even if pricing then fails.
    render(list, null);
  }
  return parsed.list;
}

export const bookTask = new Task(byId("book"), [marketForm, bookForm], async (signal) => {
  const list = await productList(signal);
  if (list.turbos.strike.length === 0) return "No row could be read";
  const { market, model } = marketAndModel(readForms(marketForm));
  const book = await post("/v1/books", { market, model, turbos: list.turbos }, signal);
  render(list, book, market.spot);
  return `At spot ${market.spot} · ${duration(book.elapsed_ms)}`;
});

// A saved file cannot be dimmed, so stale prices are not offered.
byId("book").addEventListener("statechange", () => {
  byId("book-download").disabled = bookTask.state !== "ready";
});
byId("book-download").addEventListener("click", () => {
  const names = ["row", ...termNames(parsed.list.turbos), ...CSV_VALUES];
  downloadCsv(`${bookForm.file.name.replace(/\.\w+$/, "")}-priced.csv`, names, table.ordered);
});
