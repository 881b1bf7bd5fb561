// Joins a product list and its prices into rows: one for each row of the file, readable or not.

import { unplacedText } from "../ui/wording.js";

export const VALUES = ["price", "delta", "gamma", "gap_premium", "knock_probability", "state"];
/** Terms that are objects, under the headers by which a product list gives their parts. */
const PARTS = {
  unwind: { unwind_minutes: "minutes", unwind_until: "until" },
  barrier_reset: { reset_day: "day", reset_buffer: "buffer", reset_round_to: "round_to" },
};

function flatTerms(turbos) {
  return Object.entries(turbos).flatMap(([name, column]) => {
    if (!PARTS[name]) return [[name, column]];
    return Object.entries(PARTS[name]).map(([header, part]) => [header, column.map((term) => term?.[part])]);
  });
}

export const termNames = (turbos) => flatTerms(turbos).map(([name]) => name);

function faultsByRow(errors) {
  const byRow = Map.groupBy(errors, ({ row }) => row);
  return new Map([...byRow].map(([row, faults]) => [row, { id: faults[0].id, error: faults.map(unplacedText).join(" ") }]));
}

/** `book` is the answer for the readable rows, at that `spot`. */
export function rowsOf(list, book, spot) {
  const unread = faultsByRow(list.errors);
  const failed = faultsByRow(book.errors);
  const terms = flatTerms(list.turbos);
  const rows = [...unread].map(([place, fault]) => ({ ...fault, row: place + 1, state: "unread" }));
  let place = 0;
  for (let index = 0; index < list.turbos.strike.length; index += 1) {
    while (unread.has(place)) place += 1;
    place += 1;
    const row = { row: place, error: failed.get(index)?.error };
    for (const [name, column] of terms) row[name] = column[index];
    // The server's advice suits a request. On this page the rate has a field of its own.
    if (row.error && row.expiry === null && !Number.isFinite(row.financing_rate)) row.error = `Fill in the ${row.direction} financing rate.`;
    row.expiry ??= "open-end";
    for (const name of VALUES) row[name] = book[name][index];
    row.distance = (row.direction === "long" ? spot - row.barrier : row.barrier - spot) / spot;
    rows.push(row);
  }
  return rows.sort((first, second) => first.row - second.row);
}

const collator = new Intl.Collator("en", { numeric: true });

/** Empty cells come last in either direction. */
export function sorted(rows, name, direction) {
  const isEmpty = (row) => row[name] === null || row[name] === undefined;
  const compare = (first, second) => (typeof first === "string" ? collator.compare(first, second) : first - second);
  const filled = rows.filter((row) => !isEmpty(row));
  filled.sort((first, second) => direction * compare(first[name], second[name]));
  return filled.concat(rows.filter(isEmpty));
}
