// Formats numbers for the page.

// 1500 with the unit "Hz" reads "1.5 kHz".
export function scaled(value, unit = "", digits = 3) {
  const size = Math.abs(value);
  const [factor, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([f]) => size >= f) ?? [1, ""];
  const number = String(Number((value / factor).toPrecision(digits))).replace("-", "−");
  return unit ? `${number} ${prefix}${unit}` : `${number}${prefix}`;
}

export const find = (selector) => document.querySelector(selector);
export const integer = (value) => Math.round(value).toLocaleString("en");
export const rounded = (value) => (value >= 100 ? integer(value) : scaled(value));
export const fixed = (value) => value.toFixed(1).replace("-", "−");
export const decibels = (value) => `${fixed(value)} dB`;
export const ifKnown = (value, format, otherwise = "") =>
  (value == null ? otherwise : format(value));

export function ago(seconds) {
  if (seconds < 1) return "now";
  const [size, unit] = [[3600, "h"], [60, "min"]].find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${integer(seconds / size)} ${unit} ago`;
}

// { failed: 2, shed: 0 } reads ["2 failed"].
export function nonZeroCounts(counts) {
  return Object.entries(counts)
    .filter(([, count]) => count)
    .map(([name, count]) => `${integer(count)} ${name}`);
}
