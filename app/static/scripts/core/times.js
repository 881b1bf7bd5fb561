// Moments as milliseconds since 1970, written in a fixed offset from UTC such as +01:00.

export const MINUTE = 60_000;
export const DAY = 24 * 60 * MINUTE;

const twoDigits = (value) => String(value).padStart(2, "0");

export const zoneOf = (timestamp) => (timestamp.endsWith("Z") ? "+00:00" : timestamp.slice(-6));

/** `{day, time, seconds}` on a wall clock in that zone. */
export function wallClock(moment, zone) {
  const minutes = Number(zone.slice(1, 3)) * 60 + Number(zone.slice(4));
  const text = new Date(moment + (zone.startsWith("-") ? -minutes : minutes) * MINUTE).toISOString();
  return { day: text.slice(0, 10), time: text.slice(11, 16), seconds: text.slice(17, 19) };
}

export function localNow() {
  const now = new Date();
  const minutes = Math.abs(now.getTimezoneOffset());
  const sign = now.getTimezoneOffset() > 0 ? "-" : "+";
  const zone = `${sign}${twoDigits(Math.floor(minutes / 60))}:${twoDigits(minutes % 60)}`;
  const { day, time } = wallClock(now.getTime(), zone);
  return `${day} ${time} ${zone}`;
}
