// Polls the monitor and fills in the page. What comes from the receiver is only ever set as text.

import {
  AMBER, BLUE, GREEN, GREY, RED, Spectrum, drawConstellation, drawHistory, scaled,
} from "./monitor_plots.js";

const POLL_MS = 200, TIMEOUT_MS = 1700;
const STATUSES = {
  "receiving": ["Receiving", "good", ""],
  "shed": ["Shedding frames", "bad",
    "Frames come faster than this computer can decode them, so some are dropped. Lower the symbol " +
    "rate, or give the receiver a core of its own."],
  "late": ["Frames are late", "bad",
    "Frames miss their budget, as the receiver is overloaded or kept off its core. Raise --budget, " +
    "lower the symbol rate, or give it a core of its own."],
  "reduced": ["Lists are cut", "fair",
    "The budget leaves no time for the whole list, so more frames fail than need to. Raise " +
    "--budget, lower the symbol rate, or choose a cheaper decoder."],
  "failing": ["Frames fail", "bad",
    "Most frames fail their CRC. The signal is too weak, or is noise, or the two ends' codes differ."],
  "unchecked": ["Unchecked", "fair",
    "The code has no CRC, so it is unknown whether these frames are right."],
  "no frames": ["No frames", "fair",
    "Samples arrive, but no frames are found. Check the antenna, the frequency and the symbol rate."],
  "no samples": ["No samples", "fair", "The receiver is running, but no samples reach it."],
  "waiting": ["Waiting", "fair",
    "No receiver publishes on ADDRESS yet. Start one, or give the monitor its --publish address."],
  "lost": ["Receiver stopped", "bad",
    "The receiver on ADDRESS has gone quiet. This page carries on when it is back."],
  "offline": ["Monitor stopped", "bad",
    "The monitor does not answer. This page carries on when it is back."],
};

const spectrum = new Spectrum();
const find = (selector) => document.querySelector(selector);
const whole = (value) => Math.round(value).toLocaleString("en");
const plain = (value) => (value >= 100 ? whole(value) : scaled(value));
const fixed = (value) => value.toFixed(1).replace("-", "−");
const known = (value, spell, otherwise = "") => (value == null ? otherwise : spell(value));
const grade = (percent) => known(percent, (p) => (p <= 1 ? "good" : p <= 10 ? "fair" : "bad"));

function latencyMood(now, budgetMs) {
  const mood = grade(now.late_percent + now.shed_percent);
  return mood === "good" && now.max_ms > budgetMs ? "fair" : mood;
}

function card(id, state, { value, spell, note = "", mood = "", blank = "–", ...plot }) {
  const age = state.frames_stale && known(state.frames_age_s, (s) => `last frame ${whole(s)} s ago`);
  find(`#${id}`).classList.toggle("stale", state.frames_stale);
  find(`#${id} strong`).textContent = known(value, spell, blank);
  find(`#${id} strong`).className = state.frames_stale ? "" : mood;
  find(`#${id} p`).textContent = age || note;
  drawHistory(find(`#${id} canvas`), state, plot);
}

function showCards(state) {
  const now = state.reading, budgetMs = state.budget_s && 1000 * state.budget_s;
  const ratios = state.history.flatMap((point) => point.esn0_db ?? []);
  card("esn0", state, {
    value: now.esn0_db, spell: (db) => `${fixed(db)} dB`,
    note: ratios.length ? `best ${fixed(Math.max(...ratios))} dB` : "",
    lines: [["esn0_db", GREEN]], span: 3,
  });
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
    value: now.offset_hz, spell: (hertz) => scaled(hertz, "Hz", Math.abs(hertz) < 1e3 ? 3 : 4),
    note: now.frames && now.offset_hz === null ? "this flowgraph has none" : "",
    lines: [["offset_hz", BLUE]], span: 20,
  });
  const late = now.late_percent ? `, ${plain(now.late_percent)}% late` : "";
  card("latency", state, {
    value: now.p50_ms, spell: (ms) => `${plain(ms)} · ${plain(now.max_ms ?? ms)} ms`,
    note: budgetMs ? `budget ${plain(budgetMs)} ms${late}` : "no budget",
    mood: budgetMs ? latencyMood(now, budgetMs) : "",
    lines: [["max_ms", GREY], ["p50_ms", BLUE]], limit: budgetMs || undefined, least: 0.1,
  });
  card("list", state, {
    value: now.list_size, spell: plain,
    note: known(state.list_size, (size) => `on average, of ${size} allowed`),
    mood: now.reduced_percent > 1 ? "fair" : "",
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
  const totals = Object.entries(troubles).filter(([, count]) => count);
  find("#totals").textContent = known(state.frames, (frames) =>
    [["frames", frames], ...totals].map(([name, count]) => `${whole(count)} ${name}`).join(" · "));
}

function showReceivers({ receiver, receivers }) {
  const menu = find("#receiver");
  menu.hidden = receivers.length < 2;
  if (String([...menu.options].map((option) => option.value)) !== String(receivers)) {
    menu.replaceChildren(...receivers.map((name) => new Option(name)));
  }
  if (document.activeElement !== menu) menu.value = receiver;
}

function showCells(cells = []) {
  const hertz = (value) => scaled(value, "Hz", 5);
  const spellings = [String, String, hertz, hertz, (db) => `${fixed(db)} dB`, hertz, whole];
  find("#cells").hidden = !cells.length;
  find("#cells tbody").replaceChildren();
  for (const cell of cells) {
    const row = find("#cells tbody").insertRow();
    cell.forEach((value, at) => { row.insertCell().textContent = known(value, spellings[at]); });
  }
}

function showStatus({ status, address, problem }) {
  const [text, mood, usual] = STATUSES[status];
  const advice = problem || usual.replace("ADDRESS", () => address ?? "this machine");
  if (find("#status").textContent !== text) find("#status").textContent = text;
  find("#status").className = mood;
  find("#advice").textContent = advice;
  find("#advice").hidden = !advice;
}

async function poll(before) {
  const query = new URLSearchParams({ receiver: location.hash.slice(1) });
  const state = await fetch(`state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) })
    .then((response) => response.json())
    .catch(() => null);
  setTimeout(poll, POLL_MS, state ?? before);
  showStatus(state ?? { status: "offline" });
  if (state) {
    showReceivers(state);
    showHeader(state);
    showSignal(state, before);
    showCards(state);
    showCells(state.cells);
  } else {
    for (const section of document.querySelectorAll("section")) section.classList.add("stale");
    for (const reading of document.querySelectorAll("strong")) reading.textContent = "–";
  }
}

// The choice stands in the address, so that each receiver can have a tab of its own.
find("#receiver").onchange = (event) => { location.hash = event.target.value; };
poll({});
