// What a manager does about one participant: void, reinstate, transfer or correct.

import { may, send, trialPath } from "../api.js";
import { card, empty, later, note, pair, soft } from "../dom.js";
import { ask, choose, form, participantId, reason } from "../forms.js";
import { baselineFields, hasBaseline } from "./baseline.js";
import { sitesInUse } from "./people.js";

async function change(trial, route, request, version) {
  const headers = version && { "If-Match": `"${version}"` };
  const reply = await send("POST", trialPath(trial, `/${route}`), request, headers);
  const changed = reply.repeated || reply.headers.get("Allocara-Changed") === "true";
  return { now: await reply.json(), changed };
}

/** The participant as they are now, if what would be overwritten is agreed to. */
async function agreed(trial, { factors, covariates, ...about }) {
  // A manager may not look participants up, but is shown one by a correction that changes nothing.
  const { now } = await change(trial, "correct-factors", { ...about, factors: {} });
  const old = { ...(now.corrected_factors ?? now.factors), ...now.covariates };
  const changes = Object.entries({ ...factors, ...covariates })
    .filter(([name, value]) => value !== undefined && value !== old[name])
    .map(([name, value]) => `${name} is ${old[name] ?? "not known"} now, and will be ${value}.`);
  const question = `Correct the details of ${now.participant_id}?`;
  return (!changes.length || (await ask(question, changes.join(" "), "Correct"))) && now;
}

/** `shown` is the participant on the page. Without one, the form asks for an id. */
export function correctionForm(trial, reload, shown) {
  const id = shown?.participant_id;
  const request = { participant_id: id, factors: {}, covariates: {} };
  const submit = async () => {
    if (
      Object.values({ ...request.factors, ...request.covariates }).every(
        (value) => value === undefined,
      )
    )
      throw new Error("Give the right value of at least one detail.");
    const seen = shown ?? (await agreed(trial, request));
    if (!seen) return;
    const { now, changed } = await change(trial, "correct-factors", request, seen.version);
    if (!changed) return note("info", `${now.participant_id} has these details already.`);
    reload(`The details of ${now.participant_id} are corrected. Their arm stays as it was.`);
  };
  return form(
    [!id && participantId(request), baselineFields(trial, request, true), reason(request)],
    "Record the correction",
    submit,
  );
}

function siteField(trial, request) {
  const known = Object.keys(trial.sites);
  if (known.length) return choose("New site", request, "site", known);
  const hint =
    "Those with participants or staff. For another, invite its staff or add it as a site.";
  return later(async () => choose("New site", request, "site", await sitesInUse(trial), { hint }));
}

export function corrections(trial, reload) {
  if (trial.status === "locked")
    return card(null, empty("The trial is locked, so nothing can change."));

  function action(route, title, effect, done, { kind, more } = {}) {
    const request = {};
    const submit = async () => {
      if (!(await ask(`${title} ${request.participant_id}?`, effect, title, kind))) return;
      const { now, changed } = await change(trial, route, request);
      if (!changed)
        return note("info", `Nothing has changed: ${now.participant_id} is ${done(now, true)}.`);
      reload(`${now.participant_id} is ${done(now)}.`);
    };
    const fields = [participantId(request), more?.(trial, request), reason(request)];
    return card(title, soft(effect), form(fields, `${title} the participant`, submit, { kind }));
  }

  return pair(
    action(
      "void",
      "Void",
      "For someone randomized in error, not for a withdrawal. They leave the analysis, and the pharmacy's list says not to dispense.",
      (_, already) => (already ? "voided already" : "voided"),
      { kind: "danger" },
    ),
    action(
      "reinstate",
      "Reinstate",
      "Undoes a void. Their arm, code and response count again.",
      (_, already) => (already ? "not voided" : "reinstated"),
    ),
    may("manage_trials") &&
      action(
        "transfer",
        "Transfer",
        "The new site's staff take them over. Their arm stays as it was.",
        (p, already) => `${already ? "already" : "now"} at ${p.current_site}`,
        { more: siteField },
      ),
    hasBaseline(trial) &&
      card(
        "Correct details",
        soft("The arm and the stratum stay as randomized."),
        correctionForm(trial, reload),
      ),
  );
}
