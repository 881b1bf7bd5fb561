// Turns an issuer's master file and markets table into the night's risk of all its books.

import { LIST_OPTIONS } from "../book/list.js";
import { post, upload } from "../core/api.js";
import { counted } from "../core/format.js";
import { Problem, problemAt, problemOf } from "../core/problem.js";
import { percentage } from "../core/readers.js";
import { Result } from "../core/result.js";
import { isObject, Section } from "../core/section.js";
import { marketSection } from "../market/market.js";
import { timingDoubts } from "../models/forecast.js";
import { fileField, fileOptions } from "../ui/drop.js";
import { unplacedText } from "../ui/wording.js";

/** Four years of nights, which leaves ten in the worst 1%. */
const MAX_NIGHTS = 1000;
const NAMED_BOOKS = 4;
/** The page gives these warnings in its own words. */
const REWORDED = ["books_left_out", "rows_left_out", "scenarios_incomplete"];

export const masterSection = new Section("master", "risk", [fileField("Master file", "the list of all products"), ...LIST_OPTIONS]);

export const marketsSection = new Section("markets", "risk", [
  fileField("Markets table", "a row for each underlying"),
  { ...fileField("Files that the table names", "prices, markets, models", { isMany: true }), name: "named", aliases: [] },
  ...fileOptions([]).filter(({ name }) => !name.startsWith("underlying")),
]);

export const tailSection = new Section("tail", "risk", [
  { name: "confidence", label: "Confidence", value: "99", unit: "%", read: percentage({ min: 50, max: 99.99, doubtfulBelow: 1 }), required: true },
]);

const masterResult = new Result((inputs) => {
  const { bytes } = inputs.file(masterSection);
  return upload("/v1/books/parse", bytes, { ...inputs.values(masterSection), split: "underlying" }, inputs.signal);
});

/** Names match whatever their case, accents and punctuation, as they do on the command line. */
const keyOf = (name) => name.normalize("NFKD").toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

/** A browser knows no paths, so a file is found by the last part of the one in the table. */
const fileNameOf = (path) => path.split(/[\\/]/).at(-1);

function jsonOf(file) {
  try {
    const value = JSON.parse(new TextDecoder().decode(file.bytes));
    if (isObject(value)) return value;
  } catch {
    // The same complaint serves for any text that is no object.
  }
  throw problemOf(`${file.name} does not hold a JSON object.`);
}

async function underlyingOf({ inputs: given, market: marketPath, model: modelPath, prices, kind, earnings, hedge }, fileAt, signal) {
  const market = { ...(marketPath && jsonOf(fileAt(marketPath))), ...given };
  if (modelPath) {
    const saved = jsonOf(fileAt(modelPath));
    return { market, hedge, model: saved.model ?? saved };
  }
  if (!prices) throw problemOf("Its row names neither a model nor prices to forecast one from.");
  const calendar = market.calendar?.exchange ?? market.calendar;
  const options = { kind, calendar, earnings: earnings.join() || null, sessions_per_year: market.sessions_per_year, past_nights: true };
  const forecast = await upload("/v1/forecasts", fileAt(prices).bytes, options, signal);
  return { market, hedge, model: forecast.model, forecast };
}

/** By the key of each underlying's name: its `market`, `model` and `forecast`, or its `error`. */
const marketsResult = new Result(async (inputs) => {
  const table = await upload("/desk/markets", inputs.file(marketsSection).bytes, inputs.values(marketsSection), inputs.signal);
  const rows = Object.entries(table.underlyings);
  const files = new Map((inputs.stored("markets.named") ?? []).map((file) => [file.name, file]));
  const paths = [...new Set(rows.flatMap(([, { market, model, prices }]) => [market, model, prices]).filter(Boolean))];
  const twin = paths.find((path) => paths.some((other) => other !== path && fileNameOf(other) === fileNameOf(path)));
  if (twin) throw problemAt(marketsSection.field("file"), `Two paths end in ${fileNameOf(twin)}, and a browser cannot tell them apart. Rename one file.`);
  if (paths.length && !files.size) throw problemAt(marketsSection.field("named"), `Drop in ${paths.slice(0, 8).join(", ")}${paths.length > 8 ? " and the rest" : ""}.`);
  const fileAt = (path) => {
    if (!files.has(fileNameOf(path))) throw problemOf(`Drop in ${path}, which the markets table names.`);
    return files.get(fileNameOf(path));
  };
  const underlyings = new Map(Object.entries(table.errors).map(([name, error]) => [keyOf(name), { error }]));
  for (const [place, [name, row]] of rows.entries()) {
    inputs.report(`Reading ${name}, ${place + 1} of ${rows.length}…`);
    try {
      underlyings.set(keyOf(name), await underlyingOf(row, fileAt, inputs.signal));
    } catch (error) {
      // One bad underlying fails alone.
      if (!(error instanceof Problem) || error.isGeneral) throw error;
      underlyings.set(keyOf(name), { error: error.faults.map(unplacedText).join(" ") });
    }
  }
  return { underlyings, warnings: table.warnings };
});

