// An exchange's barrier hours, from the day on which a run starts. Moments are milliseconds since 1970.

import { MINUTE, wallClock } from "../times.js";

export class Hours {
  /** From the answer of `/desk/sessions`. A lunch break ends a session, but not a day. */
  constructor({ days }) {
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

  /** The end of the `unwind` window that a hit starts. */
  windowEnd(hit, { minutes }) {
    if (!Number.isFinite(minutes)) return this.after(hit)?.end ?? Infinity;
    let left = minutes * MINUTE;
    for (const { start, end } of this.sessions.slice(this.#placeOf(hit))) {
      const from = Math.min(Math.max(start, hit), end);
      if (left <= end - from) return from + left;
      left -= end - from;
    }
    return Infinity;
  }
}
