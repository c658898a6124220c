// The answer: how many participants, the power curve, and what each choice saves.

import { AMBER, BLUE, chart, line } from "../charts.js";
import { decisionsOf, hasControl } from "../design-words.js";
import { h, soft, table, warnings } from "../dom.js";
import { count, percent } from "../format.js";
import { boundaryTable } from "./boundaries.js";
import { ADAPTIVE, benchmarkOf } from "./guided.js";
import { alphaOf, bound, sizeIn, weakest } from "./sizing.js";

const STEPS = 16;
const SAID_HERE = ["arms_stop_each_other", "error_by_simulation"];
const powerAt = (point, own, forAny) => (forAny ? point.power_any : point.powers[weakest(own).arm]);
const exactly = (share) => `${Number((100 * share).toPrecision(6))}%`;

function saving(before, after, how = "") {
  const gain = Math.round(before - after);
  if (!gain || !before || !after) return "nothing";
  return gain > 0
    ? `${count(gain)} (${percent(gain / before)})${how}`
    : `costs ${count(-gain)}${how}`;
}

/** From the benchmark to the design, one choice at a time. One that was not made is tried. */
async function savings(plan, ask, own, plain) {
  const { interim, analysis = {}, ...allocation } = plan.design;
  if (allocation.stages === "looks") {
    // The row without the looks has its stages where they would have been.
    const counts = own.interim.information_fractions.map((time) => Math.ceil(time * plan.needed));
    allocation.stages = [...new Set(counts.slice(0, -1))];
  }
  const benchmark = benchmarkOf(plan.design);
  const { adjust_for = [] } = analysis;
  const isEqual = allocation.method === "permuted_block" && new Set(allocation.ratio).size < 2;
  const better = analysis.better ?? (weakest(own).true_effect < 0 ? "lower" : "higher");
  const halfway = { looks: [0.5], alpha: own.alpha / 2, stop: "each" };
  const adjusted = { ...benchmark, analysis: { ...benchmark.analysis, adjust_for } };
  const [covariates, allocated, looked] = await Promise.all([
    adjust_for.length ? ask(adjusted) : plain,
    ask(isEqual ? { ...adjusted, ...ADAPTIVE } : { ...allocation, analysis }),
    interim ? own : ask({ ...allocation, analysis: { ...analysis, better }, interim: halfway }),
  ]);
  const [first, second, third, most] = [plain, covariates, allocated, looked].map((result) =>
    sizeIn(result, plan.forAny),
  );
  const [single, expected] = [isEqual ? second : third, looked.interim.expected_size];
  const tried = (name) => [name, h("small", {}, "Not in your plan")];
  const looks = interim ? "Interim looks" : tried("A look halfway");
  return table(
    "What each choice saves",
    ["Choice", "Participants", "Saves"],
    [
      ["Benchmark: equal shares, one plain analysis", count(first), "–"],
      adjust_for.length
        ? ["Adjusting for covariates", count(second), saving(first, second)]
        : [tried("Adjusting for covariates"), "–", "–"],
      [
        isEqual ? tried("Adaptive allocation") : "Your allocation",
        count(third),
        saving(second, third),
      ],
      expected == null
        ? [looks, `${count(most)} at most`, "simulate to see"]
        : [looks, `${count(most)} at most`, saving(single, expected, " on average")],
    ],
  );
}

function powerCurve(own, plain, { power: wanted, forAny }) {
  const points = ({ power_curve }) => [
    power_curve.map(({ n }) => n),
    power_curve.map((point) => powerAt(point, own, forAny)),
  ];
  const sizes = points(own)[0];
  const traces = [
    line("Your plan", ...points(own), BLUE, "solid"),
    sizeIn(plain, forAny) !== sizeIn(own, forAny) &&
      line("Benchmark", ...points(plain), AMBER, "dash"),
    line(`${exactly(wanted)} power`, [0, sizes.at(-1)], [wanted, wanted], "#546670", "dot"),
  ];
  return chart("Power against the number of participants", traces.filter(Boolean), {
    x: { title: "Participants", rangemode: "tozero" },
    y: { title: "Power", tickformat: ".0%", range: [0, 1.02] },
    height: 300,
  });
}

function headline(plan, own) {
  const [{ analysis }, { interim }] = [plan.design, own];
  const level =
    interim || analysis?.margin
      ? `one-sided alpha ${exactly(own.alpha / 2)}`
      : `two-sided alpha ${exactly(own.alpha)}`;
  const each = plan.forAny
    ? " to show that at least one arm works"
    : own.comparisons.length > 1
      ? ` for each arm against ${hasControl(plan.design) ? "control" : plan.scenario.arms[0]}`
      : "";
  const expected = own.interim?.expected_size;
  const point = own.power_curve.find(({ n }) => n === plan.n);
  const reached = point && powerAt(point, own, plan.forAny);
  return h(
    "div",
    { role: "status" },
    h("p", { class: "headline" }, `${interim ? "At most " : ""}${count(plan.needed)} participants`),
    h(
      "p",
      {},
      `in all give ${exactly(plan.power)} power${each}, at ${level}`,
      decisionsOf(plan.design) ? ", in one ordinary analysis without the decisions. " : ". ",
      expected != null &&
        `With the looks, expect ${count(Math.round(expected))} if the effect is there, and ` +
          `${count(Math.round(own.interim.expected_size_without_effect))} if it is not. `,
      plan.n &&
        plan.n !== plan.needed &&
        h(
          "b",
          {},
          `With ${count(plan.n)}, the power is ${reached > 0.995 ? "over 99%" : percent(reached)}.`,
        ),
    ),
  );
}

export async function answer(plan) {
  if (!plan.needed)
    return soft("This plan has no effect to find. Name the difference that is worth finding.");
  const { interim, analysis } = plan.design;
  const decides = decisionsOf(plan.design);
  const alpha = interim && !decides ? 2 * (interim.alpha ?? 0.025) : alphaOf(analysis, plan.alpha);
  const ask = (design, more) => bound({ ...plan, alpha }, design, plan.chosen, more);
  const most = Math.min(1.6 * Math.max(plan.needed, plan.n ?? 0), 1e6);
  const steps = Array.from({ length: STEPS }, (_, k) => Math.floor((most * (k + 1)) / STEPS));
  const points = [...steps, plan.n ?? 0].map((size) => Math.max(size, 10));
  const sizes = [...new Set(points)].sort((one, other) => one - other);
  const [own, plain] = await Promise.all(
    [plan.design, benchmarkOf(plan.design)].map((design) => ask(design, { sizes })),
  );
  return [
    headline(plan, own),
    warnings(own.warnings.filter(({ code }) => !SAID_HERE.includes(code))),
    powerCurve(own, plain, plan),
    boundaryTable(own),
    decides
      ? soft("Take this size as a start. Then calibrate the threshold, and simulate for the power.")
      : [
          await savings(plan, ask, own, plain),
          soft(
            "Calculated, not simulated. Each row builds on those above it that are in your plan. What ",
            "delays cost an adaptive design shows only in a simulation, and in the design report.",
          ),
        ],
  ];
}
