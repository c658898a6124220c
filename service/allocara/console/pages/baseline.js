// What is asked about a participant before randomization: factors and covariates.

import { range, words } from "../format.js";
import { choose, measured } from "../forms.js";

const isCut = (trial, factor) =>
  Object.entries(trial.covariates).some(
    ([name, { cuts }]) => cuts && name.toLowerCase() === factor.toLowerCase(),
  );

/** The site has a field of its own, and a number with cuts gives its factor's level. */
export function baselineFields(trial, request, correcting = false) {
  const factor = ([name, levels]) =>
    choose(
      name,
      request.factors,
      name,
      levels,
      correcting && { prompt: "No change", required: false },
    );
  const covariate = ([name, own]) => {
    const prompt = correcting ? "No change" : "Not known";
    if (own.levels)
      return choose(name, request.covariates, name, own.levels, { prompt, required: false });
    const required = !correcting && Boolean(own.cuts);
    const blank = correcting ? "Blank for no change." : !required && "Blank if not known.";
    const hint = [range(own) && `${words(range(own))}.`, blank].filter(Boolean).join(" ");
    return measured(name, request.covariates, name, { min: own.min, max: own.max, required, hint });
  };
  return [
    Object.entries(trial.factors)
      .filter(([name]) => name !== trial.site_factor && !isCut(trial, name))
      .map(factor),
    Object.entries(trial.covariates).map(covariate),
  ];
}

export const hasBaseline = (trial) =>
  Object.keys({ ...trial.factors, ...trial.covariates }).some((name) => name !== trial.site_factor);

export const withoutSite = (trial, factors) =>
  Object.fromEntries(Object.entries(factors).filter(([name]) => name !== trial.site_factor));

export const measurements = (trial, covariates) =>
  Object.keys(trial.covariates).map((name) => [name, covariates[name] ?? "Not known"]);
