// Chooses the times of day for the value diagram. They count back from the close, where the gap risk builds.

import { post } from "./api.js";
import { percent } from "./format.js";
import { MINUTE, wallClock, zoneOf } from "./times.js";

const MINUTES_TO_CLOSE = [240, 60, 15, 1];
const IDEAL_SESSION_MINUTES = 8.5 * 60;
const YEAR = 365 * 24 * 60 * MINUTE;

function toClose(minutes) {
  const rounded = Math.round(minutes);
  if (rounded === 0) return "at the close";
  const parts = [rounded >= 60 && `${Math.floor(rounded / 60)} h`, rounded % 60 > 0 && `${rounded % 60} min`];
  return `${parts.filter(Boolean).join(" ")} to close`;
}

/**
 * No route lists an exchange's hours, but a unit of cash paid at the close and discounted at a rate of 1
 * is worth exp(-years to the close). That holds for any calendar, holiday or early close.
 */
async function nextClose({ calendar, valuation_time }, signal) {
  for (const nights of [0, 1]) {
    const request = {
      contract: { type: "vanilla", payoff: "cash", amount: 1, expiry: { nights } },
      market: { spot: 1, rate: 1, calendar, valuation_time },
      model: { type: "black_scholes", volatility: 0.1 },
    };
    const { price } = await post("/v1/quotes", request, signal);
    // Today's close pays nothing once it has passed.
    if (price > 0) {
      const close = Date.parse(valuation_time) - Math.log(price) * YEAR;
      return { close: Math.round(close / MINUTE) * MINUTE, isOpen: nights === 0 };
    }
  }
  throw new Error("The calendar has no close after the valuation time.");
}

/** Minutes to the close, earliest first, with the valuation's own among them. */
function lineUp(own) {
  const others = MINUTES_TO_CLOSE.filter((minutes) => Math.abs(minutes - own) >= 0.5);
  return [own, ...others]
    .sort((first, second) => second - first)
    .map((minutes) => ({ minutes, isValuation: minutes === own, rank: MINUTES_TO_CLOSE.indexOf(minutes) }));
}

function idealTimes({ session_left: ownShare = 1 }) {
  const times = lineUp(ownShare * IDEAL_SESSION_MINUTES);
  const shares = times.map((time) => (time.isValuation ? ownShare : time.minutes / IDEAL_SESSION_MINUTES));
  return {
    axis: { session_left: shares },
    times: times.map((time, index) => ({ ...time, label: `${percent(shares[index], 1)} left, ${toClose(time.minutes)}` })),
    caption: "With no calendar, times are shares of a session of 8.5 hours.",
  };
}

async function exchangeTimes(market, signal) {
  const { close, isOpen } = await nextClose(market, signal);
  const zone = zoneOf(market.valuation_time);
  const closing = wallClock(close, zone);
  const times = lineUp((close - Date.parse(market.valuation_time)) / MINUTE).map((time) => {
    const moment = Math.round(close - time.minutes * MINUTE);
    const { day, time: clock } = wallClock(moment, zone);
    const standing = time.isValuation && !isOpen ? "market closed" : toClose(time.minutes);
    return { ...time, moment, label: `${day === closing.day ? "" : `${day} `}${clock}, ${standing}` };
  });
  const session = `${isOpen ? "the" : "the next"} ${market.calendar.exchange ?? market.calendar} session`;
  return {
    axis: { valuation_times: times.map((time) => new Date(time.moment).toISOString()) },
    times,
    caption: `Times are UTC${zone}, in ${session}, which closes at ${closing.time} on ${closing.day}.`,
  };
}

/** `axis` goes into the profile request; `times` describe its rows, in order. */
export async function timesOfDay(market, signal) {
  return market.calendar ? exchangeTimes(market, signal) : idealTimes(market);
}
