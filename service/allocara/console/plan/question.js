// The question that the trial is to answer, and what is assumed.

import { actions, h, row, soft } from "../dom.js";
import { button, numeric, redrawable, select, text } from "../forms.js";
import { STOP } from "../protocol.js";
import { at } from "./faults.js";
import { asksForRates } from "./guided.js";
import { pilotForm } from "./pilot.js";

const MOST_ARMS = 10;
export const BETTER = [
  ["lower", "Lower"],
  ["higher", "Higher"],
];
const OUTCOMES = [
  ["continuous", "A number"],
  ["binary", "Yes or no"],
];
const ALLOCATIONS = [
  ["equal", "Equal, in blocks"],
  ["adaptive", "Adaptive"],
];
const LOOKS = ["None", "1, halfway", "2, evenly spaced", "3, evenly spaced", "4, evenly spaced"];

const group = (title, ...body) => h("div", { class: "group" }, h("h3", {}, title), body);
const asked = (label, draft, key, options) => at(key, numeric(label, draft, key, options));

function arms(draft, redraw) {
  const one = (arm, place) =>
    row(
      at(`arms.${place}.name`, text(place ? `Arm ${place + 1}` : "Control arm", arm, "name")),
      draft.type === "continuous" &&
        at(
          `arms.${place}.sd`,
          numeric(place ? `SD on arm ${place + 1}` : "SD on control", arm, "sd", {
            placeholder: place > 0 && "as on control",
          }),
        ),
    );
  const add = () => (draft.arms.push({ name: `treatment ${draft.arms.length}` }), redraw());
  return [
    draft.arms.map(one),
    actions(
      draft.arms.length < MOST_ARMS && button("Add an arm", add, "quiet"),
      draft.arms.length > 2 &&
        button("Remove the last arm", () => (draft.arms.pop(), redraw()), "quiet"),
    ),
  ];
}

const assumptions = (draft, redraw) => [
  row(
    select("The outcome is", draft, "type", OUTCOMES, { changed: redraw }),
    draft.type === "binary"
      ? asked("Rate on control (%)", draft, "rate")
      : asked("Mean on control", draft, "mean", { placeholder: 0 }),
  ),
  arms(draft, redraw),
  draft.type === "continuous" &&
    row(
      asked("Variance that a baseline explains (%)", draft, "explained", {
        placeholder: 0,
        hint: "The square of its correlation with the outcome: 0.5 gives 25%.",
      }),
    ),
];

const certainty = (draft, hint) =>
  row(asked("Power (%)", draft, "power"), asked("Alpha (%)", draft, "alpha", { hint }));

function guided(draft, redraw, pilot) {
  const unit = asksForRates(draft) ? "In percentage points" : "In the outcome's unit";
  const difference = asked("Difference worth finding", draft, "difference", {
    hint: `${unit}: how much better than control.`,
  });
  const several = draft.source === "pilot" || draft.arms.length > 2;
  const population = group(
    "The population",
    draft.source === "pilot" ? pilot : assumptions(draft, redraw),
  );
  return [
    group(
      "What to find",
      row(difference, select("Better outcomes are", draft, "better", BETTER)),
      certainty(draft, "Two-sided. With a margin or looks, half of it, one-sided."),
    ),
    population,
    group(
      "The design",
      row(
        select("Allocation", draft, "allocation", ALLOCATIONS),
        select("Interim looks", draft, "looks", [...LOOKS.entries()], { changed: redraw }),
      ),
      draft.looks > 0 && several && row(select("The trial stops", draft, "stop", STOP)),
      row(
        asked("Non-inferiority margin", draft, "margin", {
          placeholder: "none",
          hint: `${unit}. The difference may then be 0.`,
        }),
        draft.looks > 0 &&
          asked("Futility floor (%)", draft, "futility", {
            placeholder: "none",
            hint: "Stop if conditional power is below it.",
          }),
      ),
    ),
    group(
      "The responses",
      row(
        asked("Missing (%)", draft, "missing", {
          placeholder: draft.source === "pilot" ? "as in the pilot" : 0,
        }),
        asked("Weeks to a response", draft, "delay", { placeholder: 0 }),
        asked("Participants a week", draft, "accrual"),
      ),
    ),
  ];
}

function ofFullPlan(draft) {
  const { scenario, designs } = draft.full;
  const difference = numeric("Difference from control", scenario, "difference", {
    placeholder: "the scenario's own",
    hint: "With its sign. It moves every other arm's mean.",
  });
  const names = designs.map(({ name }, place) => [place, name]);
  return [
    soft("The scenario and the designs are in the editor below."),
    row(at("difference", difference), select("Chosen design", draft.full, "chosen", names)),
    certainty(draft, "Two-sided. Interim looks have their own."),
  ];
}

/** The form, and how to draw it again. `restart` draws the whole page, for another source. */
export function questionForm(draft, restart) {
  const sources = [
    ["assumptions", "Assumptions"],
    ["pilot", "A pilot's file"],
    ...(draft.full ? [["full", "The full editor"]] : []),
  ];
  let again;
  let pilot; // it outlives a redraw, which it asks for when the kind of outcome changes
  const questions = redrawable((redraw) => {
    again = redraw;
    if (draft.source === "pilot") pilot ??= pilotForm(draft.pilot, redraw);
    return draft.source === "full" ? ofFullPlan(draft) : guided(draft, redraw, pilot);
  });
  const source = row(select("Start from", draft, "source", sources, { changed: restart }));
  return [[source, questions], again];
}
