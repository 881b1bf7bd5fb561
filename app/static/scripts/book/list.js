// The product list, which the Book and Live views share.

import { upload } from "../core/api.js";
import { problemAt } from "../core/problem.js";
import { buffer, date, positive, rate, whole } from "../core/readers.js";
import { Result } from "../core/result.js";
import { folded, Section } from "../core/section.js";
import { choiceOption, columnOption, fileField, fileOptions } from "../ui/drop.js";

const ROLES = "id direction strike barrier ratio parity expiry financing_rate fx_rate touched position quote bid ask issuer trade_date".split(" ");

const financing = { unit: "% p.a.", read: rate, hint: "For open-end rows that have no rate of their own." };

/** The options of `/v1/books/parse`, for a product list or a master file. */
export const LIST_OPTIONS = [
  { ...financing, name: "long_financing_rate", label: "Long financing rate" },
  { ...financing, name: "short_financing_rate", label: "Short financing rate" },
  ...folded("Terms for rows that have none", [
    { name: "unwind_minutes", label: "Unwind minutes", read: positive },
    { name: "unwind_until", label: "Or unwind until", choices: [["", "not set"], ["next_session", "next session"]] },
    { name: "reset_day", label: "Reset day", read: whole },
    { name: "reset_buffer", label: "Reset buffer", unit: "%", read: buffer },
    { name: "reset_round_to", label: "Round resets to", read: positive, hint: "Acts only when the book is rolled." },
    { name: "strike_round_to", label: "Round strikes to", read: positive, hint: "Acts only when the book is rolled." },
    { name: "terms_as_of", label: "Terms as of", placeholder: "YYYY-MM-DD", read: date },
  ]),
  ...fileOptions([
    choiceOption("rate_unit", ["decimal", "percent"]),
    { name: "issuer", label: "Issuer" },
    { name: "day", label: "Trade date", placeholder: "YYYY-MM-DD", read: date },
    ...ROLES.map(columnOption),
  ]),
];

export const listSection = new Section("list", "book", [
  fileField("Product list", "a CSV file or a workbook", { alsoSets: { "live.rows": "list" } }),
  ...LIST_OPTIONS,
]);

/** The rows that could be read, with the market's `quotes` apart from their terms, and the `errors` of the rest. */
export const listResult = new Result(async (inputs) => {
  const { name, bytes } = inputs.file(listSection);
  const { turbos: columns, errors, warnings } = await upload("/v1/books/parse", bytes, inputs.values(listSection), inputs.signal);
  // The service only warns, but all rows would then be priced, and in a run knocked out, at one underlying's spot.
  const mixed = warnings.find(({ code }) => code === "several_underlyings");
  if (mixed) throw problemAt(listSection.field("underlying"), mixed.message);
  const { quote: quotes, ...turbos } = columns;
  if (turbos.strike.length === 0) throw problemAt(listSection.field("file"), `No row could be read. ${errors[0]?.message ?? ""}`);
  return { name, turbos, quotes, errors, warnings };
});
