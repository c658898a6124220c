// The names of a plan's arms, factors and covariates, wherever the plan uses them.

// The fields of a design that hold factors or covariates. Any other list or table holds arms.
const HOLDS = {
  stratify_by: "factors",
  where: "factors",
  weights: "factors",
  adjust_for: "covariates",
  costs: "arms",
  shares: "arms",
  target_limits: "arms",
  prior: "arms",
};
// As a list, these are a pair of numbers for all arms.
const PAIRS = ["target_limits", "prior"];

export const namesIn = (field) => HOLDS[field] ?? "arms";
export const namesOf = ({ scenario, factors, covariates }) => ({
  arms: scenario.arms,
  factors,
  covariates,
});

function renamed(holder, old, name) {
  const swap = (key) => (String(key) === old ? name : key);
  if (Array.isArray(holder)) return holder.map(swap).filter((key) => key != null);
  const pairs = Object.entries(holder).map(([key, value]) => [swap(key), value]);
  return Object.fromEntries(pairs.filter(([key]) => key != null));
}

/** Without a new `name`, the old one is removed. */
export function rename(full, kind, old, name) {
  const change = (owner, key) => owner[key] && (owner[key] = renamed(owner[key], old, name));
  const inDesign = (part) => {
    for (const [key, value] of Object.entries(part)) {
      if (PAIRS.includes(key) && Array.isArray(value)) continue;
      if (Object.hasOwn(HOLDS, key)) HOLDS[key] === kind && change(part, key);
      else if (value && typeof value === "object") inDesign(value);
    }
  };
  for (const { design } of full.designs) inDesign(design);
  if (kind === "arms") ["arms", "missing"].forEach((key) => change(full.scenario, key));
  else change(full, kind);
  for (const stratum of full.scenario.strata) {
    if (kind === "arms") ["outcomes", "slopes"].forEach((key) => change(stratum, key));
    else change(stratum, kind);
    if (kind === "covariates")
      Object.keys(stratum.slopes).forEach((arm) => change(stratum.slopes, arm));
  }
}

/** A new one, with something to start from in every stratum. */
export function addName(full, kind, stem) {
  const names = namesOf(full)[kind];
  let number = names.length + 1;
  while (names.includes(`${stem} ${number}`)) number += 1;
  const name = `${stem} ${number}`;
  for (const { outcomes, factors, covariates } of full.scenario.strata) {
    if (kind === "arms") outcomes[name] = structuredClone(outcomes[names.at(-1)]);
    if (kind === "factors") factors[name] = "1";
    if (kind === "covariates") covariates[name] = { distribution: "normal", mean: 0, sd: 1 };
  }
  names.push(name);
}
