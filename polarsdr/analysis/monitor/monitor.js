// Polls the monitor and fills in the page. What comes from the receiver is only ever set as text.

import {
  AMBER, BLUE, GREEN, GREY, RED, Spectrum, drawConstellation, drawHistory,
} from "./monitor_plots.js";
import { cellColour, chosenCell, showPanels } from "./monitor_panels.js";
import { STATUSES } from "./monitor_statuses.js";
import {
  ago, decibels, find, fixed, ifKnown, integer, nonZeroCounts, rounded, scaled,
} from "./monitor_text.js";

const POLL_MS = 200, TIMEOUT_MS = 1700; // together within two seconds
const FEW_PERCENT = 1, MANY_PERCENT = 10; // as in status.py

const spectrum = new Spectrum();

function lossSeverity(percent) {
  if (percent == null) return "";
  if (percent <= FEW_PERCENT) return "good";
  return percent <= MANY_PERCENT ? "fair" : "bad";
}

// Fills one card: its large value, its note, and its plot, which takes the remaining options.
function card(id, state, { value, format, note = "", severity = "", blank = "–", ...plot }) {
  const age = state.frames_stale && ifKnown(state.frames_age_s, (s) => `as of ${ago(s)}`);
  find(`#${id}`).classList.toggle("stale", state.frames_stale);
  find(`#${id} strong`).textContent = ifKnown(value, format, blank);
  find(`#${id} strong`).className = state.frames_stale ? "" : severity;
  find(`#${id} p`).textContent = age || note;
  drawHistory(find(`#${id} canvas`), state, plot);
}

function showSnr(state) {
  const cells = state.cells ?? [], cell = chosenCell(cells);
  const key = state.cells ? `cell${cell?.number}` : "esn0_db";
  const snrs = state.history.flatMap((point) => point[key] ?? []);
  const curves = cells.toSorted((a, b) => (a === cell) - (b === cell))
    .map((each) => [`cell${each.number}`, cellColour(each)]);
  find("#esn0 h2").textContent = cell
    ? `SNR of cell ${cell.pci}, beam ${cell.ssb_index}` : "Signal to noise, Es/N0";
  const cellSnr = state.is_heard ? cell?.snr_db : null;
  // A mean over several cells would belong to none of them.
  card("esn0", state, {
    value: state.cells ? cellSnr : state.reading.esn0_db,
    format: decibels, blank: cell && state.is_heard ? "gone" : "–",
    note: snrs.length ? `best ${decibels(Math.max(...snrs))}` : "",
    lines: state.cells ? curves : [[key, GREEN]], span: 3,
  });
}

function showCards(state) {
  const now = state.reading, budgetMs = state.budget_s && 1000 * state.budget_s;
  showSnr(state);
  card("rate", state, {
    value: now.frame_rate, format: (rate) => `${rounded(rate)} /s`,
    note: ifKnown(now.good_rate, (rate) => `${rounded(rate)} good`),
    lines: [["frame_rate", GREY], ["good_rate", BLUE]],
  });
  card("errors", state, {
    value: now.error_percent, format: (percent) => `${rounded(percent)}%`,
    note: now.shed_percent ? `${rounded(now.shed_percent)}% shed` : "",
    severity: lossSeverity(now.error_percent), blank: now.frames ? "unknown" : "–",
    lines: [...(state.frames_shed ? [["shed_percent", AMBER]] : []), ["error_percent", RED]],
  });
  card("offset", state, {
    value: state.cells ? chosenCell(state.cells)?.cfo_hz : now.offset_hz,
    format: (hertz) => scaled(Number(hertz.toFixed(1)), "Hz", Math.abs(hertz) < 1e3 ? 3 : 4),
    note: now.frames && now.offset_hz === null ? "this flowgraph has none" : "",
    lines: [[state.cells ? `cfo${chosenCell(state.cells)?.number}` : "offset_hz", BLUE]], span: 20,
  });
  const late = now.late_percent ? `, ${rounded(now.late_percent)}% late` : "";
  card("latency", state, {
    value: now.p50_ms, format: (ms) => `${rounded(ms)} · ${rounded(now.max_ms ?? ms)} ms`,
    note: budgetMs ? `budget ${rounded(budgetMs)} ms${late}` : "no budget",
    severity: budgetMs ? lossSeverity(now.late_percent + now.shed_percent) : "",
    lines: [["max_ms", GREY], ["p50_ms", BLUE]], limit: budgetMs || undefined, least: 0.1,
  });
  card("list", state, {
    value: now.list_size, format: rounded,
    note: ifKnown(state.list_size, (size) => `on average, of ${size} allowed`),
    severity: state.status === "reduced" ? "fair" : "",
    lines: [["list_size", BLUE]], least: Math.min(state.list_size ?? 1, 8),
  });
  card("work", state, {
    value: now.llr_updates, format: rounded, note: "LLR updates a frame",
    lines: [["llr_updates", BLUE]],
  });
}

