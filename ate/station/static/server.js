// Asking the server, whose every answer is the whole state.
import { $, put } from "./text.js";

const POLL_MS = 200;
const LOST_MS = 2000;

export let state = null;
let draw = null;
let asked = 0;
let shown = 0; // an answer to an earlier request than this may hold an old verdict
let commands = 0; // in flight
let queue = Promise.resolve();

// Gives the answer, or null if there was none.
async function ask(path, body) {
  const number = ++asked;
  let answer = null;
  let problem = "NO CONNECTION to the station. Trust no verdict here. Chips may be powered, and STOP may not work.";
  try {
    const response = await fetch(path, {
      method: body ? "POST" : "GET",
      body: body && JSON.stringify(body),
      headers: { "Content-Type": "application/json", Authorization: `Bearer ${location.hash.slice(1)}` },
      signal: AbortSignal.timeout(LOST_MS),
    });
    if (response.status === 401) problem = "Wrong token. Open the whole address that the station printed.";
    if (response.ok || response.status === 409) answer = await response.json();
  } catch {
    // Shown below.
  }
  if (number > shown) {
    shown = number;
    put($("lost"), problem);
    $("lost").hidden = Boolean(answer);
    document.body.classList.toggle("lost", !answer);
    if (answer) {
      state = answer;
      draw();
    }
  }
  return answer;
}

export async function command(path, body = {}) {
  commands++;
  shown = asked;
  try {
    return await ask(path, body);
  } finally {
    commands--;
  }
}

// Runs `task` after those before it: a choice of place must arrive before the serial that follows it.
export function inTurn(task) {
  queue = queue.then(task);
}

// Calls `drawState` whenever `state` is new, for as long as the page is open.
export async function follow(drawState) {
  draw = drawState;
  for (;;) {
    if (!commands) await ask("/state");
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}
