import { post } from "../api.js";
import { row } from "../dom.js";
import { checkbox, form, numeric, select, text } from "../forms.js";
import { designsOf } from "./draft.js";

function definition(draft, { design, outcome, test, ...typed }) {
  const binary = draft.strata.every((s) => s.outcomes.every((o) => o.distribution === "bernoulli"));
  const levels = (i) => [...new Set(draft.strata.map((s) => String(s.levels[i])))];
  return {
    ...typed,
    arms: draft.arms,
    factors: Object.fromEntries(draft.factors.map((name, i) => [name, levels(i)])),
    outcome: { type: binary ? "binary" : "continuous", name: outcome },
    design: designsOf(draft)[design.name],
    planned_size: draft.n,
    test_seed: test ? 1 : undefined,
  };
}

/** `typed` outlives the form, which is built again whenever the designs change. */
export function createForm(draft, typed) {
  if (!draft.designs.includes(typed.design)) delete typed.design;
  const fields = [
    row(
      select(
        "Chosen design",
        typed,
        "design",
        draft.designs.map((d) => [d, d.name]),
        { prompt: "Choose…", required: true },
      ),
      text("Trial id", typed, "id", {
        required: true,
        pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]*",
        hint: "No spaces.",
        title: "Letters, digits, dots and hyphens, without spaces.",
      }),
      text("Title (optional)", typed, "title"),
      text("Outcome (optional)", typed, "outcome"),
      numeric("Size limit (optional)", typed, "max_size"),
    ),
    checkbox("Blinded: staff see a code, not the arm", typed, "blinded"),
    checkbox("A test trial, with repeatable draws", typed, "test"),
  ];
  return form(fields, "Create trial", async () => {
    const trial = await post("trials", definition(draft, typed));
    location.hash = `#/trials/${trial.id}/monitor`;
  });
}
