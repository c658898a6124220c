// The API names a fault by its path in the request. These are the names on the screen.

import { problem } from "../dom.js";

const LABELS = {
  n: "Participants",
  replicates: "Trials for each design",
  seed: "Seed",
  weight: "Relative size",
  factors: "Level",
  sd: "SD",
  p: "Chance",
  missing: "Missing",
  accrual_rate: "Participants per week",
  delay: "Weeks to a response",
  burn_in: "Burn-in per arm",
  block_sizes: "Block sizes",
  at_most: "At most",
  at_least: "At least",
};
const NUMBERED = { strata: "Stratum", constraints: "Constraint" };
const UNSEEN =
  /^(scenario|outcomes|designs?|target|by_arm|both|dbcd|cadbcd|erade|optimal|normal|bernoulli|\d+)$/;

function place(path) {
  const name = (part, i, parts) =>
    Object.hasOwn(NUMBERED, part) && parts[i + 1]
      ? `${NUMBERED[part]} ${Number(parts[i + 1]) + 1}`
      : !UNSEEN.test(part) && (LABELS[part] ?? part);
  return path.split(".").map(name).filter(Boolean);
}

/** `error.about` names the design, where the request did not. */
export function planProblem(error) {
  if (error.status !== 422) return problem(error);
  const faults = error.errors?.length ? error.errors : [{ field: "", message: error.message }];
  const errors = faults.map(({ field, message }) => ({
    field: [error.about, ...place(field)].filter(Boolean).join(", ") || "The plan",
    message: message
      .replace(/^Input /, "")
      .replace(/\w+_\w+/g, (word) => (LABELS[word] ? `“${LABELS[word]}”` : word)),
  }));
  return problem({ message: `${errors[0].field}: ${errors[0].message}`, errors });
}
