// Reads what was typed. Anything that could mean two things is refused, with both readings.
// A reader's `write` is its inverse, which fills a field from a request. Without one, `String` serves.

export class Unreadable extends Error {}

const DECIMAL = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?$/i;
const LIKE_THOUSANDS = /^[1-9]\d{0,2}\.\d{3}$/;
const ISO_DATE = /^\d{4}-\d\d-\d\d$/;
const TIMESTAMP = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|[+-]\d\d:\d\d)$/;

export const reader = (read, write) => Object.assign(read, { write });

/** Shifting the exponent keeps 1.1% as 0.011, where dividing by 100 would not. */
function decimal(text, shift = 0) {
  if (/\d[,'’\s]+\d|^[+-]?,\d/.test(text)) {
    throw new Unreadable("Use a decimal point and no thousands mark, as in 24000.5.");
  }
  const match = DECIMAL.exec(text.replace("−", "-"));
  const value = match ? Number(`${match[1]}e${Number(match[2] ?? 0) + shift}`) : NaN;
  if (!Number.isFinite(value)) throw new Unreadable("Type a number.");
  return value;
}

export const number = reader(
  (text) => {
    if (text.includes("%")) throw new Unreadable("This is not a percentage. Type a plain number.");
    if (LIKE_THOUSANDS.test(text)) {
      throw new Unreadable(`This reads two ways. Type ${text.replace(".", "")}, or ${text}0 for the decimal.`);
    }
    return decimal(text);
  },
  (value) => (LIKE_THOUSANDS.test(value) ? `${value}0` : String(value)),
);

const bounded = (isAllowed, complaint) =>
  reader((text) => {
    const value = number(text);
    if (!isAllowed(value)) throw new Unreadable(complaint);
    return value;
  }, number.write);

export const positive = bounded((value) => value > 0, "Must be above 0.");
export const amount = bounded((value) => value >= 0, "Must be 0 or more.");

export function whole(text) {
  if (!/^\d{1,15}$|^\de\d$/.test(text)) throw new Unreadable("Type a whole number, in digits alone.");
  return Number(text);
}

/** Limits are in percent. A value under `doubtfulBelow` looks like a decimal, so it needs its % sign. */
export function percentage({ min, max, doubtfulBelow }) {
  const isDoubtful = (typed) => typed !== 0 && Math.abs(typed) < doubtfulBelow;
  const read = (text) => {
    const digits = text.replace(/\s*%$/, "");
    const typed = decimal(digits);
    if (digits === text && isDoubtful(typed)) {
      const scaled = decimal(digits, 2);
      throw new Unreadable(`This field is in percent. Type ${scaled} for ${scaled}%, or ${typed}% with its sign.`);
    }
    if (typed < min || typed > max) throw new Unreadable(`Must be from ${min}% to ${max}%.`);
    return decimal(digits, -2);
  };
  return reader(read, (value) => {
    const typed = decimal(String(value), 2);
    return isDoubtful(typed) ? `${typed}%` : String(typed);
  });
}

export const rate = percentage({ min: -100, max: 100, doubtfulBelow: 0.1 });
export const volatility = percentage({ min: 0, max: 500, doubtfulBelow: 1 });
export const buffer = percentage({ min: 0, max: 99, doubtfulBelow: 0.5 });
export const share = percentage({ min: 0, max: 100, doubtfulBelow: 1.01 });

/** For a choice between "" and "yes". */
export const flag = reader((text) => text === "yes", (value) => (value ? "yes" : ""));

export function date(text) {
  const isReal = ISO_DATE.test(text) && new Date(text).toJSON()?.startsWith(text);
  if (!isReal) throw new Unreadable(`"${text}" is not a date. Write it as YYYY-MM-DD.`);
  return text;
}

export function timeOfDay(text) {
  if (!/^(([01]?\d|2[0-3]):[0-5]\d|24:00)$/.test(text)) throw new Unreadable("Write the time as HH:MM, such as 08:00.");
  return text.padStart(5, "0");
}

export const timestamp = reader(
  (text) => {
    const match = TIMESTAMP.exec(text);
    if (!match) throw new Unreadable("Write the date, time and zone, as in 2026-12-18 17:15 +01:00.");
    const [, day, time, zone] = match;
    timeOfDay(time.slice(0, 5));
    return `${date(day)}T${time.padEnd(8, ":00")}${zone}`;
  },
  (value) => {
    const [, day, time, zone] = TIMESTAMP.exec(value) ?? [];
    return day ? `${day} ${time.replace(/(:\d\d):00$/, "$1")} ${zone}` : String(value);
  },
);

/** A date, a timestamp, or a count of nights or of years from now. */
export const when = reader(
  (text) => {
    const [, count, unit] = /^(\S+?) ?(night|year)s?$/i.exec(text) ?? [];
    if (unit) return unit.toLowerCase() === "night" ? { nights: whole(count) } : decimal(count);
    if (TIMESTAMP.test(text)) return timestamp(text);
    if (!ISO_DATE.test(text)) throw new Unreadable(`"${text}" is not a date. Write YYYY-MM-DD, 20 nights or 0.5 years.`);
    return date(text);
  },
  (value) => {
    const [count, unit] = typeof value === "number" ? [value, "year"] : [value.nights, "night"];
    return count === undefined ? timestamp.write(value) : `${count} ${unit}${count === 1 ? "" : "s"}`;
  },
);

/** Between commas, semicolons or spaces, as a pasted column or row arrives. */
export const dates = reader(
  (text) => text.split(/[\s,;]+/).filter(Boolean).map(date),
  (values) => values.join(", "),
);

/** Entries between semicolons. A complaint names its entry. */
export function listOf(entry) {
  const readEntry = (text) => {
    try {
      return entry(text);
    } catch (error) {
      if (error instanceof Unreadable && !error.message.startsWith(`"${text}"`)) error.message = `In "${text}": ${error.message}`;
      throw error;
    }
  };
  return reader(
    (text) => text.split(/;|,\s/).map((each) => each.trim()).filter(Boolean).map(readEntry),
    (values) => values.map(entry.write).join("; "),
  );
}

/** Splits an entry such as "2027-02-08 0.26" at its last space. */
export function whenAndSize(text, example) {
  const [, moment, size] = /^(.+?):?\s+(\S+(?: ?%)?)$/.exec(text) ?? [];
  if (!size) throw new Unreadable(`Write a date and a size, as in ${example}.`);
  return [when(moment), size];
}

/** One value, or steps such as "2 until 2027-01-15; 2.5 until 2027-06-18". */
export function curveOf(value) {
  const steps = listOf(
    reader(
      (text) => {
        const [level, until] = text.split(/\s+until\s+/i);
        if (!until) throw new Unreadable("Give each step its end, as in 2 until 2027-01-15.");
        return { until: when(until), value: value(level) };
      },
      (step) => `${value.write(step.value)} until ${when.write(step.until)}`,
    ),
  );
  return reader(
    (text) => (/until|;/i.test(text) ? steps(text) : value(text)),
    (given) => (Array.isArray(given) ? steps.write(given) : value.write(given)),
  );
}

export function json(text) {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Unreadable(`This is not JSON. ${error.message}`);
  }
}
