// Fills the panels of messages, a modem, senders and 5G cells.
// Names from the air are only ever set as text.

import {
  ago, decibels, find, fixed, ifKnown, integer, nonZeroCounts, rounded, scaled,
} from "./monitor_text.js";

const CELL_COLOURS = ["#4fd6a0", "#5cb8ff", "#f5b94d", "#e58fd0", "#ff7a68", "#b3a1ff", "#d8e07a"];
const hertz = (value) => scaled(value, "Hz", 5);
const bytes = (value) => scaled(value, "B");
const senderName = (id) => id || "no id";

// Each column is [title, key, format, class]. A narrow screen hides those of the class "minor".
const STATION_COLUMNS = [
  ["Sender", "name", String], ["Heard", "last_heard_s", ago], ["Es/N0", "esn0_db", decibels],
  ["Mode", "mode", String], ["Level", "level_dbfs", (db) => `${fixed(db)} dBFS`, "minor"],
  ["Offset", "offset_hz", hertz, "minor"],
];
const MODEM_COLUMNS = [
  ...STATION_COLUMNS,
  ["Frames", "frames", integer, "minor"], ["Messages", "messages", integer, "minor"],
];
const CELL_COLUMNS = [
  ["Cell", "pci", String], ["Beam", "ssb_index", String], ["Heard", "last_heard_s", ago],
  ["SNR", "snr_db", decibels], ["Offset", "ssb_offset_hz", hertz, "minor"],
  ["Spacing", "scs_hz", hertz, "minor"], ["Frequency error", "cfo_hz", hertz, "minor"],
  ["Blocks", "blocks", integer, "minor"], ["Failed", "blocks_failed", integer],
];

let chosenNumber = null;

export const cellColour = (cell) => CELL_COLOURS[cell.number % CELL_COLOURS.length];

// The cell that the user chose, or else the first that is still heard.
export function chosenCell(cells) {
  const chosen = cells.find((cell) => cell.number === chosenNumber);
  return chosen ?? cells.find((cell) => cell.snr_db !== null) ?? cells[0];
}

function fillPanel(id, answer, details, severity = "") {
  find(`#${id} strong`).textContent = answer;
  find(`#${id} strong`).className = severity;
  find(`#${id} p`).textContent = details.filter(Boolean).join(" · ");
}

// Returns the rows. They are reused from one update to the next, so that a tap on one is not lost.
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
    const aged = { ...item, last_heard_s: ifKnown(item.last_heard_s, (s) => s + silentS, null) };
    const row = body.rows[at] ?? body.insertRow();
    put(row, "td", columns.map(([, key, format]) => ifKnown(aged[key], format, "–")));
    return row;
  });
}

function showMessages({ counts, messages_lost: lost, file, ended, status }) {
  const [complete, dropped] = [counts.messages_complete, counts.messages_dropped];
  const others = nonZeroCounts({
    "arriving": !ended && counts.messages_arriving, "of other senders": counts.messages_foreign,
    "dropped by the output": dropped,
  });
  let severity = lost || dropped ? "fair" : "";
  if (status === "losing messages" || status === "dropping messages") severity = "bad";
  const details = [ifKnown(counts.bytes_received, bytes), ...others];
  fillPanel("messages", `${integer(complete)} whole · ${integer(lost)} lost`, details, severity);
  find("#file").style.visibility = file ? "" : "hidden";
  if (file) {
    const share = file.bytes_held / file.bytes;
    find("#file progress").value = share;
    find("#file span").textContent = `${Math.floor(100 * share)}% of ${bytes(file.bytes)}`;
  }
}

function showModem(modem) {
  const { messages_sent: sent, messages_waiting: waiting } = modem;
  const losses = nonZeroCounts({ unsent: modem.messages_unsent, dropped: modem.messages_dropped });
  fillPanel("sending", `${integer(sent)} sent · ${integer(waiting)} waiting`, [
    ifKnown(modem.bytes_sent, bytes), ...losses, modem.mode,
    ifKnown(modem.airtime_seconds, (seconds) => `${rounded(seconds)} s on the air`),
  ], losses.length ? "fair" : "");
  fillPanel("channel", `${rounded(modem.busy_percent)}%`, [
    "of the last 10 s", ifKnown(modem.busy_seconds, (seconds) => `${rounded(seconds)} s in all`),
    ...nonZeroCounts({ "waits for a free channel": modem.deferrals }),
  ]);
}

function showStations({ stations, foreign_link_ids: others, modem }, silentS) {
  const named = stations.map((each) => ({
    ...each, name: each.link_id || `no id ${each.run}`.trim(),
  }));
  fillTable("stations", modem ? MODEM_COLUMNS : STATION_COLUMNS, named, silentS);
  let note = stations.length ? "" : "A sender is listed with its first message.";
  if (others.length) note = `Left out by --link-id: ${others.map(senderName).join(", ")}`;
  find("#stations p").textContent = note;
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
  const rejected = counts.search_attempts;
  const attempts = rejected ? `The search has rejected ${integer(rejected)} candidates.` : "";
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
