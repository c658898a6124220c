// A plan as the forms edit it, and back as the API takes it.
// The forms keep arms and factors by position, so that renaming one disturbs nothing.

const byArm = (arms, values) => Object.fromEntries(arms.map((arm, i) => [arm, values[i]]));

export const constraintDraft = ({ at_most, at_least, costs, ...rest }, arms) => ({
  on: "outcome",
  scope: "stratum",
  where: {},
  ...rest,
  at_most: at_most ?? undefined,
  at_least: at_least ?? undefined,
  costs: arms.map((arm) => costs?.[arm]),
});

export function toDraft(request) {
  const {
    scenario,
    designs = { Design: request.design ?? {} },
    n = 500,
    replicates = 10000,
    seed,
  } = structuredClone(request);
  const { arms = ["control", "treatment"], strata, missing, ...conditions } = scenario;
  const factors = Object.keys(strata[0].factors ?? {});
  return {
    n,
    replicates,
    seed,
    arms,
    factors,
    conditions,
    missing: arms.map((arm) => (typeof missing === "object" ? missing?.[arm] : missing)),
    strata: strata.map((s) => ({
      levels: factors.map((name) => s.factors[name]),
      weight: s.weight ?? 1,
      outcomes: arms.map((arm) => s.outcomes[arm]),
    })),
    designs: Object.entries(designs).map(([name, given]) => {
      const { method = "dbcd", target = {}, ...options } = given.design ?? given;
      const { rule = "optimal", constraints = [], ...targetOptions } = target;
      return {
        name,
        method,
        options,
        rule,
        targetOptions,
        constraints: constraints.map((c) => constraintDraft(c, arms)),
      };
    }),
  };
}

export const isAdaptive = (design) => ["dbcd", "cadbcd", "erade"].includes(design.method);

function requireDistinct(names, what) {
  if (names.includes(undefined) || new Set(names).size < names.length)
    throw new Error(`Give each ${what} a name of its own.`);
}

export function scenarioOf(draft) {
  requireDistinct(draft.arms, "arm");
  requireDistinct(draft.factors, "factor");
  return {
    arms: draft.arms,
    ...draft.conditions,
    missing: byArm(draft.arms, draft.missing),
    strata: draft.strata.map((s) => ({
      factors: Object.fromEntries(draft.factors.map((name, i) => [name, s.levels[i]])),
      weight: s.weight,
      outcomes: byArm(draft.arms, s.outcomes),
    })),
  };
}

export function designsOf(draft) {
  requireDistinct(
    draft.designs.map((design) => design.name),
    "design",
  );
  const constraint = ({ costs, ...rest }) => ({
    ...rest,
    costs: rest.on === "cost" ? byArm(draft.arms, costs) : undefined,
  });
  const one = (design) => {
    const constraints = design.rule === "optimal" ? design.constraints.map(constraint) : undefined;
    const target = isAdaptive(design)
      ? { rule: design.rule, ...design.targetOptions, constraints }
      : undefined;
    return { method: design.method, ...design.options, target };
  };
  return Object.fromEntries(draft.designs.map((design) => [design.name, one(design)]));
}

export const requestOf = (draft) => ({
  scenario: scenarioOf(draft),
  designs: designsOf(draft),
  n: draft.n,
  replicates: draft.replicates,
  seed: draft.seed,
});
