// A field with several numbers, and what they may be.

import { readNumber, several } from "../forms.js";

/** @type {(label: string, owner: object, key: string, options: object) => HTMLElement} */
export const list = several;
export const NUMBERS = {
  each: readNumber,
  check: (/** @type {unknown[]} */ all) =>
    all.some((n) => typeof n !== "number") && "Write numbers, with commas between them.",
};
export const RISING = {
  each: readNumber,
  check: (/** @type {number[]} */ all) =>
    !all.every((n, i) => typeof n === "number" && (!i || n > all[i - 1])) &&
    "Write rising numbers, with commas between them.",
};
