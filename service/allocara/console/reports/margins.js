// What the stylesheet prints in the margins of every page.

import { day } from "../format.js";

const LONGEST = 90;
const CONFIDENTIAL = "Confidential: unblinded. For the closed session only.";
const RESTRICTED = "Confidential to the trial.";

/** Every character is written as its code, so that a title cannot end the string. */
const cssString = (text) =>
  `"${[...text].map((c) => `\\${c.codePointAt(0).toString(16)} `).join("")}"`;

function mark(name, text) {
  document.documentElement.style.setProperty(`--print-${name}`, cssString(text));
}

export function markPrintedPages(trial, unblinded) {
  const title = [...(trial?.title ?? "")];
  const short = title.length > LONGEST ? `${title.slice(0, LONGEST).join("")}…` : title.join("");
  const name = trial && `${trial.test_trial ? "TEST · " : ""}${trial.id}${short && ` · ${short}`}`;
  mark("trial", name ?? "");
  mark("date", day(new Date()));
  mark("confidentiality", trial ? (unblinded ? CONFIDENTIAL : RESTRICTED) : "");
}
