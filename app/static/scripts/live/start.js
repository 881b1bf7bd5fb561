// Gathers what a run starts from: the rows, the terms, the exchange's hours and the feed.

import { post, problemOf, upload, urlOf } from "../api.js";
import { bookForm, productList } from "../book.js";
import { readForms } from "../form.js";
import { counted } from "../format.js";
import { marketForm } from "../market.js";
import { marketAndModel } from "../model.js";
import { Replay, tickAt, Walk } from "./feeds.js";
import { feedForm, quotingForm, ticksForm } from "./forms.js";
import { Hours } from "./hours.js";
import { BookRecord, timestampOf } from "./record.js";

/** The example's rows were made for this market. Its rates and its model are the page's. */
const EXAMPLE_MARKET = { spot: 24040, calendar: "XETR", valuation_time: "2026-12-18T17:15:00+01:00" };

export function readTerms(isExample) {
  const values = readForms(marketForm, quotingForm, feedForm);
  const { market, model } = marketAndModel(values);
  const { low, high, session_left: share, ...rest } = market;
  return { market: isExample ? { ...rest, ...EXAMPLE_MARKET } : market, model, quoting: values.quoting, gap: values.gap };
}

async function exampleList(signal) {
  const reply = await fetch(urlOf("/static/examples/positions.csv"), { signal }).catch(() => null);
  if (!reply?.ok) throw problemOf("", "The server cannot be reached. Check the connection, and that it is running.");
  return upload("/v1/books/parse", await reply.arrayBuffer(), {}, signal);
}

async function ownList(signal) {
  if (!bookForm.file) throw problemOf("", "Drop in a product list under Book first, or run the example.");
  const list = await productList(signal).catch((problem) => {
    throw [400, 413, 415, 422].includes(problem.status) ? problemOf("", `The product list under Book cannot be read. ${problem.message}`) : problem;
  });
  if (list.turbos.strike.length === 0) throw problemOf("", "No row of the product list could be read. See under Book.");
  return list;
}

async function tickFile(market, zone, signal) {
  if (!ticksForm.file) throw problemOf("body", "Choose a file of times and spots, or the made-up walk.");
  const options = { ...readForms(ticksForm), usual_zone: zone, usual_day: market.valuation_time.slice(0, 10) };
  return upload("/desk/ticks", await ticksForm.bytes(), options, signal);
}

/** `settings()` gives the terms that the walk is to follow. */
export async function gather(isExample, settings, signal) {
  const terms = readTerms(isExample);
  const { market } = terms;
  const list = await (isExample ? exampleList : ownList)(signal);
  const unread = new Set(list.errors.map((error) => error.row)).size;
  const notices = unread ? [{ message: `${counted(unread, "row")} of the list could not be read, and no figure here has them. See under Book.` }] : [];
  if (isExample && Number(marketForm.text("market.spot")) !== market.spot) {
    notices.push({ message: "The example has its own spot, time and calendar. The rates and the model are yours." });
  }
  let sessions = await post("/desk/sessions", { market }, signal);
  let first = { moment: Date.parse(market.valuation_time), spot: market.spot, low: market.low, high: market.high };
  let file = null;
  if (feedForm.text("source") === "file") {
    file = await tickFile(market, sessions.zone, signal);
    first = tickAt(file, 0);
    sessions = await post("/desk/sessions", { market: { ...market, valuation_time: timestampOf(first.moment) } }, signal);
    notices.push(...file.warnings);
  }
  const hours = new Hours(sessions);
  const feed = file ? new Replay(ticksForm.file.name, file, hours) : new Walk(first, hours, settings);
  return { record: new BookRecord(list.turbos, hours, first), feed, terms, notices };
}
