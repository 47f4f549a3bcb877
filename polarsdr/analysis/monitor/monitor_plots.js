// Draws the monitor's plots: time series, the spectrum with its waterfall, and the constellation.

import { scaled } from "./monitor_text.js";

export const BLUE = "#5cb8ff", GREEN = "#4fd6a0", AMBER = "#f5b94d", RED = "#ff7a68";
export const GREY = "#6f7f92";
const LABEL = "#93a1b2", GRID = "#232f3d";
const MARGIN = { left: 44, right: 6, top: 8, bottom: 18 };
const WATERFALL_ROWS = 100; // 20 s of snapshots, over which the grey trace holds the peaks
const HISTOGRAM_BINS = 40;

// Returns at most about `most` round values between `low` and `high`.
function ticks(low, high, most) {
  const least = (high - low) / Math.max(2, most), decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function clearCanvas(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  context.textBaseline = "middle";
  context.lineJoin = context.lineCap = "round";
  return { context, width, height };
}

function stroke(context, points, colour, width = 1) {
  context.beginPath();
  if (points.length === 1) context.arc(...points[0], 1, 0, 2 * Math.PI);
  for (const [x, y] of points) context.lineTo(x, y);
  context.strokeStyle = colour;
  context.lineWidth = points.length > 1 ? width : 3;
  context.stroke();
}

function shade(context, points, colour, bottom) {
  context.beginPath();
  for (const [x, y] of [[points[0][0], bottom], ...points, [points.at(-1)[0], bottom]]) {
    context.lineTo(x, y);
  }
  context.fillStyle = `${colour}22`;
  context.fill();
}

function write(context, text, x, y, align, colour = LABEL) {
  context.textAlign = align;
  context.fillStyle = colour;
  context.fillText(text, x, y);
}

// Draws the grid and its labels, and returns the functions from values to pixels.
function axes({ context, width, height }, [left, right], [low, high], xLabel, bottom) {
  const levels = ticks(low, high, (bottom - MARGIN.top) / 18);
  const yLabel = (value) => scaled(value, "", 7);
  const widths = levels.map((value) => context.measureText(yLabel(value)).width);
  const margin = Math.max(MARGIN.left, ...widths.map((each) => Math.ceil(each) + 9));
  const span = width - margin - MARGIN.right;
  const x = (value) => margin + ((value - left) / (right - left)) * span;
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);
  for (const value of levels) {
    stroke(context, [[x(left), y(value)], [x(right), y(value)]], GRID);
    write(context, yLabel(value), margin - 7, y(value), "right");
  }
  let usedUpTo = -Infinity;
  for (const value of ticks(left, right, Math.max(4, span / 75))) {
    stroke(context, [[x(value), y(low)], [x(value), y(high)]], GRID);
    const size = context.measureText(xLabel(value)).width;
    const start = Math.max(2, Math.min(x(value) - size / 2, width - size));
    if (start < usedUpTo + 8) continue;
    write(context, xLabel(value), start, height - 6, "left");
    usedUpTo = start + size;
  }
  return { x, y };
}

// Plots keys of the history over time. `lines` are [key, colour], with the foremost last. The y axis
// covers at least `span` around the values, or else runs from zero to at least `least`. `limit` is
// drawn as a dashed line.
export function drawHistory(canvas, state, { lines, span, least = 1, limit }) {
  const area = clearCanvas(canvas), { context } = area, bottom = area.height - MARGIN.bottom;
  // One stall must not flatten all that lies near the limit.
  const capped = (value) => Math.min(value, 3 * (limit ?? Infinity));
  const values = lines.flatMap(([key]) => state.history.flatMap((point) => point[key] ?? []));
  let low = 0, high = 1.12 * Math.max(limit ? 0 : least, limit ?? 0, ...values.map(capped));
  if (span && values.length) {
    const [lowest, highest] = [Math.min(...values), Math.max(...values)];
    const half = Math.max(span, 1.25 * (highest - lowest)) / 2;
    [low, high] = [(lowest + highest) / 2 - half, (lowest + highest) / 2 + half];
  }
  const ago = (seconds) => (seconds ? `${scaled(seconds)} s` : "now");
  const { x, y } = axes(area, [-state.history_s, 0], [low, high], ago, bottom);
  for (const [key, colour] of lines) {
    const segments = [];
    let age = Infinity;
    for (const point of state.history.filter((each) => each[key] != null)) {
      if (age - point.age_s > state.pause_s) segments.push([]);
      age = point.age_s;
      segments.at(-1).push([x(-age), y(Math.min(point[key], high))]);
    }
    for (const points of segments) {
      if (key === lines.at(-1)[0]) shade(context, points, colour, bottom);
      stroke(context, points, colour, colour === GREY ? 1 : 1.6);
    }
  }
  if (limit) {
    context.setLineDash([5, 5]);
    stroke(context, [[x(-state.history_s), y(limit)], [x(0), y(limit)]], AMBER);
  }
}

