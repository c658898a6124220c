// One participant's result. Their id and their arm come from one reply, and stand in one box.

import { facts, h, note, soft } from "../dom.js";
import { time } from "../format.js";
import { withoutSite } from "./baseline.js";

const SHOWN_FOR = 60_000;

export function slip(trial, told, arm = told.arm) {
  const large = (name, value, kind) => [soft(name), h("p", { class: kind }, value)];
  return h(
    "div",
    { class: told.voided ? "slip voided" : "slip" },
    told.test_trial && note("warning", "Test trial: not for real participants."),
    large("Participant", told.participant_id, "whose"),
    told.voided
      ? [
          h("p", { class: "result", role: "alert" }, "Voided: do not dispense"),
          h(
            "p",
            {},
            "They were randomized in error. Ask the trial's manager if you expected otherwise.",
          ),
        ]
      : large(arm ? "Arm" : "Randomization code", arm ?? told.code, "result"),
    facts([
      ["Trial", trial.id],
      ["Code", arm && !told.voided ? told.code : null],
      ["Site", told.current_site ?? told.site],
      ...Object.entries(withoutSite(trial, told.corrected_factors ?? told.factors ?? {})),
      ["Randomized", time(told.assigned_at)],
    ]),
  );
}

/** A blinded arm left on screen goes stale, and is seen by others. */
export function briefly(shown, hide) {
  // By the clock, since a timer stands still while a phone sleeps.
  const until = Date.now() + SHOWN_FOR;
  const timer = setInterval(() => {
    if (Date.now() < until) return;
    clearInterval(timer);
    if (shown.isConnected) hide();
  }, 500);
  return [shown, soft("This is hidden again after a minute.")];
}
