import { bars, diamonds, rowChart } from "../charts.js";
import { h, nowrap, pair, soft, table, warnings } from "../dom.js";
import { count, number, percent } from "../format.js";
import { saved } from "./exact.js";

const withError = ({ value, mc_error }) => nowrap(`${number(value, 4)} ± ${number(mc_error, 2)}`);
const rate = ({ value, mc_error }) => nowrap(`${percent(value, 1)} ± ${percent(mc_error, 1)}`);

function patientsSaved({ stratified: { variance }, equal_allocation_variance: equal }) {
  return {
    value: saved(variance.value, equal),
    mc_error: equal ? variance.mc_error / equal : null,
  };
}

export function simulationResults(result) {
  const [names, designs] = [Object.keys(result.designs), Object.values(result.designs)];
  const across = (label, pick) => [label, ...designs.map(pick)];
  const plot = (title, pick, x, more = []) => {
    const figures = designs.map(pick);
    const traces = [
      bars(
        "Simulated",
        figures.map((f) => f.value),
        figures.map((f) => 1.96 * f.mc_error),
      ),
      ...more,
    ];
    const figure = rowChart(title, names, traces, x);
    figure.prepend(h("figcaption", {}, title));
    return figure;
  };
  const power = result.true_effect ? "Power" : "Type I error";
  return [
    table(
      "Simulated results",
      ["", ...names],
      [
        across("Method", (d) =>
          [d.design.method, d.design.target?.rule].filter(Boolean).join(", ").replaceAll("_", " "),
        ),
        across("Variance", (d) => withError(d.stratified.variance)),
        across("Bound", (d) => number(d.bound, 4)),
        across("Patients saved against 1:1", (d) => rate(patientsSaved(d))),
        across(power, (d) => rate(d.stratified.rejection_rate)),
        across("Coverage of the 95% interval", (d) => rate(d.stratified.coverage)),
        across("Bias", (d) => withError(d.stratified.bias)),
        across("Mean outcome", (d) => withError(d.mean_outcome)),
        across("Share on treatment", (d) => percent(d.share.value, 1)),
      ],
    ),
    soft(
      `${count(result.replicates)} trials of ${count(result.n)} for each design; seed ${result.seed}; ± is the Monte Carlo error, and the charts' whiskers are 95% intervals. Savings are against the exact variance at 1:1.`,
    ),
    designs.map((design, i) => warnings(design.warnings, `${names[i]}: `)),
    pair(
      plot("Variance against the bound", (d) => d.stratified.variance, {}, [
        diamonds(
          "Bound",
          designs.map((d) => d.bound),
        ),
      ]),
      plot(power, (d) => d.stratified.rejection_rate, { tickformat: ".0%" }),
    ),
  ];
}
