// What a run rests on: its terms (the rows, the market, the model, the quoting) and its course (the hours and the ticks).

import { listResult } from "../book/list.js";
import { getBytes, upload } from "../core/api.js";
import { counted } from "../core/format.js";
import { problemAt } from "../core/problem.js";
import * as read from "../core/readers.js";
import { Result } from "../core/result.js";
import { folded, Section } from "../core/section.js";
import { hoursOf } from "../market/hours.js";
import { marketOf, marketSection } from "../market/market.js";
import { modelOf, modelSection } from "../market/model.js";
import { choiceOption, columnOption, fileField, fileOptions } from "../ui/drop.js";
import { timestampOf } from "./record.js";

/** The example's rows were made for this market. Its rates and its model are the desk's. */
const EXAMPLE_MARKET = { spot: 24040, calendar: "XETR", valuation_time: "2026-12-18T17:15:00+01:00" };
const SPEEDS = [1, 5, 30, 120, 600, 3600].map((speed) => [String(speed), speed === 1 ? "real time" : `${speed}×`]);

const isExample = (text) => text("live.rows") === "example";
const isReplay = (text) => text("live.source") === "file";

export const liveSection = new Section("live", "live/run", [
  { name: "rows", label: "Rows", choices: [["example", "The example"], ["list", "My product list"]] },
  { name: "source", label: "Ticks", choices: [["walk", "Made-up walk"], ["file", "From a file"]] },
  {
    name: "gap",
    label: "Gap at each open",
    placeholder: "random",
    unit: "%",
    read: read.percentage({ min: -90, max: 400, doubtfulBelow: 0.11 }),
    enabled: (text) => !isReplay(text),
    hint: "For the made-up walk. Leave it empty to draw the gap at the model's night volatility.",
  },
  { name: "speed", label: "Speed", choices: SPEEDS, value: "30" },
]);

export const ticksSection = new Section("ticks", "live/run", [
  fileField("Tick file", "times and spots, or bars", { alsoSets: { "live.source": "file" } }),
  ...fileOptions(
    [
      { name: "day", label: "Day of the ticks", placeholder: "valuation day", read: read.date, hint: "For a file that has times of day alone." },
      choiceOption("time_format", "hhmm hhmmss hhmmssfff seconds milliseconds microseconds nanoseconds serial unix".split(" ")),
      choiceOption("bar_time", ["start", "end"]),
      ...["date", "time", "spot", "bid", "ask", "open", "low", "high"].map(columnOption),
    ],
    isReplay,
  ),
]);

const tickSize = (text) => (text.toLowerCase() === "hkex" ? "hkex" : read.positive(text));
const forRowsWithNone = "Per certificate, for rows that have none of their own.";

export const streamSection = new Section("stream", "live/run", [
  ...folded("Quoting terms", [
    { name: "quoting.tick_size", label: "Tick size", value: "0.01", read: tickSize, required: true, hint: "A number, or hkex." },
    { name: "quoting.spread", label: "Spread", value: "0.01", read: read.amount, hint: forRowsWithNone },
    { name: "quoting.markup", label: "Markup", placeholder: "0", read: read.number, hint: forRowsWithNone },
    { name: "quoting.max_leverage", label: "No ask over leverage", placeholder: "none", read: read.positive },
    { name: "quoting.at_least_intrinsic", label: "At least intrinsic value", isCheck: true, read: read.flag, span: "all" },
  ]),
  ...folded("Bad prints, sharing", [
    {
      name: "max_move",
      label: "Hold a move over",
      placeholder: "off",
      unit: "%",
      read: read.percentage({ min: 0, max: 100, doubtfulBelow: 0.11 }),
      hint: "A tick this far from the last is held, and nothing is quoted, until the next tick confirms it or drops it.",
    },
    {
      name: "max_time_step",
      label: "Hold a clock jump over",
      placeholder: "off",
      unit: "s",
      read: read.positive,
      hint: "The same for a tick whose time runs this far ahead of the real clock.",
    },
    { name: "book", label: "Share under the name", placeholder: "not shared", span: "all", hint: "Other screens can then watch this run." },
  ]),
]);

const exampleResult = new Result(async ({ signal }) => {
  const { turbos } = await upload("/v1/books/parse", await getBytes("/static/examples/positions.csv", signal), {}, signal);
  return { name: "a made-up issuer's positions", turbos, errors: [] };
});

