// An estimate as cards, for the monitoring page and the closed report.

import { card, h, nowrap, soft, stats, table, warnings } from "../dom.js";
import { count, counted, interval, number, percent, pValue, stratum, words } from "../format.js";

const ratio = (r) => [
  number(r.estimate),
  h("small", { class: "nowrap" }, interval(r.confidence_interval)),
];
const testName = ({ method, sides }) =>
  `${words(method)} test, ${sides === 1 ? "one-sided " : ""}p`;

function one(c, efficiency) {
  const ratioStat = (name, r) =>
    r && [name, number(r.estimate), `95% interval ${interval(r.confidence_interval)}`];
  return stats([
    ["Estimate", number(c.estimate), `standard error ${number(c.std_error)}`],
    ["95% confidence sequence", interval(c.confidence_sequence), "at any time; asymptotic"],
    ["95% interval", interval(c.confidence_interval), "for one planned analysis"],
    [testName(c.test), pValue(c.test.p_value), "for one planned analysis"],
    ratioStat("Risk ratio", c.risk_ratio),
    ratioStat("Odds ratio", c.odds_ratio),
    ["Efficiency", percent(efficiency.ratio), "bound ÷ achieved variance"],
  ]);
}

function many(all) {
  const columns = [
    ["Arm", (c) => c.arm],
    ["Estimate (SE)", (c) => nowrap(`${number(c.estimate)} (${number(c.std_error)})`)],
    ["95% confidence sequence", (c) => nowrap(interval(c.confidence_sequence))],
    ["95% interval", (c) => nowrap(interval(c.confidence_interval))],
    [testName(all[0].test), (c) => nowrap(pValue(c.test.p_value))],
    ["Simultaneous interval", (c) => nowrap(interval(c.simultaneous_interval))],
    ["Adjusted p", (c) => nowrap(pValue(c.adjusted_p_value))],
  ];
  const ratios = all
    .filter((c) => c.risk_ratio)
    .map((c) => [c.arm, ratio(c.risk_ratio), ratio(c.odds_ratio)]);
  return [
    table(
      "Comparisons",
      columns.map(([name]) => name),
      all.map((c) => columns.map(([, cell]) => cell(c))),
    ),
    soft(
      "The last two columns allow for the several comparisons. Only the sequence allows for looking at any time.",
    ),
    ratios.length > 0 &&
      table("Ratios", ["Arm", "Risk ratio, 95% interval", "Odds ratio, 95% interval"], ratios),
  ];
}

/** The service's advice names a field of its reply. */
const readable = (w) => ({
  message: w.message.replace("Report after_stopping", "Report the analysis after stopping"),
});

export function effect(trial, result) {
  const { adjust_for, better, margin } = trial.design.analysis;
  const what = `${trial.outcome.type === "binary" ? "the rate of" : "mean"} ${trial.outcome.name ?? "response"}`;
  const said = [
    `The difference in ${what}: ${result.arm ?? "each arm"} minus ${result.versus}, from ${counted(result.analysed, "response")}.`,
    adjust_for.length > 0 && `Adjusted for ${adjust_for.join(", ")}.`,
    better && `${words(better)} is better.`,
    margin > 0 && `The test is of non-inferiority, with a margin of ${margin}.`,
  ];
  return card(
    "Treatment effect",
    soft(said.filter(Boolean).join(" ")),
    result.comparisons.length === 1
      ? one(result.comparisons[0], result.efficiency)
      : many(result.comparisons),
    warnings(result.warnings.map(readable)),
  );
}

export function afterStopping({ after_stopping: stop }) {
  if (!stop) return null;
  const cells = (c) => [
    c.arm,
    c.look,
    number(c.estimate),
    nowrap(interval(c.confidence_interval)),
    nowrap(pValue(c.p_value)),
    nowrap(pValue(c.adjusted_p_value)),
  ];
  const headers = [
    "Arm",
    "At look",
    "Median-unbiased estimate",
    `${Number((100 * stop.level).toFixed(4))}% interval`,
    "One-sided p",
    "Adjusted for all arms",
  ];
  return card(
    "The analysis after stopping",
    soft(
      `If the trial stops on look ${stop.look}, with its ${count(stop.responded)} responses, report these figures: they allow for the looks.`,
      stop.responses_since > 0 &&
        ` They leave out the ${counted(stop.responses_since, "response")} since.`,
    ),
    table("After stopping", headers, stop.comparisons.map(cells)),
  );
}

export function strata(trial, result) {
  const cells = (s) =>
    trial.arms.map((name, i) => {
      const [arm, c] = [s.arms[name], s.comparisons.find((c) => c.arm === name)];
      return [
        !i && stratum(s.factors),
        !i && percent(s.weight),
        name,
        nowrap(`${count(arm.responded)} of ${count(arm.randomized)}`),
        nowrap(`${number(arm.mean)} (${number(arm.sd)})`),
        c && nowrap(`${number(c.effect)} (${interval(c.confidence_interval)})`),
        nowrap(`${percent(s.shares[name])} (${percent(s.targets[name])})`),
      ];
    });
  const headers = [
    "Stratum",
    "Weight",
    "Arm",
    "Responses",
    "Mean (SD)",
    "Effect (95% interval)",
    "Share (target)",
  ];
  return card(
    "Strata",
    soft("Each stratum alone, without covariates."),
    table("Strata", headers, result.strata.flatMap(cells)),
  );
}
