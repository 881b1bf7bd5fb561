// The fields that go with a price history, for the forecast and for the long-run calibration.

import { date, whole } from "../core/readers.js";
import { columnOption, fileOptions } from "../ui/drop.js";

export const HISTORY_FIELDS = [
  { name: "start", label: "Start date", placeholder: "YYYY-MM-DD", read: date },
  { name: "end", label: "End date", placeholder: "YYYY-MM-DD", read: date },
  ...fileOptions([
    ...["date", "open", "high", "low", "close"].map(columnOption),
    { name: "longest_night", label: "Longest night", placeholder: "6", unit: "days", read: whole },
  ]),
];
