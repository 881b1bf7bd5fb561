// Saves rows as CSV.

import { element } from "./dom.js";

const FORMULA = /^(\s*[=+\-@]|[\t\r\n])/;

function cell(value) {
  if (value && typeof value === "object") return cell(JSON.stringify(value));
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
  const text = FORMULA.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function downloadCsv(fileName, names, rows) {
  const lines = [names, ...rows.map((row) => names.map((name) => cell(row[name])))].map((cells) => cells.join(","));
  // Without the byte order mark, Excel reads UTF-8 as a Windows code page.
  const address = URL.createObjectURL(new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" }));
  element("a", { href: address, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
