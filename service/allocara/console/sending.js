// While a change is on its way, the page can be neither left nor made to send another.
// Typing goes on, so that the next entry is not lost.

import { h } from "./dom.js";

const notice = h("p", { class: "sending screen-only", role: "status" }, "Sending…");
let underWay = 0;

/** @template T @param {() => Promise<T>} write */
export async function whileSending(write) {
  underWay += 1;
  document.body.append(notice);
  try {
    return await write();
  } finally {
    underWay -= 1;
    if (!underWay) notice.remove();
  }
}

/** @param {Event} event */
function hold(event) {
  const pressed = event.target instanceof Element && event.target.closest("a, button");
  if (!underWay || (event.type === "click" && !pressed)) return;
  event.preventDefault();
  event.stopImmediatePropagation();
}

for (const type of ["click", "submit", "beforeunload"]) addEventListener(type, hold, true);
addEventListener(
  "hashchange",
  (event) => {
    if (underWay) history.pushState(null, "", event.oldURL);
    hold(event);
  },
  true,
);
