// Numbers for display: always a decimal point, whatever the browser's language, to match what the fields take.

export const ABSENT = "–";

const orAbsent = (format) => (value, digits) => (Number.isFinite(value) ? format(value, digits) : ABSENT);

export const fixed = orAbsent((value, digits) => value.toFixed(digits).replace(/^-(?=[0.]+$)/, ""));

export const significant = orAbsent((value, digits = 4) => {
  if (value === 0) return "0";
  if (Math.abs(value) < 1e-4) return value.toExponential(Math.min(digits - 1, 2));
  return Math.abs(value) >= 10 ** (digits - 1) ? value.toFixed(0) : value.toPrecision(digits);
});

export const money = (value) => fixed(value, 4);

export const signed = orAbsent((value, digits) => (value > 0 ? "+" : "") + fixed(value, digits));

export const percent = orAbsent((value, digits = 2) => `${fixed(100 * value, digits)}%`);

export const level = orAbsent((value) => value.toFixed(value < 10 ? 4 : 2));

export const count = (value) => value.toLocaleString("en-US");

export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;

export function duration(milliseconds) {
  if (milliseconds >= 1000) return `${fixed(milliseconds / 1000, 1)} s`;
  return `${fixed(milliseconds, milliseconds < 10 ? 1 : 0)} ms`;
}

export const words = (name) => name.replaceAll("_", " ");

const wholeNumbers = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0, signDisplay: "negative" });

/** A sum of money or of units, whose small change matters only if it is small itself. */
export const amount = orAbsent((value) => (Math.abs(value) < 100 ? fixed(value, 2).replace(/\.00$/, "") : wholeNumbers.format(value)));