function showSignal(state, before) {
  if (state.run !== before.run) spectrum.clear();
  if (state.spectrum_db && state.samples !== before.samples) spectrum.add(state.spectrum_db);
  spectrum.draw(find("#spectrum canvas"), state);
  const scale = state.sample_rate ? "" : "; in cycles per sample";
  find("#spectrum p").textContent =
    ifKnown(state.level_db, (db) => `level ${fixed(db)} dBFS${scale}`);
  find("#spectrum").classList.toggle("stale", state.samples_stale);
  find("#constellation").classList.toggle("stale", state.frames_stale);
  drawConstellation(find("#constellation canvas"), state.symbols);
  find("#constellation p").textContent = state.symbols.length
    ? `${integer(state.symbols.length)} symbols` : "no symbols";
}

function showHeader(state) {
  const about = [
    state.name, state.decoder, state.list_size && `list ${state.list_size}`,
    state.frequency_hz && scaled(state.frequency_hz, "Hz", 9),
    state.sample_rate && scaled(state.sample_rate, "S/s", 6),
  ];
  find("#about").textContent = about.filter(Boolean).join(" · ");
  const losses = {
    "rescued": state.frames_rescued, "failed": state.frames_failed, "shed": state.frames_shed,
    "late": state.deadline_misses, "samples lost": state.samples_lost,
  };
  find("#totals").textContent = ifKnown(state.frames, (frames) =>
    [`${integer(frames)} frames`, ...nonZeroCounts(losses)].join(" · "));
}

function showReceivers({ receiver, receivers }) {
  const menu = find("#receiver");
  menu.hidden = receivers.length < 2;
  if (String([...menu.options].map((option) => option.value)) !== String(receivers)) {
    menu.replaceChildren(...receivers.map((name) => new Option(name)));
  }
  if (document.activeElement !== menu) menu.value = receiver;
}

function showStatus(state) {
  const [text, severity, usual] = STATUSES[state.status];
  const { samples, samples_lost: lost } = state.increase;
  const words = {
    ADDRESS: state.address ?? "this machine", ERRORS: state.errors, WANTED: state.wanted_link_id,
    SHARE: lost && `${rounded((100 * lost) / (lost + samples))}%`,
  };
  const advice = state.problem || usual.replace(/[A-Z]{5,}/g, (word) => words[word]);
  if (find("#status").textContent !== text) find("#status").textContent = text;
  if (find("#advice").textContent !== advice) find("#advice").textContent = advice;
  find("#status").className = severity;
  find("#advice").className = state.problem ? "bad" : severity;
}

async function poll(before) {
  const query = new URLSearchParams({ receiver: location.hash.slice(1) });
  const state = await fetch(`state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  setTimeout(poll, POLL_MS, state ?? before);
  showStatus(state ?? { status: "offline", increase: {} });
  if (state) {
    showReceivers(state);
    showHeader(state);
    showSignal(state, before);
    showCards(state);
    showPanels(state);
  } else {
    for (const section of document.querySelectorAll("section")) section.classList.add("stale");
    for (const reading of document.querySelectorAll("strong")) reading.textContent = "–";
  }
}

// The choice stands in the address, so that each receiver can have a tab of its own.
find("#receiver").onchange = (event) => { location.hash = event.target.value; };
poll({});
