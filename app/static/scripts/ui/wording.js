// Puts the server's messages into the page's words. It goes by codes, paths, marked names and one verb, never by whole sentences.

import { words } from "../core/format.js";
import { textOf } from "../core/section.js";
import { element } from "./dom.js";

/** Names in the API that stand for several of the page's fields, or for a column. */
const NAMES = {
  overnight: "Night",
  "model.overnight": "Night",
  trading_hours: "Trading hours",
  "market.trading_hours": "Trading hours",
  "touched: true": "Already hit",
  black_scholes: "Black-Scholes",
  earnings: "Earnings dates",
  left_out: "the table below",
  quoting: "Quoting terms",
  financing_rate: "Financing rate",
};

/** Warnings whose own advice suits a request, and would mislead on the page. */
const WARNINGS = {
  financing_rate_missing: "Some open-end rows have no financing rate. Fill in the long and the short financing rate.",
  zero_rate: "No rate is given, so it is taken as 0.",
  no_overnight_model: "The model has no nights, so the price has no gap premium.",
  no_earnings_dates: "The share has no earnings dates. Reports cause its largest gaps, so those nights are far riskier than this forecast says. List the past and coming days whose open shows a report.",
  no_position: "Some rows have no position, and count as 0.",
  rows_left_out: "The figures leave out the rows that could not be priced.",
  due_tonight: "A dividend or an event falls in the running night, and is taken as still to come. If the spot has moved on it, say so under Spot already shows.",
};

function nameOf(token, sections) {
  const fields = sections.flatMap((section) => section.fields);
  const field = fields.find(({ key, name }) => key === token || name === token) ?? fields.find(({ key }) => key.endsWith(`.${token}`));
  const choice = fields.flatMap(({ choices }) => choices ?? []).find(([value]) => value === token);
  return NAMES[token] ?? field?.label ?? choice?.[1] ?? sections.map((section) => section.find(token)).find(Boolean)?.label ?? words(token);
}

/** The server marks names with backticks. Each becomes the label that it has among these sections' fields. */
export function prose(message, sections = []) {
  // A program sends the service a file, and a trader uses one.
  const text = message.replace(/\bSend\b/g, "Use").replace(/(?<=(?:[,:]|\bor|\bso) )send\b/g, "use");
  return text.split("`").map((part, index) => (index % 2 ? element("b", {}, nameOf(part, sections)) : part));
}

/** A fault's message. Where its path counts into a list, it starts with that entry as it was typed. */
export function faultText({ field, place, message }) {
  const [, index] = /\.(\d+)(?:\.|$)/.exec(field) ?? [];
  const entry = index && place && !place.isFile && !place.isLong && textOf(place.key).split(/\s*[;,]\s*/)[index];
  return entry ? `In "${entry}": ${message}` : message;
}

export const warningTexts = (warnings) => [...new Set(warnings.map(({ code, message }) => WARNINGS[code] ?? message))];

export const warningItems = (texts, sections) => texts.map((text) => element("li", {}, prose(text, sections)));

/** The message of a fault that has no field on the page, such as one in a row of a list, after the name of its term. */
export function unplacedText({ field, message }) {
  const term = words(field.replace(/^turbos\./, "").replaceAll(".", " "));
  return ["", "row", "body", "request", "turbos"].includes(term) ? message : `${term[0].toUpperCase()}${term.slice(1)}: ${message}`;
}
