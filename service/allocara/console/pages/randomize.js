// Enter, confirm, slip.

import { send, session, trialPath } from "../api.js";
import { actions, card, empty, facts, fill, h, note, soft } from "../dom.js";
import { time } from "../format.js";
import { button, form, select, task, text } from "../forms.js";

export function factorFields(trial, levels, options = { prompt: "Choose…", required: true }) {
  const field = ([name, allowed]) =>
    select(
      name,
      levels,
      name,
      allowed.map((l) => [l, l]),
      options,
    );
  return Object.entries(trial.factors).map(field);
}

export function randomize(trial) {
  if (trial.status !== "active")
    return card(null, empty(`The trial is ${trial.status}, so nobody can be randomized.`));
  const region = h("section", { class: "card narrow" });
  // The second click of a double click would land on the next step's button.
  const secondClick = (event) => event.detail > 1 && event.target.closest("button");
  region.addEventListener(
    "click",
    (e) => secondClick(e) && (e.preventDefault(), e.stopPropagation()),
    true,
  );
  const siteIsFactor = Object.keys(trial.factors).some((name) => name.toLowerCase() === "site");

  function step(title, ...content) {
    fill(region, h("h2", { tabindex: -1, class: "screen-only" }, title), content);
    (region.querySelector("input") ?? region.firstChild).focus();
  }

  function enter(request = { factors: {} }) {
    const fields = [
      text("Participant id", request, "participant_id", {
        required: true,
        pattern: ".*\\S.*",
        autocapitalize: "off",
        spellcheck: "false",
      }),
      factorFields(trial, request.factors),
      !siteIsFactor && !session.me.site && text("Site (optional)", request, "site"),
      text("Your name (optional)", request, "actor", { hint: "For the audit trail." }),
    ];
    step(
      "Randomize a participant",
      soft("You will be asked to confirm."),
      form(fields, "Continue", () => confirm(request)),
    );
  }

  function confirm(request) {
    const outcome = h("div");
    const assign = async () => {
      const reply = await send("POST", trialPath(trial, "/assign"), request);
      slip(await reply.json(), reply.status === 200, request);
    };
    step(
      "Is this right?",
      soft("Randomizing cannot be undone."),
      facts([
        ["Participant", request.participant_id],
        ...Object.entries(request.factors),
        ["Site", request.site],
      ]),
      actions(
        task("Confirm and randomize", outcome, assign, "primary"),
        button("Go back", () => enter(request)),
      ),
      outcome,
    );
  }

  function slip(assigned, earlier, { site, actor }) {
    step(
      earlier ? "Already randomized" : "Randomized",
      earlier && soft("This participant was randomized before. This is that same result."),
      h(
        "div",
        { class: "slip" },
        assigned.test_trial && note("warning", "Test trial: not for real participants."),
        soft(assigned.arm ? "Arm" : "Randomization code"),
        h("p", { class: "result" }, assigned.arm ?? assigned.code),
        facts([
          ["Trial", trial.id],
          ["Participant", assigned.participant_id],
          ["Code", assigned.arm && assigned.code],
          ...Object.entries(assigned.factors),
          ["Site", siteIsFactor ? null : assigned.site],
          ["Time", time(assigned.assigned_at)],
        ]),
      ),
      actions(
        button("Print slip", () => print(), "primary"),
        button("Next participant", () => enter({ factors: {}, site, actor })),
      ),
    );
  }

  enter();
  return region;
}
