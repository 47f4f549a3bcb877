// Polls the monitor and fills in the page. What comes from the receiver is only ever set as text.

import {
  AMBER, BLUE, GREEN, GREY, RED, Spectrum, drawConstellation, drawHistory, scaled,
} from "./monitor_plots.js";
import { cellColour, chosenCell, showPanels } from "./monitor_panels.js";
import { STATUSES } from "./monitor_statuses.js";
import { counted, decibels, find, fixed, known, plain, whole } from "./monitor_text.js";

const POLL_MS = 200, TIMEOUT_MS = 1700;

const spectrum = new Spectrum();
const grade = (percent) => known(percent, (p) => (p <= 1 ? "good" : p <= 10 ? "fair" : "bad"));

function card(id, state, { value, spell, note = "", mood = "", blank = "–", ...plot }) {
  const age = state.frames_stale && known(state.frames_age_s, (s) => `last frame ${whole(s)} s ago`);
  find(`#${id}`).classList.toggle("stale", state.frames_stale);
  find(`#${id} strong`).textContent = known(value, spell, blank);
  find(`#${id} strong`).className = state.frames_stale ? "" : mood;
  find(`#${id} p`).textContent = age || note;
  drawHistory(find(`#${id} canvas`), state, plot);
}

function showRatio(state) {
  const cells = state.cells ?? [], cell = chosenCell(cells);
  const key = state.cells ? `cell${cell?.number}` : "esn0_db";
  const ratios = state.history.flatMap((point) => point[key] ?? []);
  const curves = cells.toSorted((a, b) => (a === cell) - (b === cell))
    .map((each) => [`cell${each.number}`, cellColour(each)]);
  find("#esn0 h2").textContent = cell
    ? `SNR of cell ${cell.pci}, beam ${cell.ssb_index}` : "Signal-to-noise ratio, Es/N0";
  // A mean over several cells would belong to none of them.
  card("esn0", state, {
    value: state.cells ? (state.is_heard ? cell?.snr_db : null) : state.reading.esn0_db,
    spell: decibels, blank: cell && state.is_heard ? "gone" : "–",
    note: ratios.length ? `best ${decibels(Math.max(...ratios))}` : "",
    lines: state.cells ? curves : [[key, GREEN]], span: 3,
  });
}

function showCards(state) {
  const now = state.reading, budgetMs = state.budget_s && 1000 * state.budget_s;
  showRatio(state);
  card("rate", state, {
    value: now.frame_rate, spell: (rate) => `${plain(rate)} /s`,
    note: known(now.good_rate, (rate) => `${plain(rate)} good`),
    lines: [["frame_rate", GREY], ["good_rate", BLUE]],
  });
  card("errors", state, {
    value: now.error_percent, spell: (percent) => `${plain(percent)}%`,
    note: now.shed_percent ? `${plain(now.shed_percent)}% shed` : "",
    mood: grade(now.error_percent), blank: now.frames ? "unknown" : "–",
    lines: [...(state.frames_shed ? [["shed_percent", AMBER]] : []), ["error_percent", RED]],
  });
  card("offset", state, {
    value: state.cells ? chosenCell(state.cells)?.cfo_hz : now.offset_hz,
    spell: (hertz) => scaled(hertz, "Hz", Math.abs(hertz) < 1e3 ? 3 : 4),
    note: now.frames && now.offset_hz === null ? "this flowgraph has none" : "",
    lines: [[state.cells ? `cfo${chosenCell(state.cells)?.number}` : "offset_hz", BLUE]], span: 20,
  });
  const late = now.late_percent ? `, ${plain(now.late_percent)}% late` : "";
  card("latency", state, {
    value: now.p50_ms, spell: (ms) => `${plain(ms)} · ${plain(now.max_ms ?? ms)} ms`,
    note: budgetMs ? `budget ${plain(budgetMs)} ms${late}` : "no budget",
    mood: budgetMs ? grade(now.late_percent + now.shed_percent) : "",
    lines: [["max_ms", GREY], ["p50_ms", BLUE]], limit: budgetMs || undefined, least: 0.1,
  });
  card("list", state, {
    value: now.list_size, spell: plain,
    note: known(state.list_size, (size) => `on average, of ${size} allowed`),
    mood: state.status === "reduced" ? "fair" : "",
    lines: [["list_size", BLUE]], least: state.list_size ?? 1,
  });
  card("work", state, {
    value: now.llr_updates, spell: plain, note: "LLR updates a frame",
    lines: [["llr_updates", BLUE]],
  });
}

function showSignal(state, before) {
  if (state.run !== before.run) spectrum.clear();
  if (state.spectrum_db && state.samples !== before.samples) spectrum.add(state.spectrum_db);
  spectrum.draw(find("#spectrum canvas"), state);
  const scale = state.sample_rate ? "" : "; in cycles per sample";
  find("#spectrum p").textContent = known(state.level_db, (db) => `level ${fixed(db)} dBFS${scale}`);
  find("#spectrum").classList.toggle("stale", state.samples_stale);
  find("#constellation").classList.toggle("stale", state.frames_stale);
  drawConstellation(find("#constellation canvas"), state.symbols);
  find("#constellation p").textContent = state.symbols.length
    ? `${whole(state.symbols.length)} symbols` : "no frames";
}

function showHeader(state) {
  const about = [
    state.name, state.decoder, state.list_size && `list ${state.list_size}`,
    state.frequency_hz && scaled(state.frequency_hz, "Hz", 9),
    state.sample_rate && scaled(state.sample_rate, "S/s", 6),
  ];
  find("#about").textContent = about.filter(Boolean).join(" · ");
  const troubles = {
    "rescued": state.frames_rescued, "failed": state.frames_failed, "shed": state.frames_shed,
    "late": state.deadline_misses, "samples lost": state.samples_lost,
  };
  find("#totals").textContent = known(state.frames, (frames) =>
    [`${whole(frames)} frames`, ...counted(troubles)].join(" · "));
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
  const [text, mood, usual] = STATUSES[state.status], { samples, samples_lost: lost } = state.lately;
  const words = {
    ADDRESS: state.address ?? "this machine", ERRORS: state.errors, WANTED: state.wanted_link_id,
    SHARE: lost && `${plain((100 * lost) / (lost + samples))}%`,
  };
  const advice = state.problem || usual.replace(/[A-Z]{5,}/g, (word) => words[word]);
  if (find("#status").textContent !== text) find("#status").textContent = text;
  if (find("#advice").textContent !== advice) find("#advice").textContent = advice;
  find("#status").className = mood;
  find("#advice").className = state.problem ? "bad" : mood;
}

async function poll(before) {
  const query = new URLSearchParams({ receiver: location.hash.slice(1) });
  const state = await fetch(`state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  setTimeout(poll, POLL_MS, state ?? before);
  showStatus(state ?? { status: "offline", lately: {} });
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
