// Shows the state of the lot and passes on the operator's keys.
import { command, follow, inTurn, state } from "./server.js";
import * as sites from "./sites.js";
import { $, list, put, say } from "./text.js";
import * as trays from "./trays.js";

const PHASES = {
  connecting: "Connecting to the bench…",
  stopping: "Stopping. Do not touch the chips.",
  stopped: "STOPPED.",
};

const field = $("serial");
let announced = null; // the serial that a second Enter retests
let missed = null; // the serial of the last scan, unless it was taken
let drawn = null; // the number of the lead prompt whose picture is shown

const places = () => (state?.trays ? trays : sites);

function drawLeads(leads) {
  $("leads").hidden = !leads;
  $("sites").hidden = Boolean(leads);
  if (!leads || leads.number === drawn) return;
  drawn = leads.number;
  put($("leads-title"), `${leads.title}. Every source is off.`);
  for (const id of ["problems", "moves", "warnings"]) list($(id), leads[id]);
  // The server's own drawing, in which it has escaped every name.
  $("picture").replaceChildren(new DOMParser().parseFromString(leads.picture, "text/html").querySelector("svg"));
}

function leadsMoved() {
  const prompt = state?.leads?.number;
  if (prompt) command("/leads-moved", { prompt });
}

function draw() {
  drawLeads(state.leads);
  for (const id of ["part", "partial", "fault", "unjudged"]) put($(id), state[id]);
  put($("facts"), state.facts.join(" · "));
  put($("phase"), PHASES[state.phase] ?? "");
  $("simulated").hidden = !state.simulated;
  $("partial").hidden = !state.partial;
  $("halt").hidden = state.phase === "running";
  $("carry-on").hidden = state.phase !== "stopped";
  places().draw();
  for (const id of ["first_pass", "final"]) {
    const [passed, tested] = state[id];
    // Rounded down, so that a lot with a failure never reads 100 %.
    put($(id).firstChild, tested ? `${(Math.floor((1000 * passed) / tested) / 10).toFixed(1)} %` : "–");
    put($(id).lastChild, `${passed} of ${tested}`);
  }
  list($("failures"), state.failures.map(([name, chips]) => `${name} × ${chips}`));
  list($("dangers"), state.dangers);
  list($("notes"), [...state.notes, `Results are in ${state.folder}`]);
}

async function scan(serial, retest) {
  const { scanning, free } = places();
  say("", true);
  const answer = await command(scanning.path, { serial, retest });
  if (!answer) {
    say(`No answer about ${serial.slice(0, 64)}. ${scanning.unanswered}`, true);
  } else if (answer.retest) {
    announced = serial;
    say(`RETEST? ${answer.refused}. ${scanning.retest()}`, true);
    if (!field.value) {
      field.value = serial;
      field.select(); // so that another scan replaces it
    }
  } else if (answer.refused) {
    say(`${scanning.refused}: ${answer.refused}.`, free()[answer.next - 1]);
  } else {
    say(scanning.taken(serial, missed));
  }
  missed = answer && !answer.refused ? null : serial;
}

function halt(path) {
  announced = missed = null;
  field.value = "";
  say("");
  command(path);
}

$("scan").onsubmit = (event) => {
  event.preventDefault();
  const serial = field.value.trim();
  if (!serial) return leadsMoved();
  const retest = serial === announced;
  announced = null;
  field.value = "";
  inTurn(() => scan(serial, retest));
};
$("moved").onclick = leadsMoved;
$("stop").onclick = () => halt("/stop");
$("carry-on").onclick = () => halt("/carry-on");

document.onkeydown = (event) => {
  const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
  if (event.key === "Escape") {
    halt("/stop");
  } else if (event.key === "Enter" && event.repeat) {
    event.preventDefault(); // a held key is no second Enter
  } else if (step && state) {
    event.preventDefault();
    const free = places().free();
    const others = free.map((_, i) => (state.next - 1 + step * (i + 1) + free.length) % free.length);
    const found = others.find((index) => free[index]);
    if (found !== undefined) sites.choose(found + 1);
  } else if (event.key === "F2" && state?.phase === "stopped") {
    halt("/carry-on");
  } else if (state?.trays) {
    trays.onKey(event);
  }
};
// A scanner types wherever the focus is, and its Enter must never press a button.
field.onblur = () => setTimeout(() => field.focus());
document.onclick = window.onfocus = () => field.focus();

await follow(draw);