function marketFor(inputs) {
  const market = marketOf(inputs);
  if (isExample(inputs.text)) return { ...market, ...EXAMPLE_MARKET, low: undefined, high: undefined, session_left: undefined };
  if (market.calendar) return market;
  throw problemAt(marketSection.field("calendar.exchange"), "A run needs an exchange's hours. Name one, such as XETR.");
}

export const termsResult = new Result(async (inputs) => {
  // The ticks have the spot and the time.
  const { spot, valuation_time: _time, low: _low, high: _high, ...market } = marketFor(inputs);
  const { book: sharedAs, ...stream } = inputs.values(streamSection);
  const model = await modelOf(inputs);
  if (model.type !== "black_scholes" || !model.overnight) {
    throw problemAt(modelSection.field("source"), "A run needs Black-Scholes, with a night's volatility.");
  }
  const list = await inputs.result(isExample(inputs.text) ? exampleResult : listResult);
  const unread = new Set(list.errors.map((error) => error.row)).size;
  const warnings = [
    unread > 0 && `${counted(unread, "row")} of the list could not be read, and no figure here has them. See under Book.`,
    isExample(inputs.text) && inputs.value(marketSection, "spot") !== spot && "The example has its own spot, time and calendar. The rates and the model are yours.",
  ];
  const opening = { market, model, ...stream, ...(sharedAs && { book: sharedAs, shared: true }) };
  return { list, opening, gap: inputs.value(liveSection, "gap"), warnings: warnings.filter(Boolean).map((message) => ({ message })) };
});

const ticksResult = new Result(async (inputs) => {
  const { name, bytes } = inputs.file(ticksSection);
  const ofCalendar = (name) => (isExample(inputs.text) ? undefined : inputs.value(marketSection, `calendar.${name}`));
  const hours = { calendar: ofCalendar("exchange") ?? EXAMPLE_MARKET.calendar, barrier_open: ofCalendar("open"), barrier_close: ofCalendar("close") };
  const options = { ...inputs.values(ticksSection), ...hours };
  const parse = (more) => upload("/v1/ticks/parse", bytes, { ...options, ...more }, inputs.signal);
  const { ticks, warnings } = await parse().catch((problem) => {
    if (options.day || !problem.faults?.some(({ field }) => field === "day")) throw problem;
    return parse({ day: inputs.value(marketSection, "valuation_time")?.slice(0, 10) });
  });
  const all = ticks.spot.map((spot, index) => {
    return { index, moment: Date.parse(ticks.valuation_time[index]), spot, low: ticks.low[index], high: ticks.high[index] };
  });
  return { name, all, warnings };
});

/** A number that tells one file's ticks from another's, so that a run goes on only in the file that it began in. */
const checksumOf = (ticks) => ticks.reduce((sum, { moment, spot, low, high }) => (sum * 31 + (moment % 1e9) + spot + (low ?? 0) + (high ?? 0)) % 1e12, 0);

/** Where the desk's fields would start a walk. */
export const typedStart = (text) => ["spot", "valuation_time", "low", "high"].map((name) => text(`market.${name}`)).join();

export const courseResult = new Result(async (inputs) => {
  const market = marketFor(inputs);
  const file = isReplay(inputs.text) ? await inputs.result(ticksResult) : null;
  const source = file ? `file ${checksumOf(file.all)}` : `walk ${inputs.text("live.rows")}`;
  const typed = file || isExample(inputs.text) ? "" : typedStart(inputs.text);
  const first = file?.all[0] ?? { moment: Date.parse(market.valuation_time), spot: market.spot, low: market.low, high: market.high };
  // A walk keeps the start that it has. Otherwise a spot typed for a quote would knock out the running book.
  const kept = inputs.stored("run.start");
  const start = kept?.source === source ? kept : { source, typed, first };
  const hours = await hoursOf({ ...market, valuation_time: timestampOf(start.first.moment) }, inputs.signal);
  const notice = { message: "The run keeps its own spot and time. Start over takes those of the market." };
  const warnings = [...(file?.warnings ?? []), ...(start.typed === typed ? [] : [notice])];
  return { start, hours, file, warnings, signature: JSON.stringify([source, start.first, market.calendar, market.trading_hours]) };
});
