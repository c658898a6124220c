import { actions, h, row, soft } from "../dom.js";
import { button, numeric, readNumber, redrawable, select, text } from "../forms.js";
import { constraintDraft, isAdaptive } from "./draft.js";

const METHODS = [
  ["dbcd", "DBCD"],
  ["cadbcd", "CADBCD"],
  ["erade", "ERADE"],
  ["permuted_block", "Permuted blocks"],
  ["complete", "Complete"],
  ["efron", "Efron's coin"],
  ["minimization", "Minimization"],
];
const TARGETS = [
  ["optimal", "Optimal"],
  ["neyman", "Neyman"],
  ["rsihr", "RSIHR"],
  ["bandyopadhyay_biswas", "Bandyopadhyay–Biswas"],
  ["urn", "Urn"],
  ["fixed", "Fixed share"],
];
export const BETTER = [
  ["lower", "Lower"],
  ["higher", "Higher"],
];

function constraint(draft, design, item, place, redraw) {
  return row(
    select(
      "Constraint on",
      item,
      "on",
      [
        ["outcome", "Mean outcome"],
        ["cost", "Mean cost"],
      ],
      { changed: redraw },
    ),
    select("Holds", item, "scope", [
      ["stratum", "In each stratum"],
      ["trial", "Over the trial"],
    ]),
    draft.factors.map((name) =>
      text(`Only where ${name} is`, item.where, name, { placeholder: "any" }),
    ),
    numeric("At most", item, "at_most"),
    numeric("At least", item, "at_least"),
    item.on === "cost" && [
      numeric("Cost of control", item.costs, 0),
      numeric("Cost of treatment", item.costs, 1),
    ],
    button("Remove constraint", () => (design.constraints.splice(place, 1), redraw()), "quiet"),
  );
}

function options(design, redraw) {
  if (["efron", "minimization"].includes(design.method))
    return numeric("Chance for the arm behind", design.options, "p", { placeholder: 0.75 });
  if (!isAdaptive(design)) {
    design.options.ratio ??= [1, 1];
    const read = (typed) =>
      typed
        .trim()
        .split(/[\s,]+/)
        .map(readNumber);
    return [
      numeric("Ratio: control", design.options.ratio, 0),
      numeric("Ratio: treatment", design.options.ratio, 1),
      design.method === "permuted_block" &&
        text("Block sizes", design.options, "block_sizes", { read, placeholder: "the default" }),
    ];
  }
  const changed = (rule) => {
    design.targetOptions =
      { bandyopadhyay_biswas: { scale: 30 }, fixed: { share: 0.5 } }[rule] ?? {};
    redraw();
  };
  return [
    select("Target", design, "rule", TARGETS, { changed }),
    ["rsihr", "bandyopadhyay_biswas", "urn"].includes(design.rule) &&
      select("Better outcomes are", design.targetOptions, "better", BETTER),
    design.rule === "bandyopadhyay_biswas" && numeric("Scale", design.targetOptions, "scale"),
    design.rule === "fixed" && numeric("Share on treatment", design.targetOptions, "share"),
    numeric("Burn-in per arm", design.options, "burn_in", { placeholder: 10 }),
    design.method === "erade"
      ? numeric("Alpha", design.options, "alpha", { placeholder: 0.5 })
      : numeric("Gamma", design.options, "gamma", { placeholder: 2 }),
  ];
}

/** Options that came with a file and have no field. They are kept, so they must be seen. */
function others({ options: { stratify_by, target_limits, weights } }) {
  const given = Object.entries({ stratify_by, target_limits, weights }).filter(
    ([, value]) => value != null,
  );
  return (
    given.length > 0 &&
    soft(
      `Also, from the file: ${given.map(([name, value]) => `${name} ${JSON.stringify(value)}`).join("; ")}.`,
    )
  );
}

function one(draft, design, place, redraw) {
  const constrained = isAdaptive(design) && design.rule === "optimal";
  const changed = () => {
    design.options = { stratify_by: design.options.stratify_by };
    redraw();
  };
  const addConstraint = () => (design.constraints.push(constraintDraft({}, draft.arms)), redraw());
  return h(
    "fieldset",
    { class: "box" },
    h("legend", {}, `Design ${place + 1}`),
    row(
      text("Name", design, "name"),
      select("Method", design, "method", METHODS, { changed }),
      options(design, redraw),
    ),
    others(design),
    constrained && design.constraints.map((item, i) => constraint(draft, design, item, i, redraw)),
    actions(
      constrained && button("Add a constraint", addConstraint, "quiet"),
      draft.designs.length > 1 &&
        button("Remove design", () => (draft.designs.splice(place, 1), redraw()), "quiet"),
    ),
  );
}

export const designsForm = (draft) =>
  redrawable((redraw) => {
    const add = () => {
      const name = `Design ${draft.designs.length + 1}`;
      draft.designs.push({
        name,
        method: "dbcd",
        options: {},
        rule: "optimal",
        targetOptions: {},
        constraints: [],
      });
      redraw();
    };
    return [
      draft.designs.map((design, place) => one(draft, design, place, redraw)),
      actions(button("Add a design", add)),
    ];
  });
