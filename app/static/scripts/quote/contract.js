// The quoted contract's terms: a Turbo, a barrier option or a vanilla.

import * as read from "../core/readers.js";
import { anyFilled, folded, isObject, Section } from "../core/section.js";

const SIDES = ["lower", "upper"];
const WHEN_HINT = "A date, a timestamp, or a count such as 20 nights or 0.5 years.";

const is = (name, ...values) => (text) => values.includes(text(`contract.${name}`));
const has = (name) => (text) => text(`contract.${name}`) !== "";
const not = (test) => (text) => !test(text);
const all = (...tests) => (text) => tests.every((test) => test(text));

const [isTurbo, isBarrier] = [is("type", "turbo"), is("type", "barrier")];
const [isOption, canKnock] = [not(isTurbo), is("type", "turbo", "barrier")];
const isOpenEnd = all(isTurbo, not(has("expiry")));
const monitoringIs = (...types) => all(canKnock, is("monitoring.type", ...types));
const [hasFixings, isContinuous] = [monitoringIs("discrete", "close"), monitoringIs("", "continuous")];
const isParisian = anyFilled("contract.parisian", ["window", "fixings"]);

const unwind = read.reader(
  (text) => {
    if (/^next[ _]session$/i.test(text)) return { until: "next_session" };
    if (!/^[\d.]+( ?min(utes)?)?$/i.test(text)) throw new read.Unreadable("Type a number of minutes, or next session.");
    return { minutes: read.amount(text.replace(/ ?min.*/i, "")) };
  },
  ({ minutes, until }) => (until ? "next session" : `${read.amount.write(minutes)} minutes`),
);

const turbo = { shown: isTurbo };
const barrier = { shown: isBarrier };
const reset = { ...turbo, required: anyFilled("contract.barrier_reset", ["day", "buffer", "round_to"]) };
const level = { ...barrier, placeholder: "none", read: read.curveOf(read.positive), hint: "A level, or steps such as 95 until 2027-01-15; 97 until 2027-06-18." };
const growth = { ...barrier, unit: "% p.a.", placeholder: "0", read: read.percentage({ min: -500, max: 500, doubtfulBelow: 0.1 }) };
const ownRebate = { ...barrier, placeholder: "as rebate", read: read.amount };

