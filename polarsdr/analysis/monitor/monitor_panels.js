// Messages, a modem, senders and cells. Names from the air are only ever set as text.

import { scaled } from "./monitor_plots.js";
import { ago, counted, decibels, find, fixed, known, plain, whole } from "./monitor_text.js";

const CELL_COLOURS = ["#4fd6a0", "#5cb8ff", "#f5b94d", "#e58fd0", "#ff7a68", "#b3a1ff", "#d8e07a"];
const hertz = (value) => scaled(value, "Hz", 5);
const bytes = (value) => scaled(value, "B");
const senderName = (id) => id || "no id";

// Each column has its title, key and spelling. A phone leaves out the minor ones.
const STATION_COLUMNS = [
  ["Sender", "name", String], ["Heard", "last_heard_s", ago], ["Es/N0", "esn0_db", decibels],
  ["Mode", "mode", String], ["Level", "level_dbfs", (db) => `${fixed(db)} dBFS`, "minor"],
  ["Offset", "offset_hz", hertz, "minor"], ["Frames", "frames", whole, "minor"],
  ["Messages", "messages", whole, "minor"],
];
const CELL_COLUMNS = [
  ["Cell", "pci", String], ["Beam", "ssb_index", String], ["Heard", "last_heard_s", ago],
  ["SNR", "snr_db", decibels], ["Offset", "ssb_offset_hz", hertz, "minor"],
  ["Spacing", "scs_hz", hertz, "minor"], ["Frequency error", "cfo_hz", hertz, "minor"],
  ["Blocks", "blocks", whole, "minor"], ["Failed", "blocks_failed", whole],
];

let chosenNumber = null;

export const cellColour = (cell) => CELL_COLOURS[cell.number % CELL_COLOURS.length];
export const chosenCell = (cells) => cells.find((cell) => cell.number === chosenNumber) ?? cells[0];

function fill(id, answer, details, mood = "") {
  find(`#${id} strong`).textContent = answer;
  find(`#${id} strong`).className = mood;
  find(`#${id} p`).textContent = details.filter(Boolean).join(" · ");
}

// Rows and cells are kept from one time to the next, so that a tap on one is not lost.
function fillTable(id, columns, items, silentS) {
  const table = find(`#${id} table`), body = table.tBodies[0] ?? table.createTBody();
  const head = table.createTHead().rows[0] ?? table.tHead.insertRow();
  const put = (row, tag, texts) => texts.forEach((text, at) => {
    const cell = row.cells[at] ?? row.appendChild(document.createElement(tag));
    if (cell.textContent !== text) cell.textContent = text;
    cell.className = columns[at][3] ?? "";
  });
  table.hidden = !items.length;
  put(head, "th", columns.map(([title]) => title));
  while (body.rows.length > items.length) body.deleteRow(-1);
  return items.map((item, at) => {
    const aged = { ...item, last_heard_s: known(item.last_heard_s, (s) => s + silentS, null) };
    const row = body.rows[at] ?? body.insertRow();
    put(row, "td", columns.map(([, key, spell]) => known(aged[key], spell, "–")));
    return row;
  });
}

function showMessages({ counts, messages_lost: lost, file, ended, status }) {
  const [complete, dropped] = [counts.messages_complete, counts.messages_dropped];
  const others = counted({
    "arriving": !ended && counts.messages_arriving, "of other senders": counts.messages_foreign,
    "dropped by the output": dropped,
  });
  const mood = status.endsWith("ing messages") ? "bad" : lost || dropped ? "fair" : "";
  const details = [known(counts.bytes_received, bytes), ...others];
  fill("messages", `${whole(complete)} whole · ${whole(lost)} lost`, details, mood);
  find("#file").style.visibility = file ? "" : "hidden";
  if (file) {
    const share = file.bytes_held / file.bytes;
    find("#file progress").value = share;
    find("#file span").textContent = `${Math.floor(100 * share)}% of ${bytes(file.bytes)}`;
  }
}

function showModem(modem) {
  const troubles = counted({ "unsent": modem.messages_unsent, "dropped": modem.messages_dropped });
  fill("sending", `${whole(modem.messages_sent)} sent · ${whole(modem.messages_waiting)} waiting`, [
    known(modem.bytes_sent, bytes), ...troubles, modem.mode,
    known(modem.airtime_seconds, (seconds) => `${plain(seconds)} s on the air`),
  ], troubles.length ? "fair" : "");
  fill("channel", `${plain(modem.busy_percent)}%`, [
    "of the last 10 s", known(modem.busy_seconds, (seconds) => `${plain(seconds)} s in all`),
    ...counted({ "waits for a free channel": modem.deferrals }),
  ]);
}

function showStations({ stations, foreign_link_ids: others, modem }, silentS) {
  const named = stations.map((each) => ({
    ...each, name: each.link_id || `no id ${each.run}`.trim(),
  }));
  fillTable("stations", STATION_COLUMNS.slice(0, modem ? undefined : -2), named, silentS);
  find("#stations p").textContent = others.length
    ? `Left out by --link-id: ${others.map(senderName).join(", ")}`
    : stations.length ? "" : "None yet";
}

function showCells({ cells, counts, samples_stale: stale }, silentS) {
  const shown = cells.map((cell) => (stale ? { ...cell, snr_db: null } : cell));
  fillTable("cells", CELL_COLUMNS, shown, silentS).forEach((row, at) => {
    row.style.setProperty("--curve", cellColour(cells[at]));
    row.classList.toggle("chosen", cells[at] === chosenCell(cells));
    row.classList.toggle("gone", shown[at].snr_db === null);
    row.onclick = () => { chosenNumber = cells[at].number; };
  });
  const advice = cells.length > 1 ? "Choose a row to aim at that cell. " : "";
  const attempts = known(counts.search_attempts, (count) =>
    `The search has tried ${whole(count)} guesses that were no cell.`);
  find("#cells p").textContent = advice + attempts;
}

export function showPanels(state) {
  const isLink = state.counts?.messages_complete != null;
  const silentS = state.is_heard ? 0 : state.silent_s;
  find("#messages").hidden = find("#stations").hidden = !isLink;
  find("#sending").hidden = find("#channel").hidden = !state.modem;
  find("#cells").hidden = !state.cells;
  if (isLink) {
    showMessages(state);
    showStations(state, silentS);
  }
  if (state.modem) showModem(state.modem);
  if (state.cells) showCells(state, silentS);
}
