import { may, post, trialPath } from "../api.js";
import { card, h, note, pair, soft } from "../dom.js";
import { count } from "../format.js";
import { form, select, text } from "../forms.js";
import { auditTrail } from "./audit.js";
import { upload } from "./upload.js";

// Each change, and the statuses from which it can be made.
const CHANGES = [
  ["pause", "Pause: no assignments for now", ["active"]],
  ["resume", "Resume", ["paused"]],
  ["close", "Close: no assignments, for good", ["active", "paused"]],
  ["lock", "Lock: no changes, for good", ["closed"]],
];

function status(trial, reload) {
  const choices = CHANGES.filter(([, , from]) => from.includes(trial.status));
  const request = {};
  const submit = async () => {
    const final = ["close", "lock"].includes(request.action);
    if (final && !confirm(`This cannot be undone. Really ${request.action} ${trial.id}?`)) return;
    await post(trialPath(trial, `/${request.action}`), { reason: request.reason });
    reload();
  };
  const fields = [
    select("Change", request, "action", choices, { prompt: "Choose…", required: true }),
    text("Reason", request, "reason", { required: true }),
  ];
  return card(
    "Status",
    soft(`The trial is ${trial.status}.`),
    choices.length > 0 && form(fields, "Change status", submit),
  );
}

function verify(trial) {
  const request = {};
  const submit = async () => {
    const { ok, events, head, problems } = await post(trialPath(trial, "/verify"), request);
    if (ok)
      return note(
        "success",
        `All ${count(events)} events verify. Keep this head elsewhere: `,
        h("code", {}, head),
      );
    return note(
      "error",
      "The trial does not verify.",
      h(
        "ul",
        {},
        problems.map((p) => h("li", {}, p.message)),
      ),
    );
  };
  const head = text("An earlier head (optional)", request, "head", {
    read: (typed) => typed.trim(),
    hint: "Shows that the log was not cut short since.",
  });
  return card(
    "Verify",
    soft("Checks the hash chain, replays every draw, and recomputes participants and strata."),
    form(head, "Verify", submit),
  );
}

export function administer(trial, reload) {
  const imports = may("import") && ["active", "paused"].includes(trial.status);
  const columns = ["participant_id", "arm", ...Object.keys(trial.factors), "value"].join(", ");
  return [
    pair(
      may("manage_trials") && status(trial, reload),
      imports &&
        card(
          "Import",
          soft(`Participants randomized elsewhere. Columns: ${columns}.`),
          upload(trial, "import"),
        ),
    ),
    may("read_results") && [
      verify(trial),
      card(
        "Audit trail",
        soft("Every change, and every look at an arm or a result, this one too."),
        auditTrail(trialPath(trial, "/audit")),
      ),
    ],
  ];
}
