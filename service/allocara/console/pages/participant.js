// What concerns one participant: looking up, emergency unblinding, correcting factors, voiding.

import { get, may, post, trialPath } from "../api.js";
import { card, facts, h, note, pair, soft } from "../dom.js";
import { stratum, time } from "../format.js";
import { checkbox, form, text } from "../forms.js";
import { factorFields } from "./randomize.js";

const id = (request) =>
  text("Participant id", request, "participant_id", { required: true, autocapitalize: "off" });
const reason = (request) => text("Reason", request, "reason", { required: true });

function lookUp(trial) {
  const request = {};
  const find = async () => {
    const { items } = await get(
      trialPath(trial, `/participants?code=${encodeURIComponent(request.typed)}`),
    );
    const found = await get(
      trialPath(
        trial,
        `/participants/${encodeURIComponent(items[0]?.participant_id ?? request.typed)}`,
      ),
    );
    return facts([
      ["Participant", found.participant_id],
      ["Arm", found.arm ?? "Not shown to this token"],
      ["Code", found.code],
      ["Randomized as", stratum(found.factors)],
      ["Corrected to", found.corrected_factors && stratum(found.corrected_factors)],
      ["Site", found.site],
      ["Randomized", time(found.assigned_at)],
      ["Response", found.value ?? (found.responded_at ? "In" : "Outstanding")],
      ["Notes", ["imported", "voided", "unblinded"].filter((flag) => found[flag]).join(", ")],
    ]);
  };
  const logged = may("read_blinded_arm")
    ? "Your look at the arm is logged."
    : "Their code and factors, and whether their response is in.";
  return card(
    "Look up",
    soft(logged),
    form(
      text("Participant id or code", request, "typed", { required: true, autocapitalize: "off" }),
      "Look up",
      find,
    ),
  );
}

/** A form for a step that cannot be taken back. */
function grave(trial, route, promise, label, show) {
  const request = {};
  const sure = checkbox(promise, {}, "sure");
  sure.firstChild.required = true;
  const submit = async () => {
    const result = await post(trialPath(trial, route), request);
    region.querySelector("form").reset();
    return show(result);
  };
  const region = form([id(request), reason(request), sure], label, submit, { kind: "danger" });
  return region;
}

function unblind(trial) {
  const show = (told) =>
    note("warning", `${told.participant_id} is on `, h("strong", {}, told.arm), ".");
  return card(
    "Emergency unblinding",
    soft("Only when a participant's care depends on knowing. It is logged with your reason."),
    grave(trial, "/unblind", "This is an emergency", "Reveal the arm", show),
  );
}

function correct(trial) {
  const request = { factors: {} };
  const submit = async () => {
    const now = await post(trialPath(trial, "/correct-factors"), request);
    return note(
      "success",
      `Recorded for ${now.participant_id}: ${stratum(now.corrected_factors ?? now.factors)}.`,
    );
  };
  const fields = [
    id(request),
    factorFields(trial, request.factors, { prompt: "No change" }),
    reason(request),
  ];
  return card(
    "Correct factors",
    soft("The arm and the stratum stay as randomized."),
    form(fields, "Record the correction", submit),
  );
}

function voiding(trial) {
  return card(
    "Void",
    soft("For someone randomized in error. They leave the estimate but stay in the export."),
    grave(trial, "/void", "This cannot be undone", "Void the participant", (p) =>
      note("success", `${p.participant_id} is voided.`),
    ),
  );
}

export function participant(trial) {
  const changeable = trial.status !== "locked";
  return pair(
    may("unblind") && unblind(trial),
    may("read_participants") && lookUp(trial),
    changeable && may("correct_factors") && Object.keys(trial.factors).length > 0 && correct(trial),
    changeable && may("void") && voiding(trial),
    !changeable && !may("read_participants") && soft("The trial is locked, so nothing can change."),
  );
}
