import { orNobody, post, trialPath } from "../api.js";
import { actions, note, soft, warnings } from "../dom.js";
import { AS_TYPED, button, checkbox, form, reason, steps, text } from "../forms.js";
import { withCode } from "./finder.js";
import { briefly, slip } from "./slip.js";

export function unblinding(trial) {
  /** The service takes its own codes in an id's place, but not an imported one. */
  async function reveal({ typed, reason }) {
    const ask = (who) => post(trialPath(trial, "/unblind"), { ...who, reason });
    const told = await orNobody(ask({ participant_id: typed }));
    if (told) return told;
    const [holder] = (await withCode(trial, typed)).items;
    throw new Error(
      holder
        ? `“${typed}” is nobody's id, but it is the code of ${holder.participant_id}. If you mean them, give that id.`
        : `Nobody that you can see has the id or code “${typed}”. Check the slip.`,
    );
  }

  return steps((step) => {
    function enter() {
      const request = {};
      const fields = [
        text("Participant id or code", request, "typed", {
          ...AS_TYPED,
          hint: "Either is on their slip.",
        }),
        reason(request),
        checkbox("Their care depends on knowing the arm", {}, "sure", { required: true }),
      ];
      const submit = async () => {
        const told = await reveal(request);
        const voided =
          "This participant is voided: do not dispense. They may have been treated before that.";
        step(
          "Unblinded",
          told.voided && note("error", voided),
          warnings(told.warnings.filter(({ code }) => code !== "voided")),
          briefly(slip(trial, { ...told, voided: false }), enter),
          soft("It is logged. Tell only those who need to know."),
          actions(button("Hide the arm", enter)),
        );
      };
      step(
        "Emergency unblinding",
        soft("It cannot be undone, and is logged with your name and reason."),
        form(fields, "Reveal the arm", submit, { kind: "danger" }),
      );
    }
    enter();
  });
}
