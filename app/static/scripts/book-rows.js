// Joins a product list and its prices into rows: one for each row of the file, readable or not.

const VALUES = ["price", "delta", "gamma", "gap_premium", "knock_probability", "state"];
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

function messagesByRow(errors) {
  const messages = new Map();
  for (const { row, field, message } of errors) {
    // The server's wording suits a request; on this page the rate has a field of its own.
    const isRateMissing = field === "financing_rate" && message.includes("open-end");
    const text = isRateMissing ? "An open-end Turbo needs a long or short financing rate." : message;
    messages.set(row, `${messages.get(row) ?? ""} ${field}: ${text}`.trim());
  }
  return messages;
}

/** `book` is null until the list has been priced. */
export function rowsOf(list, book, spot) {
  const unread = messagesByRow(list.errors);
  const failed = messagesByRow(book?.errors ?? []);
  const terms = flatTerms(list.turbos);
  const rows = [...unread].map(([place, error]) => ({ row: place + 1, state: "unread", error }));
  let place = 0;
  for (let index = 0; index < list.turbos.strike.length; index += 1) {
    while (unread.has(place)) place += 1;
    place += 1;
    const row = { row: place, error: failed.get(index) };
    for (const [name, column] of terms) row[name] = column[index];
    row.expiry ??= "open-end";
    if (book) {
      for (const name of VALUES) row[name] = book[name][index];
      row.distance = (row.direction === "long" ? spot - row.barrier : row.barrier - spot) / spot;
    }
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
