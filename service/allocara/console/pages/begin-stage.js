// Monitoring's part for a staged trial: its stages so far, and beginning one by hand.

import { get, post, trialPath } from "../api.js";
import { card, h, later, note, row, soft, warnings, withClass } from "../dom.js";
import { ask, form, measured, reason } from "../forms.js";
import { fromPercents, sharesInWords } from "./stage-shares.js";
import { stagesCard } from "./stages.js";

/** @typedef {import("allocara-api").components["schemas"]} Schemas */

/** @param {Schemas["Trial"]} trial @param {() => void} begun */
function byHand(trial, begun) {
  const typed = trial.arms
    .filter((arm) => !trial.closed_arms?.includes(arm))
    .map((arm) => /** @type {{ arm: string, percent: number }} */ ({ arm }));
  const why = {};
  const submit = async () => {
    const request = { ...why, shares: fromPercents(typed) };
    const effect = [
      h("p", {}, `From the next participant, in every stratum: ${sharesInWords(request.shares)}.`),
      h("p", {}, "The stage stays on the record, and in the analysis."),
    ];
    if (!(await ask("Begin a new stage?", effect, "Begin the stage"))) return;
    /** @type {Schemas["Stage"]} */
    const stage = await post(trialPath(trial, "/stages"), request);
    begun();
    return [note("success", `Stage ${stage.number} has begun.`), warnings(stage.warnings ?? [])];
  };
  const limits = { required: true, min: 0, max: 100 };
  const anew = { again: true, outcome: h("div") };
  const fields = [
    row(typed.map((own) => measured(`Share of ${own.arm} (%)`, own, "percent", limits))),
    row(withClass("wide", reason(why))),
  ];
  return card(
    "Begin a stage by hand",
    soft("For shares that were worked out elsewhere. They add up to 100, and 0 suspends an arm."),
    form(fields, "Begin a stage", submit, anew),
  );
}

/** @param {Schemas["Trial"]} trial */
export function staging(trial) {
  const history = h("div");
  const show = () =>
    later(async () => stagesCard(trial, await get(trialPath(trial, "/stages"))), history);
  const recruiting = trial.status === "active" || trial.status === "paused";
  return [show(), recruiting && withClass("screen-only", byHand(trial, show))];
}
