// What the store keeps of a run, so that neither a stop nor a reload puts a dead row back on offer.
//
//   run.hits     the knock-outs, of whichever list they were in
//   run.margins  [name, {spread, bid_only}] for each row that has its own
//   run.halted   true while quoting is halted
//   run.start    {source, typed, first}: where the ticks come from, and the first of them
//   run.last     the last tick that was checked against the barriers

import { csvOf, rowsOfCsv } from "../core/csv.js";
import { problemOf } from "../core/problem.js";
import { isObject } from "../core/section.js";

const COLUMNS = ["id", "time", "spot", "direction", "strike", "barrier", "position", "hedge", "worst", "unwind_ends"];

const isLevel = (value) => Number.isFinite(value) && value > 0;
const isTime = (text) => typeof text === "string" && /^\d{4}-\d\d-\d\dT.*(Z|[+-]\d\d:\d\d)$/.test(text) && !Number.isNaN(Date.parse(text));
const isTick = (tick) => Number.isFinite(tick?.moment) && isLevel(tick.spot);
const HIT_CHECKS = {
  id: (id) => typeof id === "string" && id !== "",
  time: (time) => time === null || isTime(time),
  spot: isLevel,
  worst: isLevel,
  strike: isLevel,
  barrier: isLevel,
  unwind_ends: (time) => time === null || isTime(time),
};
const faultyPart = (hit) => Object.keys(HIT_CHECKS).find((name) => !HIT_CHECKS[name](hit?.[name]));

const ENTRY_CHECKS = {
  "run.hits": (hits) => Array.isArray(hits) && !hits.some(faultyPart),
  "run.margins": (margins) => Array.isArray(margins) && margins.every((entry) => typeof entry?.[0] === "string" && isObject(entry[1])),
  "run.halted": (isHalted) => isHalted === true,
  "run.start": (start) => typeof start?.source === "string" && isTick(start.first),
  "run.last": isTick,
};

/** Checks an entry of a saved desk. */
export const isRunEntry = (key, value) => Boolean(ENTRY_CHECKS[key]?.(value));

export const knockOutsCsv = (hits) => csvOf(COLUMNS, hits);

/** The hits in a file that Save wrote. Older files have no `worst` and no `unwind_ends`. */
export function hitsOfCsv(text) {
  const rows = rowsOfCsv(text);
  if (!rows.length || !["id", "time", "spot", "strike", "barrier"].every((name) => name in rows[0])) {
    throw problemOf("This file has no knock-outs. It needs the columns id, time, spot, strike and barrier, as Save writes them.");
  }
  return rows.map((row, index) => {
    const [spot, worst, strike, barrier] = [row.spot, row.worst || row.spot, row.strike, row.barrier].map(Number);
    const hit = { id: row.id, time: row.time || null, spot, worst, strike, barrier, unwind_ends: row.unwind_ends || null };
    const name = faultyPart(hit);
    if (name) throw problemOf(`Line ${index + 2} has "${row[name]}" for its ${name}, which cannot be read. No knock-out was loaded.`);
    return hit;
  });
}
