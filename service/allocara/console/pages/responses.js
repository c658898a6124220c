import { post, trialPath } from "../api.js";
import { card, empty, note, pair, soft } from "../dom.js";
import { range } from "../format.js";
import { checkbox, form, measured, participantId, select, text } from "../forms.js";
import { upload } from "./upload.js";

export function responses(trial, reload, id) {
  if (trial.status === "locked")
    return card(null, empty("The trial is locked, so responses cannot change."));
  const entry = { participant_id: id };
  const { type, name, min, max } = trial.outcome;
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
    const receipt = await post(trialPath(trial, "/responses"), {
      ...rest,
      value: withdraw ? null : value,
    });
    // A reason left in the form would let the next slip of the hand overwrite a response.
    one.querySelector("input").removeAttribute("value");
    one.querySelector("form").reset();
    for (const key of Object.keys(entry)) delete entry[key];
    one.querySelector("input").focus();
    const stands = receipt.value === null ? "" : `: ${receipt.value}`;
    return note(
      "success",
      `The response of ${receipt.participant_id} is ${receipt.result}${stands}.`,
    );
  };
  const one = form(fields, "Save response", submit);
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
