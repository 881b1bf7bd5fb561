// Reads what was typed. Anything that could mean two things is refused, with both readings.

export class Unreadable extends Error {}

const DECIMAL = /^([+-]?(?:\d+\.?\d*|\.\d+))(?:e([+-]?\d{1,3}))?$/i;
const LIKE_THOUSANDS = /^[1-9]\d{0,2}\.\d{3}$/;
const ISO_DATE = /^\d{4}-\d\d-\d\d$/;
const TIMESTAMP = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?) ?(Z|[+-]\d\d:\d\d)$/;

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

export function number(text) {
  if (text.includes("%")) throw new Unreadable("This is not a percentage. Type a plain number.");
  if (LIKE_THOUSANDS.test(text)) {
    throw new Unreadable(`This reads two ways. Type ${text.replace(".", "")}, or ${text}0 for the decimal.`);
  }
  return decimal(text);
}

export function positive(text) {
  const value = number(text);
  if (value <= 0) throw new Unreadable("Must be above 0.");
  return value;
}

export function whole(text) {
  if (!/^\d{1,15}$|^\de\d$/.test(text)) throw new Unreadable("Type a whole number, in digits alone.");
  return Number(text);
}

/** Limits are in percent. A value under `doubtfulBelow` looks like a decimal, so it needs its % sign. */
export function percentage({ least, most, doubtfulBelow }) {
  return (text) => {
    const digits = text.replace(/\s*%$/, "");
    const typed = decimal(digits);
    if (digits === text && typed !== 0 && Math.abs(typed) < doubtfulBelow) {
      const scaled = decimal(digits, 2);
      throw new Unreadable(`This field is in percent. Type ${scaled} for ${scaled}%, or ${typed}% with its sign.`);
    }
    if (typed < least || typed > most) throw new Unreadable(`Must be from ${least}% to ${most}%.`);
    return decimal(digits, -2);
  };
}

export const rate = percentage({ least: -100, most: 100, doubtfulBelow: 0.1 });
export const volatility = percentage({ least: 0, most: 500, doubtfulBelow: 1 });
export const buffer = percentage({ least: 0, most: 99, doubtfulBelow: 0.5 });

export function date(text) {
  if (!ISO_DATE.test(text)) throw new Unreadable("Write the date as YYYY-MM-DD.");
  return text;
}

/** Between commas, semicolons or spaces, as a pasted column or row arrives. */
export const dates = (text) => text.split(/[\s,;]+/).filter(Boolean).map(date).join(",");

export function timestamp(text) {
  const match = TIMESTAMP.exec(text);
  if (!match) throw new Unreadable("Write the date, time and zone, as in 2026-12-18 17:15 +01:00.");
  const [, day, time, zone] = match;
  return `${day}T${time.padEnd(8, ":00")}${zone}`;
}

export function expiry(text) {
  const nights = /^(\d+) ?nights?$/i.exec(text);
  if (nights) return { nights: Number(nights[1]) };
  if (TIMESTAMP.test(text)) return timestamp(text);
  if (!ISO_DATE.test(text)) throw new Unreadable("Write YYYY-MM-DD, or a count such as 20 nights.");
  return text;
}
