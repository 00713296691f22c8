// Putting text on the page. It goes in only as textContent, so that a serial is never taken for HTML.
export const $ = (id) => document.getElementById(id);

export function put(element, text) {
  if (element.textContent !== String(text)) element.textContent = text;
}

export function list(element, texts) {
  while (element.children.length > texts.length) element.lastChild.remove();
  texts.forEach((text, i) => put(element.children[i] ?? element.appendChild(document.createElement("li")), text));
}

// `unstarted` greys the marked site or tray: the chip just scanned was not taken, so what it shows is of chips before.
export function say(text, unstarted = false) {
  put($("message"), text);
  $("message").hidden = !text;
  document.body.classList.toggle("unstarted", unstarted);
}
