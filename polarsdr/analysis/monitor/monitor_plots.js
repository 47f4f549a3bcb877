// Drawing on the monitor's canvases.

export const BLUE = "#5cb8ff", GREEN = "#4fd6a0", AMBER = "#f5b94d", RED = "#ff7a68";
export const GREY = "#6f7f92";
const LABEL = "#93a1b2", GRID = "#232f3d";
const MARGIN = { left: 44, right: 6, top: 8, bottom: 18 };
const WATERFALL_ROWS = 100;

function round(value, digits) {
  return Number(value.toPrecision(digits));
}

// 1500 with the unit "Hz" reads "1.5 kHz".
export function scaled(value, unit = "", digits = 3) {
  const size = Math.abs(value);
  const [factor, prefix] = [[1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([f]) => size >= f) ?? [1, ""];
  return `${round(value / factor, digits)}${unit && " "}${prefix}${unit}`.replace("-", "−");
}

function ticks(low, high, most) {
  const least = (high - low) / Math.max(2, most), decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `11px ${getComputedStyle(canvas).fontFamily}`;
  pen.textBaseline = "middle";
  pen.lineJoin = pen.lineCap = "round";
  return { pen, width, height };
}

function stroke(pen, points, colour, width = 1) {
  pen.beginPath();
  if (points.length === 1) pen.arc(...points[0], 1, 0, 2 * Math.PI);
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.strokeStyle = colour;
  pen.lineWidth = points.length > 1 ? width : 3;
  pen.stroke();
}

function shade(pen, points, colour, bottom) {
  pen.beginPath();
  for (const [x, y] of [[points[0][0], bottom], ...points, [points.at(-1)[0], bottom]]) {
    pen.lineTo(x, y);
  }
  pen.fillStyle = `${colour}22`;
  pen.fill();
}

function write(pen, text, x, y, align, colour = LABEL) {
  pen.textAlign = align;
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

// Draws the grid and its labels, and returns the functions from values to pixels.
function axes({ pen, width, height }, [left, right], [low, high], xLabel, bottom) {
  const levels = ticks(low, high, (bottom - MARGIN.top) / 18);
  const yLabel = (value) => scaled(value, "", 7);
  const widths = levels.map((value) => pen.measureText(yLabel(value)).width);
  const margin = Math.max(MARGIN.left, ...widths.map((each) => Math.ceil(each) + 9));
  const span = width - margin - MARGIN.right;
  const x = (value) => margin + ((value - left) / (right - left)) * span;
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - MARGIN.top);
  for (const value of levels) {
    stroke(pen, [[x(left), y(value)], [x(right), y(value)]], GRID);
    write(pen, yLabel(value), margin - 7, y(value), "right");
  }
  let taken = -Infinity;
  for (const value of ticks(left, right, Math.max(4, span / 75))) {
    stroke(pen, [[x(value), y(low)], [x(value), y(high)]], GRID);
    const size = pen.measureText(xLabel(value)).width;
    const start = Math.max(2, Math.min(x(value) - size / 2, width - size));
    if (start < taken + 8) continue;
    write(pen, xLabel(value), start, height - 6, "left");
    taken = start + size;
  }
  return { x, y };
}

// `lines` are [key, colour], the foremost last. Without `span`, the axis starts from zero.
export function drawHistory(canvas, state, { lines, span, least = 1, limit }) {
  const area = surface(canvas), { pen } = area, bottom = area.height - MARGIN.bottom;
  // One stall must not flatten all that lies near the limit.
  const capped = (value) => Math.min(value, 3 * (limit ?? Infinity));
  const values = lines.flatMap(([key]) => state.history.flatMap((point) => point[key] ?? []));
  let low = 0, high = 1.12 * Math.max(limit ? 0 : least, limit ?? 0, ...values.map(capped));
  if (span && values.length) {
    const [bottommost, topmost] = [Math.min(...values), Math.max(...values)];
    const half = Math.max(span, 1.25 * (topmost - bottommost)) / 2;
    [low, high] = [(bottommost + topmost) / 2 - half, (bottommost + topmost) / 2 + half];
  }
  const ago = (seconds) => (seconds ? `${scaled(seconds)} s` : "now");
  const { x, y } = axes(area, [-state.history_s, 0], [low, high], ago, bottom);
  for (const [key, colour] of lines) {
    const stretches = [];
    let age = Infinity;
    for (const point of state.history.filter((each) => each[key] != null)) {
      if (age - point.age_s > state.pause_s) stretches.push([]);
      age = point.age_s;
      stretches.at(-1).push([x(-age), y(Math.min(point[key], high))]);
    }
    for (const points of stretches) {
      if (key === lines.at(-1)[0]) shade(pen, points, colour, bottom);
      stroke(pen, points, colour, colour === GREY ? 1 : 1.6);
    }
  }
  if (limit) {
    pen.setLineDash([5, 5]);
    stroke(pen, [[x(-state.history_s), y(limit)], [x(0), y(limit)]], AMBER);
  }
}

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
    const area = surface(canvas), { pen } = area, [newest] = this.#rows;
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
    stroke(pen, trace(peaks), "#46566a");
    shade(pen, trace(newest), BLUE, split);
    stroke(pen, trace(newest), BLUE, 1.2);
    this.#paint(floor, Math.max(floor + 12, ...peaks));
    const waterfall = [x(left), split + 9, x(right) - x(left), end - split - 7];
    pen.fillStyle = "#0e1a30";
    pen.fillRect(...waterfall);
    pen.drawImage(this.#image, ...waterfall);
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

export function drawConstellation(canvas, symbols) {
  const { pen, width, height } = surface(canvas);
  const sizes = symbols.map(([i, q]) => Math.hypot(i, q)).sort((a, b) => a - b);
  const reach = Math.max(2, Math.ceil(2 * (sizes[Math.floor(0.98 * sizes.length)] ?? 0)) / 2);
  if (symbols.length && symbols.every(([, q]) => q === 0)) {
    drawSoftValues({ pen, width, height }, symbols.map(([i]) => i), reach + 0.5);
    return;
  }
  const unit = (Math.min(width, 1.15 * height) / 2 - 2) / reach;
  pen.translate(width / 2, height / 2);
  stroke(pen, [[-width / 2, 0], [width / 2, 0]], GRID);
  stroke(pen, [[0, 6 - height / 2], [0, height / 2 - 4]], GRID);
  pen.beginPath();
  pen.arc(0, 0, unit, 0, 2 * Math.PI);
  pen.stroke();
  write(pen, "I", width / 2 - 2, -8, "right");
  write(pen, "Q", 6, 12 - height / 2, "left");
  pen.fillStyle = `${GREEN}99`;
  for (const [i, q] of symbols) pen.fillRect(i * unit - 1, -q * unit - 1, 2, 2);
}

// Real symbols would all fall on one line, so they pile up as a histogram instead.
function drawSoftValues(area, values, reach) {
  const counts = new Array(40).fill(0), step = (2 * reach) / counts.length;
  for (const value of values.filter((each) => Math.abs(each) < reach)) {
    counts[Math.floor((value + reach) / step)] += 1;
  }
  const top = 20 * Math.ceil(Math.max(1, ...counts) / 20), bottom = area.height - MARGIN.bottom;
  const { x, y } = axes(area, [-reach, reach], [0, top], scaled, bottom);
  area.pen.fillStyle = `${GREEN}bb`;
  counts.forEach((count, bin) => {
    area.pen.fillRect(x(bin * step - reach), y(count), x(step) - x(0) - 1, bottom - y(count));
  });
}
