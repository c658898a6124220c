// A staged trial's shares, as they are read and typed. Nothing here touches the page.

import { share } from "../design-words.js";
import { stratum } from "../format.js";

/** @typedef {import("allocara-api").components["schemas"]} Schemas */

export const CAUSES = {
  start: "The start",
  schedule: "As planned",
  look: "A look",
  by_hand: "By hand",
  arm_closed: "An arm was closed",
  restore: "A restore",
  import: "An import",
  resumed: "After an import",
};
const ROUNDING = 0.15; // the service's room for 33.3 three times

/** The name of one of an estimate's strata.
 * @param {Pick<Schemas["StratumEstimate"], "stage" | "factors">} own */
export function stratumName({ stage, factors }) {
  if (stage == null) return stratum(factors);
  return Object.keys(factors).length ? `Stage ${stage}, ${stratum(factors)}` : `Stage ${stage}`;
}

/** @param {Pick<Schemas["Stage"], "shares" | "strata">} stage @param {string} [name] a stratum's */
export const sharesIn = ({ shares, strata }, name) =>
  strata.find(({ factors }) => stratum(factors) === name)?.shares ?? shares;

/** @param {Record<string, number>} shares */
export const sharesInWords = (shares) =>
  Object.entries(shares)
    .map(([arm, own]) => `${arm} ${share(own)}`)
    .join(", ");

/** A logged stage. A blinded role's event has only some of these.
 * @param {Partial<Schemas["Stage"]>} data */
export const stageInWords = ({ number, first_order, cause, shares, strata }) =>
  [
    number && `Stage ${number}${first_order ? `, from participant ${first_order}` : ""}`,
    cause && CAUSES[cause],
    shares && `Shares: ${sharesInWords(shares)}`,
    strata?.length && "Some strata have their own",
  ]
    .filter(Boolean)
    .join(". ");

/** @param {{ arm: string, percent: number }[]} typed */
export function fromPercents(typed) {
  const total = typed.reduce((sum, { percent }) => sum + percent, 0);
  if (Math.abs(total - 100) > ROUNDING)
    throw new Error(`The shares must add up to 100%, not to ${Number(total.toFixed(4))}%.`);
  return Object.fromEntries(typed.map(({ arm, percent }) => [arm, percent / total]));
}
