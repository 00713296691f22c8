// The sites of a station that has a tray on each. sites.js offers the same for single sockets.
import { command, inTurn, state } from "./server.js";
import { $, list, put, say } from "./text.js";

const WORDS = {
  empty: "",
  scanned: "",
  skipped: "left empty",
  busy: "",
  pass: "✓ PASS",
  partial: "⚠ PARTIAL",
  fail: "✗ FAIL",
  untested: "⚠ NOT TESTED",
};
const VERDICTS = ["pass", "partial", "fail", "untested"];
const NOT_TO_SHIP = ["partial", "untested"];
const field = $("serial");
let warning = ""; // it stays through further scans, until the operator does something else

// Where a scan goes, and what is said of each answer.
export const scanning = {
  path: "/tray/scan",
  unanswered: "Unless a socket shows it, scan it again.",
  refused: "SCAN NOT TAKEN",
  retest() {
    const advice = "Put it in the marked socket and press Enter again.";
    return markedTray().stage === "done" ? `Sort the other chips first: their verdicts will go. ${advice}` : advice;
  },
  // An operator who has not seen a refusal scans on, and then every serial is one socket early.
  taken(serial, missed) {
    const socket = markedTray().sockets.findIndex((card) => card.serial === serial) + 1;
    if (missed && missed !== serial && !warning) {
      warning = `${missed.slice(0, 64)} was not taken. Check that ${serial} is in socket ${socket}.`;
    }
    return warning;
  },
};

// Whether each tray is free, in order.
export const free = () => state.trays.map((tray) => tray.stage !== "busy");

const markedTray = () => state.trays[state.next - 1];
const count = (tray, cardState) => tray.sockets.filter((socket) => socket.state === cardState).length;
const chips = (number) => (number === 1 ? "1 chip" : `${number} chips`);

// What the operator does.

async function send(path, body, refused) {
  warning = "";
  const answer = await command(path, body);
  if (!answer) say("No answer from the station. Look at the tray on this page before you go on.");
  else say(answer.refused ? `${refused}: ${answer.refused}.` : "");
}

// The message stays: it may be about a serial that waits for its socket.
function mark(site, socket) {
  warning = "";
  return command("/tray/mark", { site, socket });
}

function moveMark(step) {
  inTurn(() => {
    const tray = markedTray();
    const socket = (tray.mark ?? tray.sockets.length + 1) + step;
    if (socket >= 1 && socket <= tray.sockets.length) return mark(state.next, socket);
  });
}

function leaveEmpty() {
  field.value = "";
  inTurn(() => send("/tray/leave-empty", {}, "NOT CHANGED"));
}

function clear(site) {
  inTurn(() => send("/tray/clear", { site }, "NOT CHANGED"));
}

function start(site) {
  inTurn(() => {
    // Otherwise its chip would sit in the tray untested.
    if (field.value.trim()) return say("NOT STARTED: a serial is still in the box. Press Enter, or delete it.");
    return send("/tray/start", { site }, "NOT STARTED");
  });
}

// No Enter starts a tray, since a scanner sends one. While the box holds text, the arrows and Delete edit that.
export function onKey(event) {
  const actions = { F4: () => start(state.next), F8: () => clear(state.next) };
  if (!field.value) {
    Object.assign(actions, { Delete: leaveEmpty, ArrowLeft: () => moveMark(-1), ArrowRight: () => moveMark(1) });
  }
  if (!(event.key in actions) || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  // A held F4 would start the next tray too, and a held Delete would wipe one scan after another.
  if (!event.repeat || event.key.startsWith("Arrow")) actions[event.key]();
}

// What the page shows.

// The children of `parent`, made from a template until there are `number`.
function copies(parent, template, number) {
  while (parent.children.length > number) parent.lastChild.remove();
  while (parent.children.length < number) parent.append($(template).content.firstElementChild.cloneNode(true));
  return parent.children;
}

function fill(element, texts) {
  for (const [part, text] of Object.entries(texts)) put(element.querySelector(`.${part}`), text);
}

function drawSocket(element, socket, number, tray, isNext) {
  let outcome = WORDS[socket.state];
  if (tray.stage === "loading" && isNext) outcome = "▲ NEXT";
  if (tray.stage !== "loading" && socket.state === "empty") outcome = "not scanned";
  const cause = NOT_TO_SHIP.includes(socket.state) ? `DO NOT SHIP. ${socket.detail}` : socket.detail;
  fill(element, {
    number: socket.suspect ? `${number} ⚑` : number,
    outcome,
    "hard-bin": socket.bin.split(" · ")[0],
    chip: socket.serial + (socket.attempt > 1 ? ` · attempt ${socket.attempt}` : ""),
    cause,
  });
  element.title = [socket.bin, cause].filter(Boolean).join("\n");
  element.dataset.state = socket.state;
  element.classList.toggle("marked", isNext);
  element.classList.toggle("suspect", socket.suspect);
}

function statusOf(tray) {
  if (tray.stage === "busy") return "TESTING. Do not touch";
  if (state.dangers.length) return "MAY BE POWERED. Do not touch";
  if (tray.stage === "loading") return `Loading: ${count(tray, "scanned")} of ${tray.sockets.length} scanned`;
  const found = VERDICTS.filter((verdict) => count(tray, verdict));
  return found.map((verdict) => `${WORDS[verdict]} ${count(tray, verdict)}`).join("   ");
}

function drawTray(element, tray, site) {
  const part = (name) => element.querySelector(`.${name}`);
  const isMarked = site === state.next && tray.stage !== "busy";
  const key = (name) => (isMarked ? ` (${name})` : ""); // the keys act on the marked tray
  const scanned = count(tray, "scanned");
  element.dataset.stage = tray.stage;
  element.classList.toggle("marked", isMarked);
  fill(element, {
    name: `Tray ${site}`,
    status: statusOf(tray),
    doing: tray.detail,
    start: `▶ Start ${chips(scanned)}${key("F4")}`,
    clear: `Chips are sorted: clear${key("F8")}`,
  });
  element.querySelector("progress").value = tray.progress;
  list(part("notices"), tray.notices);

  part("leave-empty").hidden = tray.stage !== "loading";
  part("leave-empty").disabled = !isMarked || !tray.mark;
  part("leave-empty").onclick = leaveEmpty;
  part("start").hidden = tray.stage !== "loading";
  part("start").disabled = !scanned || state.phase !== "running";
  part("start").onclick = () => start(site);
  part("clear").hidden = tray.stage !== "done";
  part("clear").onclick = () => clear(site);

  const sockets = copies(part("sockets"), "socket", tray.sockets.length);
  tray.sockets.forEach((socket, index) => {
    const number = index + 1;
    drawSocket(sockets[index], socket, number, tray, isMarked && tray.mark === number);
    sockets[index].onclick = () => inTurn(() => mark(site, number));
  });
}

function prompt() {
  const tray = markedTray();
  if (state.phase !== "running" || tray.stage === "busy") return "Wait";
  if (tray.mark) return `Serial for tray ${state.next}, socket ${tray.mark}`;
  return count(tray, "scanned") ? `Hands off, then start tray ${state.next}` : "Click a socket";
}

export function draw() {
  document.body.classList.add("with-trays");
  put($("prompt"), prompt());
  list($("notices"), state.notices);
  const trays = copies($("sites"), "tray", state.trays.length);
  state.trays.forEach((tray, index) => drawTray(trays[index], tray, index + 1));
}
