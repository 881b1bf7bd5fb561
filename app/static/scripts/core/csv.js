// Writes rows as CSV, and reads back what it wrote.

const FORMULA = /^(\s*[=+\-@]|[\t\r\n])/;

function cell(value) {
  if (value && typeof value === "object") return cell(JSON.stringify(value));
  if (typeof value !== "string") return value ?? "";
  // A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
  const text = FORMULA.test(value) ? `'${value}` : value;
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

export function csvOf(names, rows) {
  const lines = [names, ...rows.map((row) => names.map((name) => cell(row[name])))].map((cells) => cells.join(","));
  // Without the byte order mark, Excel reads UTF-8 as a Windows code page.
  return new Blob(["\ufeff", lines.join("\r\n"), "\r\n"], { type: "text/csv" });
}

/** Each row as an object of texts by header. A spreadsheet may have changed the separator, so the header tells it. */
export function rowsOfCsv(text) {
  const separator = /[,;\t]/.exec(text)?.[0] ?? ",";
  const cells = new RegExp(`(?:"((?:[^"]|"")*)"|([^${separator}\\r\\n]*))(${separator}|\\r\\n?|\\n|$)`, "gy");
  const lines = [[]];
  for (const [, quoted, plain, end] of text.matchAll(cells)) {
    const value = quoted?.replaceAll('""', '"') ?? plain;
    lines.at(-1).push(value.startsWith("'") && FORMULA.test(value.slice(1)) ? value.slice(1) : value);
    if (end !== separator) lines.push([]);
  }
  const [names = [], ...rows] = lines.filter((line) => line.some(Boolean));
  return rows.map((row) => Object.fromEntries(names.map((name, column) => [name.trim().toLowerCase(), row[column] ?? ""])));
}
