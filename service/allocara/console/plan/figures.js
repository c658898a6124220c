// Simulated figures, each with its Monte Carlo error.

import { nowrap } from "../dom.js";
import { number, percent } from "../format.js";

/** @typedef {import("allocara-api").components["schemas"]} Schemas */
/** @typedef {Schemas["MonteCarlo"] | null | undefined} Figure */

/** @param {Figure} own */
export const withError = (own) =>
  own ? nowrap(`${number(own.value, 4)} ± ${number(own.mc_error, 2)}`) : "–";
/** @param {Figure} own */
export const rate = (own, decimals = 1) =>
  own ? nowrap(`${percent(own.value, decimals)} ± ${percent(own.mc_error, decimals)}`) : "–";