export const contractSection = new Section("contract", "quote", [
  { name: "type", label: "Contract", choices: [["turbo", "Turbo"], ["barrier", "Barrier option"], ["vanilla", "Vanilla"]] },
  { ...turbo, name: "direction", label: "Direction", choices: [["long", "Long"], ["short", "Short"]] },
  {
    name: "payoff",
    label: "Payoff",
    choices: [["call", "Call"], ["put", "Put"], ["digital_call", "Digital call"], ["digital_put", "Digital put"], ["cash", "Cash"]],
    shown: isOption,
  },
  { name: "strike", label: "Strike", value: "24000", read: read.amount, required: true, shown: not(all(isOption, is("payoff", "cash"))) },
  { name: "amount", label: "Amount paid", placeholder: "1", read: read.amount, shown: all(isOption, not(is("payoff", "call", "put"))) },
  { name: "expiry", label: "Expiry", value: "2027-01-15", placeholder: "open-end", read: read.when, required: isOption, hint: WHEN_HINT },
  { ...turbo, name: "barrier", label: "Barrier", placeholder: "as strike", read: read.positive },
  {
    ...turbo,
    name: "ratio",
    label: "Ratio",
    value: "0.01",
    placeholder: "1",
    read: read.positive,
    enabled: not(has("parity")),
    hint: "Units of the underlying per certificate.",
  },
  { ...turbo, name: "parity", label: "Or parity", read: read.positive, hint: "Certificates per unit of the underlying, in place of the ratio." },
  {
    ...turbo,
    name: "financing_rate",
    label: "Financing rate",
    unit: "%",
    read: read.rate,
    required: isOpenEnd,
    hint: "A year's, charged on the strike each night. An open-end Turbo needs it.",
  },
  { ...barrier, name: "knock", label: "Knock", choices: [["out", "Out"], ["in", "In"]] },
  { ...level, name: "lower.level", label: "Lower barrier", value: "23500", required: anyFilled("contract.lower", ["growth", "rebate"]) },
  { ...level, name: "upper.level", label: "Upper barrier", required: anyFilled("contract.upper", ["growth", "rebate"]) },
  { ...barrier, name: "rebate", label: "Rebate", placeholder: "0", read: read.amount },
  {
    name: "monitoring.type",
    label: "Barrier counts",
    choices: [["", "all through the session"], ["close", "at each close (Smart)"], ["discrete", "at fixings"], ["continuous", "in a window"]],
    shown: canKnock,
    span: "double",
  },
  { name: "monitoring.count", label: "Even fixings", read: read.whole, shown: monitoringIs("discrete"), hint: "Their number. The last is at expiry." },
  {
    name: "monitoring.times",
    label: "Or fixing dates",
    placeholder: "2026-12-30; 2027-01-15",
    read: read.listOf(read.when),
    shown: monitoringIs("discrete"),
  },
  { name: "monitoring.start", label: "Window from", placeholder: "now", read: read.when, shown: monitoringIs("continuous"), hint: WHEN_HINT },
  { name: "monitoring.end", label: "Window to", placeholder: "expiry", read: read.when, shown: monitoringIs("continuous"), hint: WHEN_HINT },
  { ...turbo, name: "minimum_payout", label: "Minimum payout", placeholder: "0", read: read.amount, hint: "Per certificate, at a knock-out." },
  {
    ...turbo,
    name: "unwind",
    label: "Unwind window",
    placeholder: "none",
    read: unwind,
    suggestions: [["60 minutes", ""], ["next session", "Hong Kong's rule"]],
    hint: "A knock-out pays on the worst price in this window: a number of minutes, or next session.",
  },
  {
    name: "parisian.window",
    label: "Parisian window",
    unit: "years",
    read: read.amount,
    shown: all(isBarrier, isContinuous),
    hint: "How long the spot must stay beyond the barrier. With nights, a session is 1/252 of a year.",
  },
  {
    name: "parisian.fixings",
    label: "Parisian fixings",
    read: read.whole,
    shown: all(isBarrier, hasFixings),
    hint: "At how many fixings the spot must be beyond the barrier.",
  },
  { name: "exercise", label: "Exercise", choices: [["european", "European"], ["american", "American"]], shown: isOption },
  ...folded("Further terms", [
    {
      ...reset,
      name: "barrier_reset.day",
      label: "Reset day",
      read: read.whole,
      hint: "The day of each month on which the barrier is set anew. In between it takes no financing.",
    },
    { ...reset, name: "barrier_reset.buffer", label: "Reset buffer", unit: "%", read: read.buffer, hint: "From the strike to the new barrier." },
    { ...turbo, name: "barrier_reset.round_to", label: "Round resets to", read: read.positive, hint: "Acts only when a book is rolled." },
    { ...turbo, name: "strike_round_to", label: "Round strikes to", read: read.positive, hint: "Acts only when a book is rolled." },
    {
      ...turbo,
      name: "terms_as_of",
      label: "Terms as of",
      placeholder: "YYYY-MM-DD",
      read: read.date,
      hint: "The trading day that the strike and the barrier are for. By default, the last to have opened.",
    },
    {
      ...turbo,
      name: "dividend_adjustment",
      label: "Dividend share",
      unit: "%",
      read: read.share,
      hint: "How much of a dividend comes off the strike and the barrier. By default all of it, if the Turbo is financed.",
    },
    { ...turbo, name: "fx_rate", label: "Own FX rate", placeholder: "1", read: read.positive, hint: "The market's FX rate multiplies it." },
    { name: "horizon", label: "Redeemed by", placeholder: "63 nights", read: read.when, shown: isOpenEnd, hint: WHEN_HINT },
    { ...barrier, name: "rebate_paid", label: "Rebate paid", choices: [["", "as usual"], ["at_hit", "at the hit"], ["at_expiry", "at expiry"]] },
    {
      ...barrier,
      name: "parisian.clock",
      label: "Parisian clock",
      choices: [["consecutive", "restarts"], ["cumulative", "adds up"]],
      enabled: isParisian,
    },
    { ...barrier, name: "parisian.elapsed", label: "Parisian so far", placeholder: "0", read: read.amount, enabled: isParisian },
    { ...growth, name: "lower.growth", label: "Lower's growth" },
    { ...ownRebate, name: "lower.rebate", label: "Lower's rebate" },
    { ...growth, name: "upper.growth", label: "Upper's growth" },
    { ...ownRebate, name: "upper.rebate", label: "Upper's rebate" },
    { name: "touched", label: "Already hit", choices: [["", "No"], ["yes", "Yes"]], read: read.flag, shown: canKnock },
    {
      name: "knock_out_spot",
      label: "Worst price",
      placeholder: "as barrier",
      read: read.positive,
      shown: all(isTurbo, has("touched")),
      hint: "The spot at the knock-out, or the worst so far in an unwind window.",
    },
    {
      name: "knock_out_time",
      label: "Knock-out time",
      placeholder: "empty if the window is over",
      read: read.timestamp,
      shown: all(isTurbo, has("touched")),
      span: "double",
    },
  ]),
]);

/** The contract as the API takes it. */
export function contractOf(inputs) {
  const contract = inputs.values(contractSection);
  for (const side of SIDES) {
    const { level: plain, ...more } = contract[side] ?? {};
    if (typeof plain === "number" && Object.keys(more).length === 0) contract[side] = plain;
  }
  return contract;
}

/** The inverse, as `Section.write` gives it. */
export function writeContract(contract) {
  const plain = SIDES.filter((side) => side in contract && !isObject(contract[side]));
  return contractSection.write({ ...contract, ...Object.fromEntries(plain.map((side) => [side, { level: contract[side] }])) });
}
