// What needs no simulation: bounds and targets, and the price of an ethical constraint.

import { post } from "../api.js";
import { AMBER, BLUE, chart, line } from "../charts.js";
import { empty, stats, table, warnings } from "../dom.js";
import { count, number, percent, stratum } from "../format.js";
import { designsOf, scenarioOf } from "./draft.js";

export const saved = (variance, equal) => (equal && variance != null ? 1 - variance / equal : null);

export async function exactResults(draft) {
  const ask = (design) => post("bound", { scenario: scenarioOf(draft), design, n: draft.n });
  const designs = Object.entries(designsOf(draft));
  const free = await ask({});
  const results = await Promise.all(
    designs.map(([about, design]) =>
      ask(design).catch((error) => Promise.reject(Object.assign(error, { about }))),
    ),
  );
  const strata = [
    ...new Set([free, ...results].flatMap((r) => r.strata.map((s) => stratum(s.factors)))),
  ];
  const target = (r, name, key) =>
    percent(r.strata.find((s) => stratum(s.factors) === name)?.[key], 1);
  const across = (label, pick) => [label, ...results.map(pick)];
  const rows = [
    across("Bound", (r) => number(r.bound, 4)),
    across("Variance", (r) => number(r.design_variance, 4)),
    across("Patients saved against 1:1", (r) =>
      percent(saved(r.design_variance, r.equal_allocation_variance), 1),
    ),
    across("Participants for 80% power", (r) =>
      r.sample_size && r.sample_size < 30 ? "under 30" : count(r.sample_size),
    ),
    across("Mean outcome", (r) => number(r.mean_outcome, 4)),
    ...strata.map((name) => across(`Target, ${name}`, (r) => target(r, name, "target"))),
  ];
  return [
    stats([
      ["True effect", number(free.true_effect, 4)],
      ["Bound", number(free.bound, 4), "the least variance of any design"],
      ["Variance at 1:1", number(free.equal_allocation_variance, 4)],
      [
        "Optimal targets",
        free.strata
          .slice(0, 4)
          .map((s) => percent(s.optimal_target))
          .join(", ") + (free.strata.length > 4 ? ", …" : ""),
        "share on treatment, by stratum",
      ],
    ]),
    table("Exact results", ["", ...designs.map(([name]) => name)], rows),
    results.map((r, i) => warnings(r.warnings, `${designs[i][0]}: `)),
  ];
}

export async function priceOfEthics(draft, better) {
  const scenario = scenarioOf(draft);
  const ask = (target) =>
    post("bound", { scenario, n: draft.n, design: { target, target_limits: [1e-6, 1 - 1e-6] } });
  const [free, ...ends] = await Promise.all(
    [{}, ...[1e-6, 1 - 1e-6].map((share) => ({ rule: "fixed", share }))].map(ask),
  );
  const [side, best, worst] =
    better === "lower" ? ["at_most", Math.min, Math.max] : ["at_least", Math.max, Math.min];
  // From where a constraint begins to bind, to where only the better arm could meet it.
  const utmost = free.strata.map((_, x) => best(...ends.map((end) => end.strata[x].mean_outcome)));
  const spans = {
    stratum: [worst(...free.strata.map((s) => s.mean_outcome)), worst(...utmost)],
    trial: [
      free.mean_outcome,
      utmost.reduce((sum, value, x) => sum + value * free.strata[x].weight, 0),
    ],
  };
  const curve = async (scope, name, color, dash, symbol) => {
    const [from, to] = spans[scope];
    const limits = Array.from({ length: 12 }, (_, i) => from + ((to - from) * i) / 13);
    const results = await Promise.all(
      limits.map((limit) => ask({ constraints: [{ scope, [side]: limit }] })),
    );
    const points = results
      .map((r, i) => ({ ...r, limit: limits[i] }))
      .filter((r) => r.bound !== null);
    return {
      ...line(
        name,
        points.map((r) => r.mean_outcome),
        points.map((r) => r.bound),
        color,
        dash,
      ),
      mode: "lines+markers",
      marker: { symbol, size: 7 },
      text: points.map((r) => `limit ${number(r.limit, 4)}`),
    };
  };
  if (Math.abs(spans.trial[1] - spans.trial[0]) <= 1e-9 * Math.sqrt(free.bound))
    return empty("The arms have equal means, so a constraint has nothing to trade.");
  const traces = await Promise.all([
    curve("stratum", "A limit in each stratum", AMBER, "dash", "square"),
    curve("trial", "A limit over the trial", BLUE, "solid", "circle"),
  ]);
  const x = {
    title: "Mean outcome (better →)",
    autorange: better === "lower" ? "reversed" : true,
    zeroline: false,
  };
  return chart("The bound as a constraint on the outcome tightens", traces, {
    x,
    y: { title: "Bound on the variance" },
  });
}
