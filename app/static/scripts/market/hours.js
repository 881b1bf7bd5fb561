// An exchange's barrier hours, from the last day that has opened. Moments are milliseconds since 1970.

import { post } from "../core/api.js";
import { wallClock } from "../core/times.js";

class Hours {
  /** From the answer of `/desk/sessions`. A lunch break ends a session, but not a day. */
  constructor({ days, terms_day: termsDay }) {
    /** The trading day that a Turbo's levels are for, if it does not say. */
    this.termsDay = termsDay;
    this.sessions = days.flatMap(({ day, hours, offset }) => {
      const length = 1000 * hours.reduce((sum, [start, end]) => sum + end - start, 0);
      const close = 1000 * hours.at(-1)[1];
      return hours.map(([start, end]) => ({ start: 1000 * start, end: 1000 * end, day, offset, close, length }));
    });
  }

  #placeOf(moment) {
    const later = this.sessions.findIndex((session) => session.start > moment);
    return Math.max((later < 0 ? this.sessions.length : later) - 1, 0);
  }

  /** The last session to have begun. */
  at(moment) {
    return this.sessions[this.#placeOf(moment)];
  }

  after(moment) {
    return this.sessions[this.#placeOf(moment) + 1];
  }

  isOpen(moment) {
    return moment <= this.at(moment).end;
  }

  clock(moment) {
    const { offset } = this.at(moment);
    const { day, time, seconds } = wallClock(moment, offset);
    return { day, time: `${time}:${seconds}`, offset };
  }
}

export async function hoursOf({ spot, calendar, valuation_time, trading_hours }, signal) {
  return new Hours(await post("/desk/sessions", { market: { spot, calendar, valuation_time, trading_hours } }, signal));
}