// The newest spectrum, its recent peaks, and a waterfall.
export class Spectrum {
  #rows = [];
  #image = document.createElement("canvas");

  clear() {
    this.#rows = [];
  }

  add(decibels) {
    this.#rows = [decibels, ...this.#rows.filter((row) => row.length === decibels.length)];
    this.#rows.length = Math.min(this.#rows.length, WATERFALL_ROWS);
  }

  draw(canvas, { real, sample_rate: rate, frequency_hz: centre }) {
    const area = clearCanvas(canvas), { context } = area, [newest] = this.#rows;
    if (!newest) return;
    const peaks = newest.map((_, bin) => Math.max(...this.#rows.map((row) => row[bin])));
    const floor = newest.toSorted((a, b) => a - b)[newest.length >> 3];
    const low = 5 * Math.floor(floor / 5 - 1);
    const high = Math.max(low + 20, 5 * Math.ceil(Math.max(...peaks) / 5 + 0.2));
    const middle = real || !rate ? 0 : (centre ?? 0), half = (rate || 1) / 2;
    const [left, right] = [real ? 0 : middle - half, middle + half];
    const label = (hertz) => (rate ? scaled(hertz, "Hz", 8) : scaled(hertz));
    const end = area.height - MARGIN.bottom, split = Math.round(0.62 * end);
    const { x, y } = axes(area, [left, right], [low, high], label, split);
    const trace = (row) => row.map((value, bin) => [
      x(left + ((right - left) * bin) / row.length), y(Math.max(low, value)),
    ]);
    stroke(context, trace(peaks), "#46566a");
    shade(context, trace(newest), BLUE, split);
    stroke(context, trace(newest), BLUE, 1.2);
    this.#paint(floor, Math.max(floor + 12, ...peaks));
    const waterfall = [x(left), split + 9, x(right) - x(left), end - split - 7];
    context.fillStyle = "#0e1a30";
    context.fillRect(...waterfall);
    context.drawImage(this.#image, ...waterfall);
  }

  #paint(low, high) {
    const pixels = new ImageData(this.#rows[0].length, WATERFALL_ROWS);
    this.#rows.flat().forEach((value, index) => {
      const level = Math.min(1, Math.max(0, (value - low) / (high - low)));
      pixels.data[4 * index] = 14 + 200 * level ** 4;
      pixels.data[4 * index + 1] = 26 + 215 * level ** 1.5;
      pixels.data[4 * index + 2] = 48 + 207 * level ** 0.8;
      pixels.data[4 * index + 3] = 255;
    });
    [this.#image.width, this.#image.height] = [pixels.width, pixels.height];
    this.#image.getContext("2d").putImageData(pixels, 0, 0);
  }
}

// `symbols` are [i, q], near the unit circle.
export function drawConstellation(canvas, symbols) {
  const { context, width, height } = clearCanvas(canvas);
  const sizes = symbols.map(([i, q]) => Math.hypot(i, q)).sort((a, b) => a - b);
  const limit = Math.max(2, Math.ceil(2 * (sizes[Math.floor(0.98 * sizes.length)] ?? 0)) / 2);
  if (symbols.length && symbols.every(([, q]) => q === 0)) {
    drawSoftValues({ context, width, height }, symbols.map(([i]) => i), limit + 0.5);
    return;
  }
  const unit = (Math.min(width, 1.15 * height) / 2 - 2) / limit;
  context.translate(width / 2, height / 2);
  stroke(context, [[-width / 2, 0], [width / 2, 0]], GRID);
  stroke(context, [[0, 6 - height / 2], [0, height / 2 - 4]], GRID);
  context.beginPath();
  context.arc(0, 0, unit, 0, 2 * Math.PI);
  context.stroke();
  write(context, "I", width / 2 - 2, -8, "right");
  write(context, "Q", 6, 12 - height / 2, "left");
  context.fillStyle = `${GREEN}99`;
  for (const [i, q] of symbols) context.fillRect(i * unit - 1, -q * unit - 1, 2, 2);
}

// Real symbols would all fall on one line, so they pile up as a histogram instead.
function drawSoftValues(area, values, limit) {
  const counts = new Array(HISTOGRAM_BINS).fill(0), step = (2 * limit) / counts.length;
  for (const value of values.filter((each) => Math.abs(each) < limit)) {
    counts[Math.floor((value + limit) / step)] += 1;
  }
  const top = 20 * Math.ceil(Math.max(1, ...counts) / 20), bottom = area.height - MARGIN.bottom;
  const { x, y } = axes(area, [-limit, limit], [0, top], scaled, bottom);
  area.context.fillStyle = `${GREEN}bb`;
  counts.forEach((count, bin) => {
    area.context.fillRect(x(bin * step - limit), y(count), x(step) - x(0) - 1, bottom - y(count));
  });
}
