// Chooses the other times of day for a Turbo's value diagram. They count back from the close, where gap risk builds.

import { percent } from "../core/format.js";
import { MINUTE, wallClock, zoneOf } from "../core/times.js";
import { hoursOf } from "../market/hours.js";

const MINUTES_TO_CLOSE = [240, 60, 15, 1];
const IDEAL_SESSION_MINUTES = 8.5 * 60;

function toClose(minutes) {
  const rounded = Math.round(minutes);
  if (rounded === 0) return "at the close";
  const parts = [rounded >= 60 && `${Math.floor(rounded / 60)} h`, rounded % 60 > 0 && `${rounded % 60} min`];
  return `${parts.filter(Boolean).join(" ")} to close`;
}

const otherTimes = (quoted) => MINUTES_TO_CLOSE.map((minutes, rank) => ({ minutes, rank })).filter(({ minutes }) => Math.abs(minutes - quoted) >= 0.5);

function idealTimes({ session_left: share = 1 }) {
  const labelOf = (minutes) => `${percent(minutes / IDEAL_SESSION_MINUTES, 1)} left, ${toClose(minutes)}`;
  const minutes = share * IDEAL_SESSION_MINUTES;
  const others = otherTimes(minutes).map((time) => ({ ...time, label: labelOf(time.minutes) }));
  return {
    quoted: { minutes, label: labelOf(minutes) },
    others,
    changes: { session_left: others.map((time) => time.minutes / IDEAL_SESSION_MINUTES) },
    caption: "With no calendar, times are shares of a session of 8.5 hours.",
  };
}

/** A contract is the same one on the next day only if its levels' day is named, and its nights are counted down. */
function onTheNextDay(contract, termsDay) {
  const sooner = (when) => (when?.nights > 0 ? { nights: when.nights - 1 } : when);
  return { terms_as_of: termsDay, ...contract, expiry: sooner(contract.expiry), horizon: sooner(contract.horizon) };
}

async function exchangeTimes({ market, contract }, signal) {
  const hours = await hoursOf(market, signal);
  const now = Date.parse(market.valuation_time);
  const isOpen = now <= hours.at(now).close;
  const session = isOpen ? hours.at(now) : hours.after(now);
  const [zone, minutes] = [zoneOf(market.valuation_time), (session.close - now) / MINUTE];
  const closing = wallClock(session.close, zone);
  const clockOf = (moment) => {
    const { day, time } = wallClock(moment, zone);
    return day === closing.day ? time : `${day} ${time}`;
  };
  // A short session has no time four hours before its close.
  const others = otherTimes(minutes)
    .map((time) => ({ ...time, moment: session.close - time.minutes * MINUTE }))
    .filter(({ moment }) => hours.at(moment).day === session.day)
    .map((time) => ({ ...time, label: `${clockOf(time.moment)}, ${toClose(time.minutes)}` }));
  const exchange = market.calendar.exchange ?? market.calendar;
  return {
    quoted: { minutes, label: `${clockOf(now)}, ${isOpen ? toClose(minutes) : "market closed"}` },
    others,
    changes: {
      valuation_times: others.map(({ moment }) => new Date(moment).toISOString()),
      contract: isOpen ? contract : onTheNextDay(contract, hours.termsDay),
    },
    caption: `${exchange} closes at ${closing.time} on ${closing.day}. Times are UTC${zone}.`,
  };
}

/** Describes the `quoted` time and the `others`. `changes` turn the request into a profile over the others. */
export async function timesOfDay(request, signal) {
  return request.market.calendar ? exchangeTimes(request, signal) : idealTimes(request.market);
}
