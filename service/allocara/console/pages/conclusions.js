// What a look concluded, in a committee's words.

/** @typedef {import("allocara-api").components["schemas"]} Schemas */

export const CONCLUSIONS = {
  continue: "Continue",
  efficacy: "Efficacy",
  futility: "Futility",
  harm: "Harm",
  not_shown: "Not shown",
  difference: "A difference",
};

const OF_THE_TRIAL = {
  continue: "the advice is to continue",
  efficacy: "the advice is to stop for efficacy",
  futility: "the advice is to stop for futility",
  harm: "the advice is to stop for harm",
  not_shown: "efficacy was not shown",
};
const AT_THE_END = { ...OF_THE_TRIAL, efficacy: "efficacy was shown", harm: "harm was shown" };
const OF_AN_ARM = {
  continue: null,
  efficacy: "has crossed the efficacy boundary",
  futility: "is below the futility boundary, which does not bind",
  harm: "has crossed the boundary for harm",
  not_shown: "did not reach the efficacy boundary",
};

/** @param {Pick<Schemas["TakenLook"], "final" | "conclusion" | "comparisons">} look */
export function lookInWords({ final, conclusion, comparisons }) {
  const arms = comparisons
    .filter((c) => c.conclusion !== "continue")
    .map((c) => `${c.arm} ${OF_AN_ARM[c.conclusion]}`);
  const whole = (final ? AT_THE_END : OF_THE_TRIAL)[conclusion];
  return `${whole}: ${arms.join("; ") || "no boundary was crossed"}.`;
}

/**
 * Why there is nothing to report yet.
 * @param {boolean} hasLooks
 * @param {Schemas["Trial"]["status"]} status
 */
export function awaited(hasLooks, status) {
  const ended = status === "closed" || status === "locked";
  if (!hasLooks)
    return ended
      ? "The responses are too few, or too alike, for an analysis."
      : "It comes once the trial is closed. Until then, only the confidence sequence is valid.";
  return ended
    ? "The trial is closed, and no look has concluded it. Take the final look, under Close-out."
    : "It comes once a look has concluded the trial. Until then, decide by the looks alone.";
}

/** A level such as 0.95, as "95%". @param {number} level */
export const levelName = (level) => `${Number((100 * level).toFixed(4))}%`;

/** A statistic or a boundary. @param {number | null | undefined} value */
export const deviate = (value, decimals = 2) =>
  value == null ? "–" : value.toFixed(decimals).replace("-", "−");
