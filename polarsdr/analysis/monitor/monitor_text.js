// Finding the page's parts, and spelling numbers.

import { scaled } from "./monitor_plots.js";

export const find = (selector) => document.querySelector(selector);
export const whole = (value) => Math.round(value).toLocaleString("en");
export const plain = (value) => (value >= 100 ? whole(value) : scaled(value));
export const fixed = (value) => value.toFixed(1).replace("-", "−");
export const decibels = (value) => `${fixed(value)} dB`;
export const known = (value, spell, otherwise = "") => (value == null ? otherwise : spell(value));

export function ago(seconds) {
  if (seconds < 1) return "now";
  const [size, unit] = [[3600, "h"], [60, "min"]].find(([each]) => seconds >= 2 * each) ?? [1, "s"];
  return `${whole(seconds / size)} ${unit} ago`;
}

// { failed: 2, shed: 0 } reads ["2 failed"].
export function counted(counts) {
  return Object.entries(counts).flatMap(([name, count]) => (count ? `${whole(count)} ${name}` : []));
}
