// Enrolment for everyone; for a statistician, the report for a monitoring committee.

import { get, may, runJob, save, send, session, trialPath } from "../api.js";
import {
  actions,
  card,
  empty,
  h,
  later,
  note,
  nowrap,
  pair,
  soft,
  stats,
  table,
  warnings,
  withClass,
} from "../dom.js";
import { count, interval, number, percent, pValue, stratum, time, words } from "../format.js";
import { button, task } from "../forms.js";
import { forest, overTime, shares, variance } from "./monitor-charts.js";
import { enrolment } from "./trials.js";

function headline(trial, result) {
  const what = trial.outcome.type === "binary" ? "the rate of" : "mean";
  return card(
    "Treatment effect",
    soft(
      `The difference in ${what} ${trial.outcome.name ?? "response"}: ${result.arm} minus ${result.versus}.`,
    ),
    stats([
      ["Estimate", number(result.estimate), `standard error ${number(result.std_error)}`],
      [
        "95% confidence sequence",
        interval(result.confidence_sequence),
        "for interim looks; asymptotic",
      ],
      ["95% interval", interval(result.confidence_interval), "for one planned analysis"],
      [
        `${words(result.test.method)} test, p`,
        pValue(result.test.p_value),
        "for one planned analysis",
      ],
      ["Efficiency", percent(result.efficiency.ratio), "bound ÷ achieved variance"],
    ]),
    result.warnings.length ? warnings(result.warnings) : soft("There are no warnings."),
  );
}

function strata(result) {
  const names = [result.versus, result.arm];
  const arm = (a) =>
    nowrap(`${number(a.mean)} (${number(a.sd)}), ${a.responded} of ${a.randomized}`);
  const cells = (s) => [
    stratum(s.factors),
    percent(s.weight),
    ...names.map((name) => arm(s.arms[name])),
    number(s.effect),
    nowrap(interval(s.confidence_interval)),
    percent(s.share),
    percent(s.target),
  ];
  const headers = ["Stratum", "Weight", ...names, "Effect", "95% interval", "Share", "Target"];
  return card(
    "Strata",
    soft("Each arm: mean (standard deviation), and responses of those randomized."),
    table("Strata", headers, result.strata.map(cells)),
  );
}

function tools(trial) {
  const outcome = h("div");
  const download = (format) => async () => {
    const reply = await send("GET", trialPath(trial, `/export?format=${format}`));
    save(await reply.blob(), reply.headers.get("Content-Disposition").match(/"(.*)"/)[1]);
  };
  const test = async (region) => {
    const result = await runJob(trialPath(trial, "/rerandomization-test"), {}, region);
    const p = `p ${pValue(result.p_value).replace(/^\d/, "= $&")}`;
    const said = `Re-randomization test: ${p} (${count(result.replicates)} runs, seed ${result.seed}).`;
    return [result.p_value !== null && note("info", said), warnings(result.warnings)];
  };
  return [
    actions(
      button("Print report", () => print(), "primary"),
      task("Re-randomization test", outcome, test),
      task("Export CSV", outcome, download("csv")),
      task("Export xlsx", outcome, download("xlsx")),
    ),
    outcome,
  ];
}

async function report(trial) {
  const [result, { points }] = await Promise.all([
    get(trialPath(trial, "/estimate")),
    get(trialPath(trial, "/history?points=80")),
  ]);
  if (!result.randomized)
    return card("Treatment effect", empty("Results appear here once participants have responded."));
  return [
    headline(trial, result),
    result.estimate !== null && [
      card(
        "The estimate over time",
        soft("The sequence allows for looking as often as you like. The interval does not."),
        overTime(points),
      ),
      pair(
        card(
          "Effect by stratum",
          soft("With 95% intervals, not adjusted for their number."),
          forest(result),
        ),
        card("Share against target", soft(`The share on ${result.arm}.`), shares(result)),
      ),
      card(
        "Variance against the bound",
        soft("The bound is the least that any design could reach, at the estimates of the time."),
        variance(points),
      ),
    ],
    strata(result),
    tools(trial),
  ];
}

export function monitor(trial) {
  const unblinded = may("read_results");
  const heading = `Confidential: unblinded report, prepared ${time(new Date().toISOString())} by ${session.me.name}.`;
  return [
    unblinded && withClass("print-only", note("info", heading)),
    card("Enrolment", enrolment(trial)),
    unblinded ? later(() => report(trial)) : soft("Results are for the trial's statistician only."),
  ];
}