/** The same past night moves every book. An underlying that has no such night does not move in it. */
function scenariosOf(books) {
  const nights = books.map(([name, { forecast }]) => [name, new Map(forecast?.past_nights.day.map((day, place) => [day, forecast.past_nights.gap[place]]))]);
  const days = [...new Set(nights.flatMap(([, gaps]) => [...gaps.keys()]))].sort().slice(-MAX_NIGHTS);
  const id = days.length ? days : ["no move"];
  return { id, gaps: Object.fromEntries(nights.map(([name, gaps]) => [name, id.map((day) => gaps.get(day) ?? (days.length ? null : 0))])) };
}

/** Says how many nights each history lacks. A book with no history at all has a warning of its own. */
function lackingNotice(books, { gaps }) {
  const counts = books.filter(([, { forecast }]) => forecast).map(([name]) => [name, gaps[name].filter((gap) => gap === null).length]);
  const lacking = counts.filter(([, nights]) => nights > 0).sort(([, first], [, second]) => second - first);
  const named = lacking.slice(0, NAMED_BOOKS).map(([name, nights]) => `${name} ${nights}`).join(", ");
  const more = lacking.length > NAMED_BOOKS ? ` and ${counted(lacking.length - NAMED_BOOKS, "more book")}` : "";
  return lacking.length > 0 && `Nights that a history lacks count as no move: ${named}${more}. Unless they are holidays, the risk may be understated.`;
}

function doubtsOf([name, { forecast }], report, time) {
  const doubts = [...(forecast ? [...timingDoubts(forecast, time), ...forecast.warnings] : []), ...(report.books[name].warnings ?? [])];
  return doubts.map((doubt) => ({ ...doubt, book: name }));
}

export const riskResult = new Result(async (inputs) => {
  const [master, markets] = [await inputs.result(masterResult), await inputs.result(marketsResult)];
  const [time, { confidence }] = [inputs.value(marketSection, "valuation_time"), inputs.values(tailSection)];
  const missing = { error: "The markets table has no row for it." };
  const all = Object.keys(master.books).map((name) => [name, markets.underlyings.get(keyOf(name)) ?? missing]);
  const [sound, failed] = [all.filter(([, { error }]) => !error), all.filter(([, { error }]) => error).map(([name, { error }]) => ({ name, error }))];
  if (!sound.length) throw problemOf(failed.length ? `No book can be valued. ${failed[0].name}: ${failed[0].error}` : "The master file has no row that can be read.");
  const requestOf = ([name, { market, model, hedge }]) => {
    const { quote: _quotes, ...turbos } = master.books[name];
    return [name, { market: { ...market, ...(time && { valuation_time: time }) }, model, turbos, hedge }];
  };
  const scenarios = scenariosOf(sound);
  inputs.report(`Valuing ${counted(sound.length, "book")}…`);
  const report = await post("/v1/books/risk/batch", { books: Object.fromEntries(sound.map(requestOf)), scenarios, confidence }, inputs.signal);

  const hasNights = sound.some(([, { forecast }]) => forecast);
  failed.push(...Object.entries(report.books).filter(([, { error }]) => error).map(([name, { error }]) => ({ name, error: error.errors.map(unplacedText).join(" ") })));
  const [unread] = master.errors;
  const unpriced = Object.entries(report.books).flatMap(([name, { errors = [] }]) => errors.map((error) => ({ name, ...error })));
  const [first] = unpriced;
  const unmoved = hasNights ? sound.filter(([, { forecast }]) => !forecast).map(([name]) => name) : [];
  const notices = [
    first &&
      `No figure here includes ${counted(new Set(unpriced.map(({ name, row }) => `${name} ${row}`)).size, "unpriced row")}, ` +
        `such as ${master.books[first.name].id?.[first.row] ?? `one of ${first.name}`}. ${unplacedText(first)}`,
    failed.length > 0 && `No figure here includes ${failed.map(({ name }) => name).join(", ")}. The table of books says why.`,
    unread && `No figure here includes ${counted(new Set(master.errors.map(({ row }) => row)).size, "unreadable row")}, such as ${unread.id ?? "this"}. ${unread.message}`,
    unmoved.length > 0 && `No past night moves ${unmoved.join(", ")}, for want of prices in the markets table, so the risk may be understated.`,
    lackingNotice(sound, scenarios),
    !hasNights && "No underlying has prices, so there are no past nights in which to move the books together. Each book's own figures stand alone.",
  ];
  const warnings = [
    ...notices.filter(Boolean).map((message) => ({ message })),
    ...[master, markets, report].flatMap((each) => each.warnings).filter(({ code }) => !REWORDED.includes(code)),
  ];
  const doubts = sound.flatMap((book) => doubtsOf(book, report, time));
  return { report, failed, confidence, doubts, warnings, nights: hasNights ? scenarios.id : [] };
});
