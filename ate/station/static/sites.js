// The sites of a station that has one socket on each. trays.js offers the same for trays.
import { command, inTurn, state } from "./server.js";
import { $, put } from "./text.js";

const WORDS = {
  empty: ["EMPTY", ""],
  busy: ["TESTING", "Do not touch"],
  pass: ["✓ PASS", ""],
  partial: ["⚠ PARTIAL", "DO NOT SHIP"],
  fail: ["✗ FAIL", ""],
  untested: ["⚠ NOT TESTED", "DO NOT SHIP"],
};

// Where a scan goes, and what is said of each answer.
export const scanning = {
  path: "/start",
  unanswered: "Unless a site shows it, scan it again.",
  refused: "NOT STARTED",
  retest: () => "Put it in the NEXT site and press Enter again.",
  taken: () => "",
};

// Whether each site is free, in order.
export const free = () => state.sites.map((site) => site.state !== "busy");

export function choose(site) {
  inTurn(() => command("/choose", { site }));
}

function drawSite(site, index) {
  const card = $("sites").children[index] ?? $("sites").appendChild($("site").content.firstElementChild.cloneNode(true));
  const [word, advice] = WORDS[site.state];
  const name = `Site ${index + 1}` + (site.attempt > 1 ? ` · attempt ${site.attempt}` : "");
  for (const [part, text] of Object.entries({ name, word, advice, serial: site.serial, bin: site.bin, detail: site.detail })) {
    put(card.querySelector(`.${part}`), text);
  }
  card.dataset.state = site.state;
  card.classList.toggle("chosen", state.next === index + 1 && site.state !== "busy");
  card.onclick = () => choose(index + 1);
  Object.assign(card.querySelector("progress"), { max: state.tests, value: site.done });
}

export function draw() {
  const busy = state.leads ? "Move the leads" : "Wait";
  put($("prompt"), state.phase === "running" && free()[state.next - 1] ? `Serial for site ${state.next}` : busy);
  while ($("sites").children.length > state.sites.length) $("sites").lastChild.remove();
  state.sites.forEach(drawSite);
}
