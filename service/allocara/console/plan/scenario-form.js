import { actions, h, pair, row, withClass } from "../dom.js";
import { button, numeric, readNumber, redrawable, select, text } from "../forms.js";

// Each distribution's name, and its parameters as [label, first value].
const DISTRIBUTIONS = {
  normal: ["Normal", { mean: ["Mean", 1], sd: ["SD", 1] }],
  bernoulli: ["Yes or no", { p: ["Chance", 0.5] }],
  noncentral_t: [
    "Noncentral t",
    { df: ["df", 5], nc: ["nc", 0], scale: ["Scale", 1], shift: ["Shift", 0] },
  ],
  lognormal: ["Lognormal", { meanlog: ["Log mean", 0], sdlog: ["Log SD", 1] }],
  gamma: ["Gamma", { shape: ["Shape", 2], scale: ["Scale", 1] }],
  poisson: ["Poisson", { mean: ["Mean", 1] }],
  empirical: ["These values", { values: ["Values, with spaces between", [1, 2, 3]] }],
};

function distribution(label, owner, key, redraw, prompt) {
  const current = owner[key] ?? {};
  const changed = (kind) => {
    const firsts = Object.entries(DISTRIBUTIONS[kind]?.[1] ?? {}).map(([name, [, first]]) => [
      name,
      first,
    ]);
    owner[key] = kind && { distribution: kind, ...Object.fromEntries(firsts) };
    redraw();
  };
  const parameter = ([name, [title]]) => {
    if (name !== "values") return numeric(title, current, name);
    const read = (typed) => typed.trim().split(/\s+/).map(readNumber);
    return withClass(
      "wide",
      text(title, current, name, { value: current.values?.join(" "), read }),
    );
  };
  const kinds = Object.entries(DISTRIBUTIONS).map(([kind, [name]]) => [kind, name]);
  const choice = withClass(
    "wide",
    select(label, current, "distribution", kinds, { changed, prompt }),
  );
  return withClass(
    "tight",
    row(choice, Object.entries(DISTRIBUTIONS[current.distribution]?.[1] ?? {}).map(parameter)),
  );
}

function stratum(draft, item, place, redraw) {
  const remove = () => (draft.strata.splice(place, 1), redraw());
  return h(
    "fieldset",
    { class: "box" },
    h("legend", {}, `Stratum ${place + 1}`),
    row(
      draft.factors.map((_, i) =>
        text(draft.factors.length > 1 ? `Level of factor ${i + 1}` : "Level", item.levels, i),
      ),
      numeric("Relative size", item, "weight"),
      draft.strata.length > 1 && button("Remove stratum", remove, "quiet"),
    ),
    pair(
      ["On control", "On treatment"].map((label, arm) =>
        distribution(label, item.outcomes, arm, redraw),
      ),
    ),
  );
}

function conditions(draft) {
  const fields = redrawable((redraw) => [
    row(
      numeric("Participants per week", draft.conditions, "accrual_rate"),
      numeric("Missing on control", draft.missing, 0, { hint: "A chance, such as 0.05." }),
      numeric("Missing on treatment", draft.missing, 1),
      numeric("Drift", draft.conditions, "drift", { hint: "The change in mean, first to last." }),
    ),
    distribution("Weeks to a response", draft.conditions, "delay", redraw, "None: at once"),
  ]);
  return h("details", {}, h("summary", {}, "Delays, missing responses and drift"), fields);
}

export function scenarioForm(draft) {
  const population = redrawable((redraw) => {
    const addFactor = () => {
      draft.factors.push(`factor ${draft.factors.length + 1}`);
      for (const item of draft.strata) item.levels.push("1");
      redraw();
    };
    const removeFactor = () => {
      draft.factors.pop();
      for (const item of draft.strata) item.levels.pop();
      redraw();
    };
    const addStratum = () => {
      if (!draft.factors.length) addFactor();
      const copy = structuredClone(draft.strata.at(-1));
      copy.levels[0] = `level ${draft.strata.length + 1}`;
      draft.strata.push(copy);
      redraw();
    };
    return [
      row(
        text("Control arm", draft.arms, 0),
        text("Treatment arm", draft.arms, 1),
        draft.factors.map((_, i) => text(`Factor ${i + 1}`, draft.factors, i)),
        numeric("Participants", draft, "n"),
      ),
      draft.strata.map((item, place) => stratum(draft, item, place, redraw)),
      actions(
        button("Add a stratum", addStratum),
        button("Add a factor", addFactor),
        draft.factors.length > 0 && button("Remove the last factor", removeFactor, "quiet"),
      ),
    ];
  });
  return [population, conditions(draft)];
}
