import { post, trialPath } from "../api.js";
import { card, empty, note, pair, soft, warnings } from "../dom.js";
import { range } from "../format.js";
import { ask, checkbox, form, measured, participantId, select, text } from "../forms.js";
import { upload } from "./upload.js";

export function responses(trial, reload, id) {
  if (trial.status === "locked")
    return card(null, empty("The trial is locked, so responses cannot change."));
  const entry = { participant_id: id };
  const { type, name, min, max } = trial.outcome;
  const said = (value) => (type === "binary" ? ["No", "Yes"][value] : value);
  const fields = [
    participantId(entry),
    type === "binary"
      ? select(
          name ?? "Response",
          entry,
          "value",
          [
            [1, "Yes (1)"],
            [0, "No (0)"],
          ],
          { prompt: "Choose…" },
        )
      : measured(name ?? "Response", entry, "value", {
          min,
          max,
          hint: `${["A number", range(trial.outcome)].filter(Boolean).join(", ")}.`,
        }),
    text("Reason (for a change)", entry, "reason"),
    checkbox("Withdraw the response instead", entry, "withdraw"),
  ];
  const submit = async () => {
    const { withdraw, value, ...rest } = entry;
    if (!withdraw && typeof value !== "number") throw new Error("Give the response.");
    const [path, request] = [
      trialPath(trial, "/responses"),
      { ...rest, value: withdraw ? null : value },
    ];
    // Only with a reason can a response be overwritten.
    const foreseen = request.reason ? await post(`${path}?dry_run=true`, request) : {};
    if (foreseen.old != null) {
      const question = `${withdraw ? "Withdraw" : "Overwrite"} the response of ${foreseen.participant_id}?`;
      const effect = `It is ${said(foreseen.old)} now${withdraw ? "" : `, and will be ${said(value)}`}.`;
      if (!(await ask(question, effect, withdraw ? "Withdraw" : "Overwrite", "danger"))) return;
    }
    const receipt = await post(path, request, foreseen.version);
    const whose = `The response of ${receipt.participant_id}`;
    const stands = receipt.value === null ? "" : `: ${said(receipt.value)}`;
    return [
      receipt.result === "unchanged"
        ? note("info", `${whose} is stored as that already${stands}.`)
        : note("success", `${whose} is ${receipt.result}${stands}.`),
      warnings(receipt.warnings),
    ];
  };
  const one = form(fields, "Save response", submit, { again: true });
  return pair(
    card(
      "One response",
      soft("Enter, correct or withdraw. The old value stays in the audit trail."),
      one,
    ),
    card(
      "A file of responses",
      soft("With the columns participant_id and value. All rows are stored, or none."),
      upload(trial, "responses"),
    ),
  );
}
